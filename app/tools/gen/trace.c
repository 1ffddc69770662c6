#include "tools/gen/trace.h"

#include <arpa/inet.h>
#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
	HEADER_COLUMNS = 5,
	/* ClassBench adds the TCP flags and the rule that the header came from. */
	MAX_COLUMNS = 7,
	MAX_LINE = 1024,
};

struct reader {
	const char *path;
	FILE *file;
	struct error *error;
	size_t line_number, capacity, answered;
	char line[MAX_LINE + 1];
	struct word {
		const char *text;
		size_t length;
	} words[MAX_COLUMNS + 1];
	unsigned word_count;
};

static bool reject(struct reader *reader, const char *at, const char *problem)
{
	int column = (int)(at - reader->line) + 1;

	for (char *c = reader->line; *c; c++)
		if (*c < ' ' || *c > '~')
			*c = *c == '\t' ? ' ' : '?';
	return fail(reader->error,
		    "%s:%zu:%d: %s\n  %s\n  %*s\n"
		    "hint: a line is SRC DST SRC_PORT DST_PORT PROTO [ANSWER]",
		    reader->path, reader->line_number, column, problem, reader->line, column, "^");
}

/* Gives CR LF and a lone CR as LF. */
static int next_character(FILE *file)
{
	int c = getc_unlocked(file);

	if (c != '\r')
		return c;
	c = getc_unlocked(file);
	if (c != '\n')
		ungetc(c, file);
	return '\n';
}

/* Leaves `*more` false at the end of the file. */
static bool read_line(struct reader *reader, bool *more)
{
	size_t length = 0;
	int c;

	reader->line_number++;
	while ((c = next_character(reader->file)) != EOF && c != '\n' && c && length < MAX_LINE)
		reader->line[length++] = (char)c;
	reader->line[length] = '\0';
	if (ferror(reader->file))
		return fail(reader->error, "%s: %s", reader->path, strerror(errno));
	if (c != EOF && c != '\n')
		return reject(reader, reader->line + length,
			      c ? "the line is longer than 1024 bytes"
				: "a NUL byte; a trace is ASCII text");
	if (reader->line_number == 1 && strncmp(reader->line, "\xef\xbb\xbf", 3) == 0)
		memmove(reader->line, reader->line + 3, length - 2);
	*more = c != EOF || length;
	return true;
}

static void split_words(struct reader *reader)
{
	const char *at = reader->line;

	for (reader->word_count = 0; reader->word_count <= MAX_COLUMNS; reader->word_count++) {
		at += strspn(at, " \t");
		size_t length = strcspn(at, " \t#");

		if (!length)
			break;
		reader->words[reader->word_count] = (struct word){at, length};
		at += length;
	}
}

static bool parse_number(const struct word *word, uint32_t max, uint32_t *number)
{
	bool hex = word->length > 2 && strncasecmp(word->text, "0x", 2) == 0;
	char *end;
	unsigned long long value = strtoull(word->text, &end, hex ? 16 : 10);

	*number = (uint32_t)value;
	return word->text[0] >= '0' && word->text[0] <= '9' && end == word->text + word->length &&
	       value <= max;
}

/* An IPv4 address goes into the lower half. */
static bool parse_address(const struct word *word, bool ipv6, struct weir_address6 *address)
{
	char text[INET6_ADDRSTRLEN] = "";
	uint64_t halves[2];
	uint32_t number;

	if (!ipv6 && parse_number(word, UINT32_MAX, &number)) {
		address->lower = number;
		return true;
	}
	if (word->length >= sizeof(text))
		return false;
	memcpy(text, word->text, word->length);
	if (!ipv6 && inet_pton(AF_INET, text, &number) == 1) {
		address->lower = ntohl(number);
		return true;
	}
	if (!ipv6 || inet_pton(AF_INET6, text, halves) != 1)
		return false;
	*address = (struct weir_address6){be64toh(halves[0]), be64toh(halves[1])};
	return true;
}

static bool parse_header(struct reader *reader, bool ipv6, struct weir_key6 *key)
{
	const struct word *words = reader->words;
	uint32_t ports[2], proto;

	for (int i = 0; i < 2; i++) {
		if (!parse_address(&words[i], ipv6, i ? &key->dst : &key->src))
			return reject(reader, words[i].text,
				      ipv6 ? "expected an IPv6 address, as the trace is IPv6"
					   : "expected an IPv4 address, as a number or dotted");
	}
	for (int i = 0; i < 2; i++)
		if (!parse_number(&words[2 + i], UINT16_MAX, &ports[i]))
			return reject(reader, words[2 + i].text, "expected a port from 0 to 65535");
	if (!parse_number(&words[4], UINT8_MAX, &proto))
		return reject(reader, words[4].text, "expected a protocol from 0 to 255");
	key->src_port = ports[0];
	key->dst_port = ports[1];
	key->proto = proto;
	return true;
}

static bool parse_answer(struct reader *reader, uint32_t *answer)
{
	for (unsigned i = HEADER_COLUMNS; i < reader->word_count; i++) {
		const struct word *word = &reader->words[i];

		if (word->length == 2 && strncmp(word->text, "-1", 2) == 0)
			*answer = WEIR_NO_MATCH;
		else if (!parse_number(word, UINT32_MAX, answer))
			return reject(reader, word->text, "expected a rule's index, or -1");
	}
	reader->answered += reader->word_count == HEADER_COLUMNS + 1;
	return true;
}

static bool grow(struct reader *reader, struct trace *trace)
{
	size_t capacity = reader->capacity ? reader->capacity * 2 : 1024;
	uint32_t *answers = reallocarray(trace->answers, capacity, sizeof(*answers));

	if (!answers)
		return false;
	trace->answers = answers;
	void *keys = trace->ipv6 ? reallocarray(trace->keys6, capacity, sizeof(*trace->keys6))
				 : reallocarray(trace->keys, capacity, sizeof(*trace->keys));

	if (!keys)
		return false;
	if (trace->ipv6)
		trace->keys6 = keys;
	else
		trace->keys = keys;
	reader->capacity = capacity;
	return true;
}

static bool add_line(struct reader *reader, struct trace *trace)
{
	struct weir_key6 key = {0};

	if (reader->word_count < HEADER_COLUMNS)
		return reject(reader, strchr(reader->line, '\0'), "too few columns");
	if (reader->word_count > MAX_COLUMNS)
		return reject(reader, reader->words[MAX_COLUMNS].text, "too many columns");
	if (!trace->count)
		trace->ipv6 = memchr(reader->words[0].text, ':', reader->words[0].length);
	if (trace->count == reader->capacity && !grow(reader, trace))
		return fail_no_memory(reader->error);
	if (!parse_header(reader, trace->ipv6, &key) ||
	    !parse_answer(reader, &trace->answers[trace->count]))
		return false;
	trace_set(trace, trace->count++, &key);
	return true;
}

static bool read_lines(struct reader *reader, struct trace *trace)
{
	for (bool more = false; read_line(reader, &more);) {
		if (!more)
			return true;
		split_words(reader);
		if (reader->word_count && !add_line(reader, trace))
			break;
	}
	return false;
}

bool trace_read(struct trace *trace, const char *path, struct error *error)
{
	bool piped = strcmp(path, "-") == 0;
	struct reader reader = {
		.path = path, .file = piped ? stdin : fopen(path, "re"), .error = error};

	*trace = (struct trace){0};
	if (!reader.file)
		return fail(error, "%s: %s", path, strerror(errno));
	bool ok = read_lines(&reader, trace);

	if (!piped)
		fclose(reader.file);
	if (reader.answered != trace->count) {
		free(trace->answers);
		trace->answers = NULL;
	}
	if (!ok)
		trace_free(trace);
	return ok;
}

void trace_write(const struct trace *trace, FILE *out)
{
	for (size_t i = 0; i < trace->count; i++) {
		struct weir_key6 key = trace_get(trace, i);

		for (int side = 0; side < 2; side++) {
			struct weir_address6 address = side ? key.dst : key.src;
			uint64_t halves[2] = {htobe64(address.upper), htobe64(address.lower)};
			char text[INET6_ADDRSTRLEN];

			if (trace->ipv6)
				fprintf(out, "%s\t",
					inet_ntop(AF_INET6, halves, text, sizeof(text)));
			else
				fprintf(out, "%u\t", (uint32_t)address.lower);
		}
		fprintf(out, "%u\t%u\t%u", key.src_port, key.dst_port, key.proto);
		if (trace->answers)
			fprintf(out, "\t%u", trace->answers[i]);
		fputc('\n', out);
	}
}

void trace_free(struct trace *trace)
{
	free(trace->keys);
	free(trace->keys6);
	free(trace->answers);
	*trace = (struct trace){0};
}
