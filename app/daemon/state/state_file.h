/*
 * Keeps the journal on disk. The file's first line holds a version and changes, and only ever
 * arrives whole, by rename. Each further line is one transaction, appended and synced before it is
 * acknowledged. So a last line without its newline was never acknowledged, and is left out.
 *
 * It keeps a journal of its own, with what a restart would find, and is for one thread at a time.
 */
#pragma once

#include "daemon/state/journal.h"

/* Locks the directory, which it makes if need be, and appends the saved changes to the journal. */
struct state_file *state_file_open(const char *directory, change_list *journal,
				   struct error *error);
void state_file_close(struct state_file *file);

/* These do nothing if `file` is NULL. They return once the data is on the disk. */

/* `now` is the time up to which other changes had expired when these were made. */
bool state_file_append(struct state_file *file, const struct change *changes, size_t count,
		       double now, struct error *error);
/* Takes back the last append, which had this many changes. */
bool state_file_retract(struct state_file *file, size_t count, struct error *error);
bool state_file_rewrite(struct state_file *file, const struct change *changes, size_t count,
			struct error *error);
/* Rewrites the file if most of it no longer makes a difference. */
bool state_file_trim(struct state_file *file, const struct policy *source, double now,
		     struct error *error);

/* Appends the changes in a file's contents. `name` is for errors. */
bool state_file_parse(FILE *input, const char *name, change_list *journal, struct error *error);
