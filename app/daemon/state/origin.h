/*
 * Where a base comes from: the rule files as they were read, and the lists that have replaced those
 * of its sets. A *feed* is a list that the rules name with `set NAME file PATH`.
 */
#pragma once

#include "daemon/state/shelf.h"
#include "rules/match/ruleset.h"

struct origin {
	atomic_uint owners;
	char *path;
	/* As the files give it, and with the replaced lists. */
	struct policy *read, *source;
	/* See shelf.h. A feed that comes from its last good copy also has `stale`. */
	json_t *record;
	/* The files on the disk are those of a trial that was not confirmed. */
	bool held_back;
	/* The files on the disk are no longer these. */
	atomic_bool outdated;
	/* Of the files' times and sizes at the last origin_check(). */
	atomic_uint_least64_t stamp;
};

struct origin_order {
	const struct shelf *shelf;
	struct origin *before;
	/* Warnings go to its table's `warn`. */
	const struct ruleset_options *options;
	/* Accepts lists that are empty or much shorter than those of `before`. */
	bool force;
	/* Optional. Holds clock_seconds() while a pipe or a device is being read, and otherwise 0.
	 */
	_Atomic double *blocked_since;
};

/* For a start. Where the files are unconfirmed or a feed is bad, it takes the shelf's copies. */
struct origin *origin_restore(const struct shelf *shelf, const char *path,
			      const struct ruleset_options *options, struct error *error);
/* Replaced lists carry over. */
struct origin *origin_read(const struct origin_order *order, const char *path, struct error *error);
/* Given the set's own feed, it reads that again. Any other file replaces the set's list. */
struct origin *origin_replace(const struct origin_order *order, const char *set, const char *path,
			      struct error *error);
/* NULL if memory runs out. */
struct origin *origin_without_lists(struct origin *origin);
struct origin *origin_hold(struct origin *origin);
void origin_release(struct origin *origin);

/* Whether the record has the same rule files and feeds. */
bool origin_has_files(const struct origin *origin, const json_t *record);
/* Both set `outdated`: from an origin that was read later, or from the disk, one thread at a time.
 */
void origin_compare(struct origin *origin, const struct origin *later);
void origin_check(struct origin *origin);
