/*
 * Keeps the journal on disk. The file's first line holds a version and changes, and only ever
 * arrives whole, by rename. Each further line is one transaction, appended and synced before it is
 * acknowledged. So a last line without its newline was never acknowledged, and is left out.
 */
#pragma once

#include "daemon/ruleset/journal.h"

/* Locks the directory, which it makes if need be, and appends the saved changes to the journal. */
struct state_file *state_file_open(const char *directory, change_list *journal,
				   struct error *error);
void state_file_close(struct state_file *file);

/* These do nothing if `file` is NULL. They return once the data is on the disk. */
bool state_file_append(struct state_file *file, const change_list *journal, size_t first,
		       struct error *error);
bool state_file_rewrite(struct state_file *file, const struct change *changes, size_t count,
			struct error *error);
/* Rewrites the file if it has grown much longer than the journal. */
bool state_file_trim(struct state_file *file, const change_list *journal, struct error *error);

/* Appends the changes in a file's contents. `name` is for errors. */
bool state_file_parse(FILE *input, const char *name, change_list *journal, struct error *error);
