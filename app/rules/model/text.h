/* Turns a file, as people save it, into clean lines. See reader.h for what clean means. */
#pragma once

#include <stdatomic.h>

#include "rules/model/model.h"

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
