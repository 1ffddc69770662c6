/* What the readers of set files share. Each starts at the first line with content. */
#pragma once

#include <string.h>

#include "rules/formats/values.h"

enum {
	MAX_CELLS = 64
};

struct row {
	struct word cells[MAX_CELLS];
	/* Those beyond MAX_CELLS are in the last one. */
	size_t count;
};

/* Moves to the next line that is not a comment. */
bool list_next_line(struct reader *reader);
/* `comment` is the last comment above the line, which may name the columns, or NULL. */
void list_read_table(struct reader *reader, uint32_t set, struct word column, const char *comment);
void list_read_json(struct reader *reader, uint32_t set, struct word column);
void list_read_ipsets(struct reader *reader, uint32_t set);
bool list_at_ipsets(struct reader *reader);

/* A blank `delimiter` stands for any run of blanks, commas and bars. */
void list_split(const char *line, char delimiter, struct row *row);
/* Whether it is meant for an address, a prefix or a range, right or wrong. */
bool looks_like_address(struct word word);
/* Also takes "FIRST - LAST" and ADDRESS:PORT. */
bool list_read_cell(struct reader *reader, struct word cell, struct range *range);
/* Whether two columns of these names hold the ends of a range. */
bool names_range(struct word first, struct word second);
