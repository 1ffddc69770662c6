/* What the parts of the native language's reader share. */
#pragma once

#include "rules/formats/reader.h"

/*
 * A token is a quoted string, one of "{},", or a run of other characters. A comment ends the line.
 * These mirror the reader_ calls for words.
 */
bool native_next(struct reader *reader, struct word *token);
bool native_expect(struct reader *reader, struct word *token, const char *what);
bool native_accept(struct reader *reader, const char *keyword);
bool native_expect_end(struct reader *reader);

/* Reads the rest of the line as one rule. */
bool native_read_rule(struct reader *reader, uint32_t chain);
bool native_is_action(struct word token);
/* Which ICMP the rule in the making is about. Fails at `keyword` unless that is settled. */
bool native_icmp_family(struct reader *reader, struct word keyword, enum family *family);

struct rule_draft {
	/* FIELD_SRC or FIELD_DST after a `from` or `to`. Else FIELD_COUNT. */
	enum field side;
	/* The first of each keyword that needs a certain protocol, or NULL. */
	const char *port, *flags;
	/* The operation that the rule starts with. It runs last, and its options may stand
	 * anywhere. */
	bool led;
	struct operation leader;
};

/* The names that src and dst have in a key. */
extern const struct name selector_names[];

/* Whether `word` starts an operation with the trait. If so, the cursor is at its arguments. */
bool native_find_operation(struct reader *reader, struct word word, unsigned trait,
			   enum operation_kind *kind);
bool native_read_operation(struct reader *reader, struct operation *operation);
/* Reads one of the operation's options, if one comes next and is right. */
bool native_operation_option(struct reader *reader, struct operation *operation, bool *failed);

/* `word` is its first field. */
bool native_read_selector(struct reader *reader, struct word word, struct selector *selector);
/* The rest of a statement "set NAME of". */
bool native_read_tuple_set(struct reader *reader, uint32_t set);
/* Gives one range for each column. */
bool native_read_tuple(struct reader *reader, const struct tuples *tuples, struct range *values);

/* Reads the match or option that `keyword` opens. */
bool native_read_match(struct reader *reader, struct rule_draft *draft, struct word keyword);

/*
 * Reads a block list into `set`. From `ipset save` output it takes the set of the same name, or
 * the only one. With NO_INDEX it defines every set in such a file. The cursor stays where it was.
 */
bool read_set_file(struct reader *reader, const char *path, uint32_t set);
/* The same with the name or number of a column, which may be empty. */
bool read_set_columns(struct reader *reader, const char *path, uint32_t set, struct word column);
/* The same for the rest of a statement "set NAME file": a path, and perhaps a column. */
bool read_set_source(struct reader *reader, uint32_t set);
