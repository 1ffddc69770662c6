#include "rules/changes/tuple_changes.h"

#include <stdlib.h>
#include <xxhash.h>

#include "rules/formats/native/native.h"
#include "rules/model/text.h"
#include "rules/model/tuples.h"

/* Appends a row. Its interface names are strings of `scratch`. */
static bool parse(struct policy *scratch, const char *text, struct tuples *rows,
		  struct error *error)
{
	struct reader reader = {.policy = scratch, .error = error};

	if (!vector_reserve(&rows->values, rows->width))
		return fail_no_memory(error);
	if (!reader_open_bytes(&reader, "runtime", text, strlen(text)))
		return false;
	bool ok = (reader_next_line(&reader) || fail(error, "the element is empty")) &&
		  native_read_tuple(&reader, rows, rows->values.items + rows->values.count) &&
		  native_expect_end(&reader) &&
		  (!reader_next_line(&reader) || fail(error, "an element has one line"));

	reader_close_file(&reader);
	rows->values.count += ok ? rows->width : 0;
	return ok;
}

/* With no rows, and a policy for the names in those to come. */
static struct tuples *start_rows(const struct policy *policy, uint32_t set, struct policy **scratch,
				 struct error *error)
{
	const struct tuples *shape = policy->sets.items[set].tuples;
	struct tuples *rows = tuples_new(shape->fields, shape->width);

	*scratch = policy_new();
	if (rows && *scratch)
		return rows;
	tuples_release(rows);
	fail_no_memory(error);
	return NULL;
}

bool tuple_changes_add(struct tuple_changes *all, const struct policy *policy, uint32_t set,
		       const struct change *change, struct error *error)
{
	struct tuple_change noted = {set,
				     intern_add(&all->texts, change->text, strlen(change->text)),
				     change->kind == CHANGE_SET_ADD};
	struct policy *scratch;

	if (policy->set_entries + all->list.count >= MAX_SET_ENTRIES)
		return fail(error, "over the limit of %d entries in sets", MAX_SET_ENTRIES);
	struct tuples *rows = start_rows(policy, set, &scratch, error);
	bool ok = rows && parse(scratch, change->text, rows, error) &&
		  ((noted.text != INTERN_NONE && vector_push(&all->list, noted)) ||
		   fail_no_memory(error));

	tuples_release(rows);
	policy_free(scratch);
	return ok;
}

void change_read_element(struct change *change)
{
	struct error ignored = {0};

	if (!parse_addresses(change->text, &change->addresses, &ignored)) {
		XXH128_hash_t hash = XXH3_128bits(change->text, strlen(change->text));
		field_value value = (field_value)hash.high64 << 64 | hash.low64;

		change->addresses = (struct range){value, value, RANGE_NUMBER};
	}
	error_clear(&ignored);
}

bool tuple_changes_copy(struct tuple_changes *copy, const struct tuple_changes *all)
{
	return vector_copy(&copy->list, &all->list) && intern_copy(&copy->texts, &all->texts);
}

void tuple_changes_free(struct tuple_changes *all)
{
	free(all->list.items);
	intern_free(&all->texts);
}

/* The changes are of one set and one kind. What is added is first taken out, so nothing comes
 * twice. */
static bool apply_run(const struct tuple_changes *all, const struct tuple_change *list,
		      size_t count, struct policy *policy, struct error *error)
{
	struct tuples *tuples = policy->sets.items[list->set].tuples;
	struct policy *scratch;
	struct tuples *rows = start_rows(policy, list->set, &scratch, error);
	bool ok = rows;

	for (size_t i = 0; i < count && ok; i++)
		ok = parse(scratch, intern_get(&all->texts, list[i].text), rows, error);
	for (size_t i = 0; ok && i < rows->values.count; i++) {
		struct range *range = &rows->values.items[i];

		if (range->kind != RANGE_PORT_NAME)
			continue;
		const char *name = policy_string(scratch, range->low);

		range->low = range->high = intern_add(&policy->strings, name, strlen(name));
		ok = range->low != INTERN_NONE || fail_no_memory(error);
	}
	ok = ok && ((tuples_subtract(tuples, rows) &&
		     vector_reserve(&tuples->values, rows->values.count)) ||
		    fail_no_memory(error));
	for (size_t i = 0; ok && list->adds && i < rows->values.count; i++)
		tuples->values.items[tuples->values.count++] = rows->values.items[i];
	tuples_release(rows);
	policy_free(scratch);
	return ok;
}

static bool repoint_terms(struct policy *policy, uint32_t set)
{
	const struct tuples *tuples = policy->sets.items[set].tuples;
	size_t first = policy->ranges.count;

	for (size_t at = 0; at < policy->terms.count; at++) {
		struct term *term = &policy->terms.items[at];
		if (term->list != set + 1)
			continue;
		for (size_t i = policy->ranges.count - first; i < tuples->values.count; i++)
			if (!vector_push(&policy->ranges, tuples->values.items[i]))
				return false;
		term->first_range = first;
		term->range_count = tuples->values.count;
	}
	return true;
}

static bool apply_to_set(const struct tuple_changes *all, uint32_t set, struct policy *policy,
			 struct error *error)
{
	struct tuples **tuples = &policy->sets.items[set].tuples, *shared = *tuples;
	const struct tuple_change *list = all->list.items;

	for (size_t at = 0, end; at < all->list.count; at = end) {
		for (end = at + 1; end < all->list.count && list[end].set == list[at].set &&
				   list[end].adds == list[at].adds;)
			end++;
		if (list[at].set != set)
			continue;
		if (shared) {
			*tuples = tuples_copy(shared);
			tuples_release(shared);
			shared = NULL;
		}
		if (!*tuples) {
			fail_no_memory(error);
			return false;
		}
		if (!apply_run(all, list + at, end - at, policy, error))
			return false;
	}
	return shared || repoint_terms(policy, set) || fail_no_memory(error);
}

bool tuple_changes_apply(const struct tuple_changes *all, struct policy *policy,
			 struct error *error)
{
	for (uint32_t set = 0; set < policy->sets.count && all->list.count; set++)
		if (policy->sets.items[set].tuples && !apply_to_set(all, set, policy, error))
			return false;
	return true;
}

bool tuples_hold_text(const struct policy *policy, uint32_t set, const char *text, bool *holds,
		      struct error *error)
{
	struct policy *scratch;
	struct tuples *rows = start_rows(policy, set, &scratch, error);
	bool ok = rows && parse(scratch, text, rows, error);

	for (size_t i = 0; ok && i < rows->width; i++) {
		struct range *range = &rows->values.items[i];

		if (range->kind != RANGE_PORT_NAME)
			continue;
		const char *name = policy_string(scratch, range->low);

		range->low = range->high = intern_find(&policy->strings, name, strlen(name));
	}
	ok = ok && (tuples_subtract(rows, policy->sets.items[set].tuples) || fail_no_memory(error));
	*holds = ok && !rows->values.count;
	tuples_release(rows);
	policy_free(scratch);
	return ok;
}
