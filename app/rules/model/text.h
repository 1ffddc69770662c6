/* Turns a file, as people save it, into clean lines. See reader.h for what clean means. */
#pragma once

#include <stdatomic.h>

#include "rules/formats/reader.h"

/* Copies of a policy share their texts. */
struct text {
	atomic_uint owners;
	char *lines;
	size_t size;
};

/* `bytes` comes from malloc(), with one byte to spare. */
bool text_read_file(const char *path, char **bytes, size_t *size, struct error *error);
/* Takes `bytes` over. `name` is for errors. */
struct text *text_decode(const char *name, char *bytes, size_t size, struct error *error);
void text_share(struct text *text);
void text_release(struct text *text);

/* Blanks the shell and router prompts above and below the content. */
void text_blank_prompts(struct text *text);

/*
 * Points the reader before the first line of a file. A relative path starts from the folder of the
 * file being read. The policy keeps the text, until reader_close_file() if that is called.
 */
bool reader_open_file(struct reader *reader, const char *path);
bool reader_open_bytes(struct reader *reader, const char *name, const void *bytes, size_t size);
/* Frees the file that was opened last, which no rule may come from. */
void reader_close_file(struct reader *reader);
