/* Errors and warnings that point into a file. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/suggest.h"
#include "rules/formats/values.h"

enum {
	MAX_ERRORS = 20,
	MAX_WARNINGS = 200,
	/* Bytes of a long line that are shown on each side of the fault. */
	EXCERPT_BYTES = 100,
};

static bool is_continuation(char byte)
{
	return (byte & 0xc0) == 0x80;
}

static size_t characters(const char *from, const char *to)
{
	size_t count = 0;

	for (; from < to; from++)
		count += !is_continuation(*from);
	return count;
}

static void print_excerpt(FILE *out, const char *line, const char *at)
{
	const char *from = at - line > EXCERPT_BYTES ? at - EXCERPT_BYTES : line;
	const char *to = at + strnlen(at, EXCERPT_BYTES);

	while (from > line && is_continuation(*from))
		from--;
	while (is_continuation(*to))
		to++;
	fputs(from > line ? "\n ..." : "\n    ", out);
	/* One column for each character keeps the caret in place. */
	for (const char *c = from; c < to; c++) {
		unsigned length = control_length(c);

		fputc(*c == '\t' ? ' ' : length ? '?' : *c, out);
		c += length > 1;
	}
	fprintf(out, "%s\n    %*s^", *to ? "..." : "", (int)characters(from, at), "");
}

/* Adds to whatever the error already says. */
static void append(const struct policy *policy, struct place place, const char *at,
		   struct error *error, const char *hint, const char *format, va_list arguments)
{
	char *message, *text = NULL;
	size_t size;

	if (vasprintf(&message, format, arguments) < 0)
		return;
	FILE *out = open_memstream(&text, &size);

	if (out) {
		if (place.text && (uintptr_t)at - (uintptr_t)place.text > strlen(place.text))
			at = skip_blanks(place.text);
		if (error->text)
			fprintf(out, "%s\n", error->text);
		print_escaped(out, policy_string(policy, place.file));
		if (place.line)
			fprintf(out, ":%u:%zu", place.line,
				place.text ? characters(place.text, at) + 1 : 1);
		fputs(place.file ? ": " : "", out);
		print_escaped(out, message);
		if (place.text)
			print_excerpt(out, place.text, at);
		if (hint) {
			fputs("\nhint: ", out);
			print_escaped(out, hint);
		}
		if (fclose(out) == 0 && text)
			fail(error, "%s", text);
	}
	free(text);
	free(message);
}

bool policy_fail(const struct policy *policy, struct place place, struct error *error,
		 const char *hint, const char *format, ...)
{
	va_list arguments;

	error_clear(error);
	va_start(arguments, format);
	append(policy, place, NULL, error, hint, format, arguments);
	va_end(arguments);
	return false;
}

bool reader_fail(struct reader *reader, const char *at, const char *hint, const char *format, ...)
{
	va_list arguments;

	if (reader->stopped)
		return false;
	if (!reader->error_count++)
		error_clear(reader->error);
	if (reader->error_count > MAX_ERRORS) {
		reader->stopped = true;
		return fail(reader->error, "%s\nmore errors follow", error_text(reader->error));
	}
	va_start(arguments, format);
	append(reader->policy, reader->cursor.place, at, reader->error, hint, format, arguments);
	va_end(arguments);
	return false;
}

bool reader_fail_unknown(struct reader *reader, struct word word, const char *what,
			 const char *hint, const char *const *known, size_t stride)
{
	char text[64], guess[128];
	struct suggestion suggestion = {.word = text};

	snprintf(text, sizeof text, "%.*s", WORD(word));
	for (; known && *known; known = (const void *)((const char *)known + stride))
		suggestion_offer(&suggestion, *known);
	if (suggestion.best) {
		snprintf(guess, sizeof guess, "did you mean '%s'?", suggestion.best);
		hint = guess;
	}
	return reader_fail(reader, word.text, hint, "unknown %s '%.*s'", what, WORD(word));
}

bool reader_no_memory(struct reader *reader)
{
	reader->error_count++;
	reader->stopped = true;
	return fail_no_memory(reader->error);
}

/* A warning that cannot be stored is still counted, and so shows in the report. */
void policy_warn(struct policy *policy, enum warning_kind kind, struct place place,
		 const char *format, ...)
{
	va_list arguments;
	char message[512];

	if (policy->warning_count[kind]++ >= MAX_WARNINGS * (kind == WARNING_GENERAL ? 10U : 1U))
		return;
	va_start(arguments, format);
	vsnprintf(message, sizeof message, format, arguments);
	va_end(arguments);
	uint32_t string = intern_add(&policy->strings, message, strlen(message));

	if (string != INTERN_NONE)
		(void)vector_push(&policy->warnings,
				  (struct warning){kind, place, policy_string(policy, string)});
}

void policy_report(const struct policy *policy, struct place place, const char *message,
		   void (*warn)(void *user, const char *message), void *user)
{
	char text[4096] = "";
	FILE *out = fmemopen(text, sizeof text - 1, "w");

	if (!out) {
		warn(user, "warning: out of memory while reporting a warning");
		return;
	}
	print_escaped(out, policy_string(policy, place.file));
	if (place.line)
		fprintf(out, ":%u", place.line);
	fputs(place.file ? ": warning: " : "warning: ", out);
	print_escaped(out, message);
	fclose(out);
	warn(user, text);
}

void policy_report_warnings(const struct policy *policy, enum warning_kind kind,
			    void (*warn)(void *user, const char *message), void *user)
{
	size_t left = policy->warning_count[kind];
	char message[64];

	for (size_t i = 0; i < policy->warnings.count; i++) {
		const struct warning *warning = &policy->warnings.items[i];

		if (warning->kind == kind) {
			policy_report(policy, warning->place, warning->message, warn, user);
			left--;
		}
	}
	snprintf(message, sizeof message, "%zu more warnings are not shown", left);
	if (left)
		policy_report(policy, (struct place){0}, message, warn, user);
}
