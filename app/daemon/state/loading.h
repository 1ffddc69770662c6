/* Reads the files of an origin, records them, and judges the lists among them. */
#pragma once

#include "daemon/state/origin.h"
#include "rules/formats/reader.h"

struct loading {
	const struct origin_order *order;
	/* The record in the making, and the one whose lists are the measure. */
	json_t *record, *earlier;
	/* Only at a start: whether copies may stand in for feeds, and must for the rule files. */
	bool starting, from_copies;
	/* The record of the trial that was not confirmed. */
	json_t *rejected;
	bool held_back;
	/* Whether a file that cannot be copied to the shelf is an error. */
	bool must_save;

	/* Of the list that is being read. */
	const char *set;
	struct word column;
	json_t *entry, *copy;
};

struct policy *loading_read_rules(struct loading *loading, const char *path, struct error *error);
/*
 * Reads one list into `addresses`, and returns its entry for a record. `current` is the list that
 * it may not be much shorter than. With `copy`, an entry, the shelf's copy is read instead.
 */
json_t *loading_read_list(struct loading *loading, const char *set, const char *path, json_t *copy,
			  const struct address_set *current, struct address_set *addresses,
			  struct error *error);
/* The next list is laid out like that of the entry, which may be NULL. */
void loading_use_column(struct loading *loading, const json_t *entry);
void loading_warn(const struct loading *loading, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* Whether the file has this digest. One that is not a regular file is left unread, and has. */
bool file_has_digest(const char *path, const char *digest);

static inline const char *member_text(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

static inline size_t list_length(const struct address_set *set)
{
	return set->count[FAMILY_IPV4] + set->count[FAMILY_IPV6];
}
