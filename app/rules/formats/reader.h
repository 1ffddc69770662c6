/*
 * What a format's reader works with: lines, words, errors, and the calls that build the policy.
 *
 * The text is already clean when a reader sees it. It is UTF-8, each line ends in a NUL with no
 * CR or trailing blank, non-breaking spaces are plain ones, and pasted prompts are blank lines.
 *
 * Every call that returns bool has reported its own failure, so just pass the `false` up.
 */
#pragma once

#include "base/word.h"
#include "rules/formats/load.h"

/* A position in a file. Copy it to look ahead, and assign the copy back to return there. */
struct cursor {
	struct place place;
	/* The unread rest of the line. */
	const char *at;
	const char *next_line, *end;
};

struct reader {
	struct policy *policy;
	const struct load_options *options;
	struct cursor cursor;
	/* The rule in the making. */
	struct rule rule;
	struct error *error;
	unsigned error_count;
	/* Where the terms and ranges of the rule in the making begin. */
	size_t first_term, first_range, first_operation;
	bool rule_open;
	/* Set when going on is pointless. The file then seems to end. */
	bool stopped;
};

struct format {
	const char *name;
	/* Whether the file looks like this format. It may move the cursor, and reports nothing. */
	bool (*detect)(struct reader *reader);
	/* Starts before the first line. It may go on after an error, to report more. */
	bool (*read)(struct reader *reader);
};

extern const struct format classbench_format, iptables_format, cisco_format, native_format,
	nftables_format;

/*
 * Points the reader before the first line of a file. A relative path starts from the folder of the
 * file being read. The policy keeps the text, until reader_close_file() if that is called.
 */
bool reader_open_file(struct reader *reader, const char *path);
/* text_read_file() for a format that opens files itself. It lets the caller of the load see them.
 */
bool reader_read_file(const struct reader *reader, const char *path, char **bytes, size_t *size,
		      struct error *error);
bool reader_open_bytes(struct reader *reader, const char *name, const void *bytes, size_t size);
/* Frees the file that was opened last, which no rule may come from. */
void reader_close_file(struct reader *reader);

/* Moves to the next line that is not blank, and past its indentation. False at the end. */
bool reader_next_line(struct reader *reader);
/* Takes the next run of non-blanks, or a "quoted string". False at the end of the line. */
bool reader_next_word(struct reader *reader, struct word *word);
/* The same, but the end of the line is an error: "expected `what`". */
bool reader_expect_word(struct reader *reader, struct word *word, const char *what);
/* Takes the next word only if it is `keyword`. */
bool reader_accept(struct reader *reader, const char *keyword);

static inline const char *skip_blanks(const char *at)
{
	while (*at == ' ' || *at == '\t')
		at++;
	return at;
}

/* Of a decimal or hexadecimal digit. 16 for any other character. */
static inline unsigned digit_value(char c)
{
	if (c >= '0' && c <= '9')
		return c - '0';
	return (c | 0x20) >= 'a' && (c | 0x20) <= 'f' ? (c | 0x20) - 'a' + 10 : 16;
}

/* Adds an error at `at`, a pointer into the current line. `at` and `hint` may be NULL. */
bool reader_fail(struct reader *reader, const char *at, const char *hint, const char *format, ...)
	__attribute__((format(printf, 4, 5)));
/* Suggests one of the `known` words, which lie `stride` bytes apart and end with NULL. */
bool reader_fail_unknown(struct reader *reader, struct word word, const char *what,
			 const char *hint, const char *const *known, size_t stride);
bool reader_no_memory(struct reader *reader);

/* Stores a word as a string, without its escapes. */
bool reader_string(struct reader *reader, struct word word, uint32_t *string);
/* Both find a name, or add it as not yet defined. Set `defined` and `place` at the definition. */
bool reader_chain(struct reader *reader, struct word name, uint32_t *chain);
bool reader_set(struct reader *reader, struct word name, uint32_t *set);
/* A class is not yet defined while its rate is 0. */
bool reader_class(struct reader *reader, struct word name, uint32_t *class);
/* Hangs a chain on a hook. */
bool reader_add_base(struct reader *reader, struct base_chain base);
bool reader_add_to_set(struct reader *reader, uint32_t set, struct range addresses);

/*
 * To add a rule: begin it, set the members of reader->rule, add each term followed by its ranges,
 * and end it. It begins as VERB_CONTINUE for both families, at the current line. A rule that is
 * never ended leaves no trace.
 */
void rule_begin(struct reader *reader, uint32_t chain);
bool rule_add_term(struct reader *reader, enum field field, bool negated);
bool rule_add_range(struct reader *reader, struct range range);
bool rule_add_numbers(struct reader *reader, uint64_t low, uint64_t high);
bool rule_add_port_name(struct reader *reader, struct word pattern);
/*
 * Adds the values that equal `value` on the bits of `mask`: TCP flags, or an address whose mask
 * need not be contiguous. On a mark it sets the mask of the whole term. A mask that takes over a
 * million ranges marks the rule unsupported.
 */
bool rule_add_masked(struct reader *reader, enum range_kind kind, field_value value,
		     field_value mask);
/* Operations run in the order in which they are added, once all the terms hold. */
bool rule_add_operation(struct reader *reader, const struct operation *operation);
/* Records a match that the terms leave out. For an unknown target, also use VERB_DROP. */
bool rule_mark_unsupported(struct reader *reader, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
bool rule_end(struct reader *reader);
/* A shortcut for a rule without terms: it matches just this IPv4 box. */
bool rule_end_as_box(struct reader *reader, const struct weir_box *box);
