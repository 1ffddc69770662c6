/* Files, lines and words. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "rules/formats/reader.h"
#include "rules/model/text.h"

static bool attach(struct reader *reader, const char *name, char *bytes, size_t size,
		   struct error *problem)
{
	struct policy *policy = reader->policy;
	struct text *text = text_decode(name, bytes, size, problem);

	if (!text)
		return false;
	uint32_t file = intern_add(&policy->strings, name, strlen(name));

	if (file == INTERN_NONE || !vector_push(&policy->texts, text)) {
		text_release(text);
		return fail_no_memory(problem);
	}
	text_blank_prompts(text);
	reader->cursor = (struct cursor){.place.file = file,
					 .at = "",
					 .next_line = text->lines,
					 .end = text->lines + text->size};
	return true;
}

/* A problem with a file that another names is reported at the line that names it. */
static bool report(struct reader *reader, struct error *problem)
{
	if (reader->cursor.place.line) {
		reader_fail(reader, NULL, "a relative path starts from this file's folder", "%s",
			    error_text(problem));
	} else {
		fail(reader->error, "%s", error_text(problem));
		reader->error_count++;
	}
	error_clear(problem);
	return false;
}

bool reader_read_file(const struct reader *reader, const char *path, char **bytes, size_t *size,
		      struct error *error)
{
	const struct load_options *options = reader->options;

	return options && options->read_file
		       ? options->read_file(options->user, path, bytes, size, error)
		       : text_read_file(path, bytes, size, error);
}

bool reader_open_file(struct reader *reader, const char *path)
{
	const char *parent = policy_string(reader->policy, reader->cursor.place.file);
	const char *slash = *path == '/' ? NULL : strrchr(parent, '/');
	struct error problem = {0};
	char *full_path, *bytes;
	size_t size;

	if (asprintf(&full_path, "%.*s%s", slash ? (int)(slash - parent + 1) : 0, parent, path) < 0)
		return reader_no_memory(reader);
	bool ok = reader_read_file(reader, full_path, &bytes, &size, &problem) &&
		  attach(reader, full_path, bytes, size, &problem);

	free(full_path);
	return ok || report(reader, &problem);
}

bool reader_open_bytes(struct reader *reader, const char *name, const void *bytes, size_t size)
{
	struct error problem = {0};
	char *copy = malloc(size + 1);

	if (!copy)
		return reader_no_memory(reader);
	if (size)
		memcpy(copy, bytes, size);
	reader->cursor = (struct cursor){0};
	return attach(reader, name, copy, size, &problem) || report(reader, &problem);
}

static void forget_line(struct place *place, const struct text *text)
{
	if ((uintptr_t)place->text - (uintptr_t)text->lines < text->size)
		place->text = NULL;
}

void reader_close_file(struct reader *reader)
{
	struct policy *policy = reader->policy;
	struct text *text = policy->texts.items[--policy->texts.count];

	for (size_t i = 0; i < policy->warnings.count; i++)
		forget_line(&policy->warnings.items[i].place, text);
	for (size_t i = 0; i < policy->sets.count; i++)
		forget_line(&policy->sets.items[i].place, text);
	text_release(text);
	reader->cursor = (struct cursor){0};
}

bool reader_next_line(struct reader *reader)
{
	struct cursor *cursor = &reader->cursor;
	uint32_t line = cursor->place.line;

	/* At the end the place stays on the last line with content, for errors to point at. */
	while (cursor->next_line < cursor->end && !reader->stopped) {
		const char *text = cursor->next_line, *at = skip_blanks(text);

		cursor->next_line += strlen(text) + 1;
		line++;
		if (*at) {
			cursor->place.text = text;
			cursor->place.line = line;
			cursor->at = at;
			return true;
		}
	}
	return false;
}

bool reader_next_word(struct reader *reader, struct word *word)
{
	const char *start = skip_blanks(reader->cursor.at), *at = start;

	if (*at == '"') {
		for (at++; *at && *at != '"'; at++)
			at += at[0] == '\\' && at[1];
		if (*at) {
			*word = (struct word){start + 1, at - start - 1, true};
			reader->cursor.at = at + 1;
			return true;
		}
	}
	/* A quote that is never closed stays in the word, where it cannot pass for a value. */
	for (at = start; *at && *at != ' ' && *at != '\t';)
		at++;
	*word = (struct word){start, at - start, false};
	reader->cursor.at = at;
	return at > start;
}

bool reader_expect_word(struct reader *reader, struct word *word, const char *what)
{
	return reader_next_word(reader, word) ||
	       reader_fail(reader, reader->cursor.at, "the line ends too early", "expected %s",
			   what);
}

bool reader_accept(struct reader *reader, const char *keyword)
{
	const char *at = reader->cursor.at;
	struct word word;

	if (reader_next_word(reader, &word) && !word.quoted && word_is(word, keyword))
		return true;
	reader->cursor.at = at;
	return false;
}

static size_t unescape(struct word word, char *out)
{
	size_t length = 0;

	for (size_t i = 0; i < word.length; i++) {
		const char *at = word.text + i;

		if (!word.quoted || *at != '\\' || i + 1 == word.length) {
			out[length++] = *at;
		} else if (at[1] == 'x' && i + 3 < word.length && digit_value(at[2]) < 16 &&
			   digit_value(at[3]) < 16 && (at[2] != '0' || at[3] != '0')) {
			out[length++] = (char)(digit_value(at[2]) * 16 + digit_value(at[3]));
			i += 3;
		} else {
			out[length++] = word.text[++i];
		}
	}
	return length;
}

bool reader_string(struct reader *reader, struct word word, uint32_t *string)
{
	char *text = malloc(word.length + 1);

	*string = text ? intern_add(&reader->policy->strings, text, unescape(word, text))
		       : INTERN_NONE;
	free(text);
	return *string != INTERN_NONE || reader_no_memory(reader);
}
