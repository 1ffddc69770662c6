/* What the parts of the Cisco IOS reader share. */
#pragma once

#include "packet/names.h"
#include "rules/formats/values.h"

enum list_kind {
	LIST_STANDARD,
	LIST_EXTENDED,
	LIST_IPV6,
};

static inline enum family list_family(enum list_kind kind)
{
	return kind == LIST_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4;
}

struct line {
	uint64_t sequence;
	struct cursor cursor;
};

struct list {
	struct word name;
	enum list_kind kind;
	struct place place;
	VECTOR(struct line) lines;
	uint64_t last_sequence;
};

struct configuration {
	struct reader *reader;
	VECTOR(struct list) lists;
	/* Numbers the names of each family's lists, and gives each number its place in `lists`. */
	struct intern keys;
	/* Where entries now go. */
	struct list *open;
	/* They belong to a list of another sort, such as one of MAC addresses. */
	bool foreign;
};

bool cisco_detect(struct reader *reader);
bool cisco_note_line(struct configuration *config);
/* Reads an entry from its "permit" or "deny" on. */
bool cisco_read_entry(struct reader *reader, enum list_kind kind);
