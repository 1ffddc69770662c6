/*
 * What the state directory knows of the rule files: a copy of each that is in force, named by its
 * digest, and two records that say which they are. A record is a JSON object:
 *
 *   path    the main rule file
 *   files   by path, the digest of each rule file
 *   feeds   by set, the `file`, `digest`, `column` and `entries` of each list that the rules name
 *   lists   the same for each list that has replaced a set's own
 *
 * Records are never changed once they are shared. Without a directory, only the records are kept.
 */
#pragma once

#include <jansson.h>

#include "base/error.h"

enum {
	DIGEST_SIZE = 33
};

/* Zero-initialise it. */
struct shelf {
	const char *directory;
	/* What a restart falls back on, and the last trial that was not confirmed. NULL for none.
	 */
	json_t *confirmed, *unconfirmed;
};

/* Damage costs the records, with a warning. */
void shelf_open(struct shelf *shelf, const char *directory);
void shelf_close(struct shelf *shelf);

/* Saves the records. On failure the old ones stay. */
bool shelf_note(struct shelf *shelf, json_t *confirmed, json_t *unconfirmed, struct error *error);
/* Removes the records, which takes no room on the disk. */
bool shelf_forget(struct shelf *shelf, struct error *error);
/* Removes the copies that no record names. */
void shelf_sweep(const struct shelf *shelf);

void shelf_digest(const char *bytes, size_t size, char digest[DIGEST_SIZE]);
bool shelf_put(const struct shelf *shelf, const char *digest, const char *bytes, size_t size,
	       struct error *error);
/* As text_read_file(). */
bool shelf_get(const struct shelf *shelf, const char *digest, char **bytes, size_t *size,
	       struct error *error);
