/* Lists, tests, adds and deletes the entries of dynamic sets. */
#include <bsd/stdlib.h>
#include <inttypes.h>
#include <limits.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/dynamic_sets.h"
#include "rules/formats/addresses.h"
#include "rules/formats/native/packet_text.h"
#include "rules/formats/values.h"

enum {
	/* Slots that a listing reads before other events get their turn. */
	SLICE = 1 << 16,
	LONGEST_KEY = 512,
};

#define MOST_TTL 1e9

struct listing {
	struct stream stream;
	struct set_hold hold;
	uint32_t slot;
};

static uint64_t time_now(void)
{
	return clock_seconds() * SECOND;
}

static json_t *describe_entry(const struct selector *shape, const struct key *key)
{
	field_value values[MAX_SELECTED];
	enum family family = key_values(shape, key, values);
	field_value hosts = ~network_of(~(field_value)0, key_host_bits(key));
	char text[LONGEST_KEY] = "";
	FILE *out = fmemopen(text, sizeof text, "w");

	if (!out)
		return NULL;
	for (unsigned i = 0; i < shape->count; i++) {
		fputs(i ? "," : "", out);
		if (is_address(shape->fields[i]))
			print_addresses(out, family,
					(struct interval){values[i], values[i] | hosts});
		else
			fprintf(out, "%" PRIu64, (uint64_t)values[i]);
	}
	return fclose(out) ? NULL : json_string(text);
}

static bool next_entry(struct stream *stream, json_t **item)
{
	struct listing *listing = (struct listing *)stream;
	const struct dynamic_set *set = listing->hold.set;
	uint64_t now = time_now();
	struct set_entry entry;

	for (unsigned i = 0; i < SLICE; i++) {
		if (listing->slot == dynamic_set_slots(set))
			return false;
		if (!dynamic_set_read(set, listing->slot++, now, &entry))
			continue;
		*item = json_pack("{s:o, s:o}", "entry", describe_entry(&set->shape, &entry.key),
				  "expires_seconds",
				  entry.end == SET_FOREVER
					  ? json_null()
					  : json_integer((entry.end - now + SECOND - 1) / SECOND));
		return true;
	}
	*item = STREAM_BUSY;
	return true;
}

static void close_listing(struct stream *stream)
{
	set_release(&((struct listing *)stream)->hold);
	free(stream);
}

bool dynamic_set_list(struct request *request, const struct set_hold *hold)
{
	struct listing *listing = malloc(sizeof *listing);

	if (!listing)
		return fail_no_memory(&request->error);
	*listing = (struct listing){.stream = {.next = next_entry, .close = close_listing},
				    .hold = set_hold_again(hold)};
	client_stream(request->client, &listing->stream);
	return true;
}

/* A range of addresses for a set of addresses, and one key for any other. */
struct wanted {
	struct range range;
	struct key key;
};

static bool parse_key(const struct set_hold *hold, const char *text, struct wanted *wanted,
		      struct error *error)
{
	const struct selector *shape = &hold->set->shape;
	field_value values[MAX_SELECTED];
	char copy[LONGEST_KEY], *rest = copy;
	unsigned families = 0, count = 0;

	if (selects_one_address(shape))
		return parse_addresses(text, &wanted->range, error);
	snprintf(copy, sizeof copy, "%s", text);
	for (; rest && count < shape->count; count++) {
		enum field field = shape->fields[count];
		const char *part = strsep(&rest, ","), *problem = NULL;

		if (!is_address(field)) {
			values[count] = strtonum(part, 0, LLONG_MAX, &problem);
		} else if (!parse_addresses(part, &wanted->range, error)) {
			return false;
		} else {
			values[count] = wanted->range.low;
			families |= FAMILY_BIT(wanted->range.kind);
		}
		if (problem || (is_address(field) && wanted->range.low != wanted->range.high))
			break;
	}
	if (rest || count < shape->count || families == BOTH_FAMILIES)
		return fail(
			error,
			"'%.60s' is no entry of set %s, which has %u single addresses or numbers with commas between them",
			text, hold->name, shape->count);
	key_of_values(shape, families >> FAMILY_IPV6, values, &wanted->key);
	return true;
}

/* Returns whether more keys follow. */
static bool next_key(const struct dynamic_set *set, struct wanted *wanted)
{
	if (!selects_one_address(&set->shape))
		return false;
	struct interval rest = {wanted->range.low, wanted->range.high};
	bool more = key_of_range((enum family)wanted->range.kind, &rest, &wanted->key);

	wanted->range.low = rest.low;
	return more;
}

bool dynamic_set_test(struct request *request, const struct set_hold *hold, const char *text)
{
	struct ledger_entry entry;
	struct wanted wanted;
	bool found;

	if (!parse_key(hold, text, &wanted, &request->error))
		return false;
	if (!selects_one_address(&hold->set->shape))
		found = dynamic_set_find(hold->set, &wanted.key, time_now(), &entry);
	else if (wanted.range.low == wanted.range.high)
		found = dynamic_set_has_address(hold->set, (enum family)wanted.range.kind,
						wanted.range.low, time_now());
	else
		return fail(&request->error, "test takes one address, not a prefix or a range");
	return request_reply(request, json_pack("{s:b}", "member", found));
}

/* An address that stayed banned after its deletion would be a surprise. */
static bool check_deletion(const struct set_hold *hold, struct wanted wanted, const char *text,
			   struct error *error)
{
	for (bool more = selects_one_address(&hold->set->shape); more;) {
		field_value first = wanted.range.low;
		struct ledger_entry entry;

		more = next_key(hold->set, &wanted);
		if (dynamic_set_covers(hold->set, key_family(&wanted.key), first,
				       key_host_bits(&wanted.key), time_now()))
			return fail(error, "%.60s lies in a wider entry of set %s; delete that one",
				    text, hold->name);
		if (key_host_bits(&wanted.key) &&
		    !dynamic_set_find(hold->set, &wanted.key, time_now(), &entry))
			return fail(
				error,
				"%.60s is no entry of set %s; a dynamic set loses entries as they are listed",
				text, hold->name);
	}
	return true;
}

static void note_warning(json_t *warnings, const char *text, struct range range)
{
	char warning[ADDRESS_WARNING_SIZE];

	if (address_warning(text, range, warning))
		json_array_append_new(warnings, json_sprintf("warning: %s", warning));
}

/* With `warnings` it only checks. Without, it applies a checked change, and cannot fail. */
static bool walk_change(const struct set_hold *hold, json_t *change, json_t *warnings,
			struct error *error)
{
	const char *operation, *name;
	json_t *addresses;
	json_error_t problem;
	double ttl = 0;

	if (json_unpack_ex(change, &problem, JSON_STRICT, "{s:s, s:s, s:o, s?F}", "op", &operation,
			   "set", &name, "addresses", &addresses, "ttl", &ttl))
		return fail(error, "bad change: %s", problem.text);
	bool adds = strcmp(operation, "set-add") == 0;
	uint64_t now = time_now(), end = ttl ? now + ttl * SECOND : set_end(now, hold->timeout);

	if (!adds && strcmp(operation, "set-delete") != 0)
		return fail(error, "set %s is dynamic: entries can be added and deleted", name);
	if (json_object_get(change, "ttl") && !(adds && ttl > 0 && ttl <= MOST_TTL))
		return fail(error, "ttl is a number of seconds above 0, for an addition");
	if (!json_array_size(addresses))
		return fail(error, "addresses is an array of strings");
	for (size_t i = 0; i < json_array_size(addresses); i++) {
		const char *text = json_string_value(json_array_get(addresses, i));
		struct wanted wanted;

		if (!text)
			return fail(error, "addresses is an array of strings");
		if (!parse_key(hold, text, &wanted, error) ||
		    (warnings && !adds && !check_deletion(hold, wanted, text, error)))
			return false;
		if (warnings && selects_one_address(&hold->set->shape))
			note_warning(warnings, text, wanted.range);
		for (bool more = !warnings; more;) {
			more = next_key(hold->set, &wanted);
			if (!adds)
				dynamic_set_remove(hold->set, &wanted.key, now);
			while (adds && !dynamic_set_add(hold->set, &wanted.key, end,
							ADD_BY_OPERATOR, now, 0))
				continue;
		}
	}
	return true;
}

static const struct set_hold *set_of(const struct control *control, json_t *change)
{
	return dynamic_set_named(control, json_string_value(json_object_get(change, "set")));
}

bool dynamic_sets_concern(const struct control *control, json_t *changes)
{
	for (size_t i = 0; i < json_array_size(changes); i++)
		if (set_of(control, json_array_get(changes, i)))
			return true;
	return false;
}

static bool walk_changes(struct request *request, json_t *changes, json_t *warnings)
{
	for (size_t i = 0; i < json_array_size(changes); i++) {
		json_t *change = json_array_get(changes, i);
		const struct set_hold *hold = set_of(request->control, change);

		if (!hold)
			return fail(&request->error,
				    "changes to dynamic sets cannot share a batch with others");
		if (!walk_change(hold, change, warnings, &request->error))
			return false;
	}
	return true;
}

bool dynamic_change(struct request *request, json_t *changes)
{
	if (json_object_get(request->arguments, "confirm"))
		return fail(&request->error, "a change to a dynamic set cannot be rolled back");
	json_t *warnings = json_array();

	if (!warnings)
		return fail_no_memory(&request->error);
	if (!walk_changes(request, changes, warnings) || !walk_changes(request, changes, NULL)) {
		json_decref(warnings);
		return false;
	}
	return request_reply(
		request, describe_join(rulebook_outcome(&request->control->book),
				       json_pack("{s:[], s:o}", "added", "warnings", warnings)));
}
