/*
 * The first pass: runs a file's commands as nft would, and keeps what they leave. Rules, elements
 * and settings stay unread, as places in the text, so what only Linux needs cannot stop a load.
 */
#pragma once

#include "rules/formats/nftables/script/lexer.h"

enum table_family {
	TABLE_IP,
	TABLE_IP6,
	TABLE_INET,
	TABLE_ARP,
	TABLE_BRIDGE,
	TABLE_NETDEV,
	TABLE_FAMILIES,
};

enum object_kind {
	OBJECT_TABLE,
	OBJECT_CHAIN,
	/* Maps and meters too. */
	OBJECT_SET,
	OBJECT_LIMIT,
	OBJECT_QUOTA,
	OBJECT_SYNPROXY,
	OBJECT_HELPER,
	/* One whose settings Weir has no use for: a counter, a flowtable. */
	OBJECT_OTHER,
};

enum entry_kind {
	/* A rule, or a list of elements. */
	ENTRY_ADD,
	/* A list of elements to take out. */
	ENTRY_DELETE,
	/* A setting of a chain or a set. */
	ENTRY_SETTING,
	/* These two are errors only where packets get. */
	ENTRY_MISSING_FILE,
	ENTRY_BY_HANDLE,
};

struct entry {
	struct source source;
	enum entry_kind kind;
	uint32_t next;
};

/* Indexes into the script's entries, from 1. */
struct entry_list {
	uint32_t first, last;
};

struct object {
	enum object_kind kind;
	struct token name;
	/* A table is its own. */
	struct object *table;
	enum table_family family;
	bool deleted, dormant;
	/* Of a base chain. Else of kind TOKEN_END. */
	struct token hook;
	struct entry_list settings, contents;
	/* Counts from 1, in order of creation. */
	uint32_t number;
	/* The second pass keeps what it made of the object here. Freed with free(). */
	void *translation;
};

/* What a name meant before a block gave it another meaning. */
struct shadowed {
	struct word name;
	struct binding binding;
};

struct script {
	struct reader *reader;
	struct variables variables;
	VECTOR(struct shadowed) shadowed;
	VECTOR(struct object *) objects;
	VECTOR(struct entry) entries;
	/* For each kind, table and name, the latest such object. */
	struct intern keys;
	VECTOR(struct object *) by_key;
	/* Objects up to this number went with `flush ruleset`. */
	uint32_t flushed[TABLE_FAMILIES];
	uint32_t first_file;
	/* Set once the second pass reads a block, which then cannot define anything. */
	bool frozen;
	unsigned include_depth, included_files;
	size_t included_bytes;
	/* The rules and chains that commands have had to pass over. */
	size_t steps;
};

extern const char *const table_family_names[];

/* Reads one statement of a file or a block, whose owner is `object`. */
typedef bool statement_reader(struct script *script, struct lexer *lexer, struct object *object);

/* Starts at the reader's cursor. Call script_free() whatever it returns. */
bool script_run(struct script *script, struct reader *reader);
void script_free(struct script *script);

bool object_exists(const struct script *script, const struct object *object);
/* `table` is NULL for a table, and `family` counts only then. */
struct object *object_find(const struct script *script, enum object_kind kind, struct object *table,
			   enum table_family family, struct word name);
/* Finds it or makes it. NULL after an error. A chain without a name goes by its brace. */
struct object *object_add(struct script *script, enum object_kind kind, struct object *table,
			  enum table_family family, struct token name);
/* Puts the entry behind `after`, or first if that is 0. */
bool entry_insert(struct script *script, struct entry_list *list, uint32_t after,
		  enum entry_kind kind, struct source source);
/* Appends the rest of the statement, and moves over it. */
bool entry_take(struct script *script, struct lexer *lexer, struct entry_list *list,
		enum entry_kind kind);

/* Up to the end of the file or a closing brace. Handles definitions and includes itself. */
bool script_read_statements(struct script *script, struct lexer *lexer, struct object *object,
			    statement_reader *read);
/* Takes the word or two that name a kind of object, if they come next. */
bool script_accept_kind(struct lexer *lexer, enum object_kind *kind);
/* Reads what follows an object's name. */
bool script_read_body(struct script *script, struct lexer *lexer, struct object *object);
bool script_include(struct script *script, struct lexer *lexer, struct object *object,
		    statement_reader *read);
bool script_fail_missing(struct lexer *lexer, struct token path);
