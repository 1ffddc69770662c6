/* Changes as JSON: the same objects in requests and in the state file. */
#include <stdlib.h>
#include <string.h>

#include "daemon/state/journal.h"
#include "rules/changes/tuple_changes.h"

#define MAX_TTL_SECONDS 1e9

static const char *const ops[] = {[CHANGE_ADD] = "add",
				  [CHANGE_DELETE] = "delete",
				  [CHANGE_SET_ADD] = "set-add",
				  [CHANGE_SET_REMOVE] = "set-delete"};

const char *change_op(const struct change *change)
{
	return ops[change->kind];
}

static bool parse_position(struct change *change, const char *before, const char *after, bool last,
			   struct error *error)
{
	if (!!before + !!after + last > 1)
		return fail(error, "give only one of before, after and last");
	change->anchor = before ? before : after;
	change->position = before  ? POSITION_BEFORE
			   : after ? POSITION_AFTER
			   : last  ? POSITION_LAST
				   : POSITION_FIRST;
	return true;
}

static bool parse_add(change_list *journal, json_t *object, struct change change,
		      struct error *error)
{
	const char *before = NULL, *after = NULL, *given = NULL;
	char *named = NULL, invented[sizeof "rule-12345678"];
	json_error_t problem;
	int last = 0;

	if (json_unpack_ex(object, &problem, JSON_STRICT, "{s:s, s?s, s?s, s?s, s?b}", "rule",
			   &change.text, "name", &given, "before", &before, "after", &after, "last",
			   &last))
		return fail(error, "add: %s", problem.text);
	if (strpbrk(change.text, "\r\n"))
		return fail(error, "add takes one rule, on one line");
	if (!parse_position(&change, before, after, last, error) ||
	    !change_rule_name(change.text, &named, error))
		return false;
	if (!named && !(given && *given))
		snprintf(invented, sizeof invented, "rule-%08x", arc4random());
	change.name = named ? named : given && *given ? given : invented;
	bool pushed = journal_push(journal, &change) || fail_no_memory(error);

	free(named);
	return pushed;
}

static bool parse_delete(change_list *journal, json_t *object, struct change *change,
			 struct error *error)
{
	json_error_t problem;

	if (json_unpack_ex(object, &problem, JSON_STRICT, "{s:s}", "name", &change->name))
		return fail(error, "delete: %s", problem.text);
	if (!*change->name)
		return fail(error, "delete: the name is empty");
	return journal_push(journal, change) || fail_no_memory(error);
}

static bool parse_set(change_list *journal, json_t *object, struct change *change,
		      struct error *error)
{
	json_error_t problem;
	json_t *addresses;

	if (json_unpack_ex(object, &problem, JSON_STRICT, "{s:s, s:o}", "set", &change->name,
			   "addresses", &addresses))
		return fail(error, "%s: %s", change_op(change), problem.text);
	if (!json_array_size(addresses))
		return fail(error, "%s: expected an array of addresses", change_op(change));
	change->name += change->name[0] == '@';
	for (size_t i = 0; i < json_array_size(addresses); i++) {
		change->text = json_string_value(json_array_get(addresses, i));
		if (!change->text)
			return fail(error, "%s: an address must be a string", change_op(change));
		change_read_element(change);
		if (!journal_push(journal, change))
			return fail_no_memory(error);
	}
	return true;
}

static bool parse_lifetime(json_t *object, struct change *change, struct error *error)
{
	json_t *ttl = json_object_get(object, "ttl"), *expires = json_object_get(object, "expires");
	double seconds = json_number_value(ttl ? ttl : expires);

	if (!ttl && !expires)
		return true;
	if (change->kind != CHANGE_ADD && change->kind != CHANGE_SET_ADD)
		return fail(error, "%s cannot have a ttl", change_op(change));
	if (seconds <= 0 || (ttl && (expires || seconds > MAX_TTL_SECONDS)))
		return fail(error, "a ttl is a number of seconds, above 0 and at most %.0f",
			    MAX_TTL_SECONDS);
	change->expires = ttl ? journal_clock() + seconds : seconds;
	json_object_del(object, ttl ? "ttl" : "expires");
	return true;
}

/* Takes the common members out of the object, so that any left over are unknown. */
static bool parse_change(change_list *journal, json_t *object, struct error *error)
{
	const char *op = json_string_value(json_object_get(object, "op"));
	struct change change = {0};
	size_t kind = 0;

	while (kind < sizeof ops / sizeof *ops && (!op || strcmp(op, ops[kind]) != 0))
		kind++;
	if (kind == sizeof ops / sizeof *ops)
		return fail(error, "a change's op is add, delete, set-add or set-delete");
	change.kind = kind;
	json_object_del(object, "op");
	if (!parse_lifetime(object, &change, error))
		return false;
	if (kind == CHANGE_ADD)
		return parse_add(journal, object, change, error);
	if (kind == CHANGE_DELETE)
		return parse_delete(journal, object, &change, error);
	return parse_set(journal, object, &change, error);
}

bool journal_parse(change_list *journal, json_t *array, struct error *error)
{
	size_t first = journal->count;

	if (!json_is_array(array))
		return fail(error, "expected an array of changes");
	for (size_t i = 0; i < json_array_size(array); i++) {
		if (parse_change(journal, json_array_get(array, i), error))
			continue;
		journal_drop(journal, first, journal->count);
		if (json_array_size(array) > 1)
			fail(error, "change %zu: %s", i + 1, error_text(error));
		return false;
	}
	return true;
}

static json_t *dump_change(const struct change *change)
{
	json_t *object;

	if (change->kind == CHANGE_ADD)
		object = json_pack("{s:s, s:s, s:s, s:s*, s:o*}", "op", change_op(change), "rule",
				   change->text, "name", change->name,
				   change->position == POSITION_BEFORE ? "before" : "after",
				   change->anchor, "last",
				   change->position == POSITION_LAST ? json_true() : NULL);
	else if (change->kind == CHANGE_DELETE)
		object = json_pack("{s:s, s:s}", "op", change_op(change), "name", change->name);
	else
		object = json_pack("{s:s, s:s, s:[s]}", "op", change_op(change), "set",
				   change->name, "addresses", change->text);
	/* One that has expired has its undoing in the journal, and must not expire again. */
	if (!change->expires || change->expired ||
	    json_object_set_new(object, "expires", json_real(change->expires)) == 0)
		return object;
	json_decref(object);
	return NULL;
}

json_t *journal_dump(const struct change *changes, size_t count)
{
	json_t *array = json_array();

	for (const struct change *change = changes; change < changes + count; change++) {
		if (change_is_void(change) || !json_array_append_new(array, dump_change(change)))
			continue;
		json_decref(array);
		return NULL;
	}
	return array;
}
