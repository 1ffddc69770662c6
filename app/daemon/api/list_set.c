/* Shows what is in a set now: its list, with the run-time changes. */
#include <stdlib.h>
#include <string.h>

#include "daemon/api/dynamic_sets.h"
#include "rules/analysis/convert.h"
#include "rules/changes/changes.h"
#include "rules/formats/values.h"
#include "rules/model/tuples.h"

enum {
	ENTRIES_PER_ITEM = 1024,
	/* Two IPv6 addresses, a hyphen and a NUL. */
	ENTRY_BYTES = 96,
};

struct set_stream {
	struct stream stream;
	struct changes changes;
	uint32_t set;
	struct address_set addresses;
	/* For a set of tuples, which no overlay changes. */
	struct policy *policy;
	size_t next;
};

static bool find_set(struct request *request, const char *name, struct changes *changes,
		     uint32_t *set)
{
	const struct edition *edition = request->control->book.current;

	*changes = edition_changes(edition);
	name += name[0] == '@';
	*set = intern_find(&changes->policy->set_names, name, strlen(name));
	return *set != INTERN_NONE || fail(&request->error, "there is no set '%.80s'", name);
}

static json_t *describe_entries(struct set_stream *list, size_t end)
{
	const size_t ipv4 = list->addresses.count[FAMILY_IPV4];
	char text[ENTRIES_PER_ITEM * ENTRY_BYTES];
	FILE *out = fmemopen(text, sizeof text, "w");

	if (!out)
		return NULL;
	for (size_t i = list->next; i < end; i++) {
		enum family family = i < ipv4 ? FAMILY_IPV4 : FAMILY_IPV6;

		if (i > list->next)
			putc(' ', out);
		print_addresses(out, family,
				address_set_at(&list->addresses, family, i < ipv4 ? i : i - ipv4));
	}
	return fclose(out) ? NULL : json_string_nocheck(text);
}

/* An item is a string of many entries, which is much faster than an item for each. */
static bool next_entries(struct stream *stream, json_t **item)
{
	struct set_stream *list = (struct set_stream *)stream;
	size_t left = list->addresses.count[FAMILY_IPV4] + list->addresses.count[FAMILY_IPV6] -
		      list->next;
	size_t end = list->next + (left < ENTRIES_PER_ITEM ? left : ENTRIES_PER_ITEM);

	if (left)
		*item = describe_entries(list, end);
	list->next = end;
	return left;
}

static bool next_tuple(struct stream *stream, json_t **item)
{
	struct set_stream *list = (struct set_stream *)stream;
	const struct tuples *tuples = list->policy->sets.items[list->set].tuples;
	char text[MAX_SELECTED * 4 * ENTRY_BYTES] = "";

	if (list->next == tuples_count(tuples))
		return false;
	FILE *out = fmemopen(text, sizeof text - 1, "w");

	if (out)
		spell_tuple(out, list->policy, tuples, list->next);
	list->next++;
	*item = !out || fclose(out) ? NULL
				    : json_pack("{s:s, s:n}", "entry", text, "expires_seconds");
	return true;
}

static void close_entries(struct stream *stream)
{
	policy_free(((struct set_stream *)stream)->policy);
	address_set_free(&((struct set_stream *)stream)->addresses);
	free(stream);
}

static bool copy_entries(struct errand *errand)
{
	struct set_stream *list = (struct set_stream *)errand->stream;

	return changes_copy_set(&list->changes, list->set, &list->addresses);
}

bool list_set(struct request *request)
{
	struct set_stream wanted = {.stream = {next_entries, close_entries}}, *list;
	const char *name;

	if (!request_unpack(request, "{s:s}", "set", &name))
		return false;
	if (dynamic_set_named(request->control, name))
		return dynamic_set_list(request, dynamic_set_named(request->control, name));
	if (!find_set(request, name, &wanted.changes, &wanted.set))
		return false;
	list = malloc(sizeof *list);
	if (!list)
		return fail_no_memory(&request->error);
	*list = wanted;
	if (wanted.changes.policy->sets.items[wanted.set].tuples) {
		list->policy = policy_share((struct policy *)wanted.changes.policy);
		list->stream.next = next_tuple;
	}
	return errand_start(request, copy_entries, &list->stream);
}

bool test_set(struct request *request)
{
	const char *name, *text;
	struct changes changes;
	struct range address;
	uint32_t set;

	if (!request_unpack(request, "{s:s, s:s}", "set", &name, "address", &text))
		return false;
	if (dynamic_set_named(request->control, name))
		return dynamic_set_test(request, dynamic_set_named(request->control, name), text);
	if (!find_set(request, name, &changes, &set))
		return false;
	if (changes.policy->sets.items[set].tuples) {
		bool holds;

		return tuples_hold_text(changes.policy, set, text, &holds, &request->error) &&
		       request_reply(request, json_pack("{s:b}", "member", holds));
	}
	if (!parse_addresses(text, &address, &request->error))
		return false;
	if (address.low != address.high)
		return fail(&request->error, "test takes one address, not a prefix or a range");
	return request_reply(request,
			     json_pack("{s:b}", "member",
				       changes_set_holds(&changes, set, (enum family)address.kind,
							 address.low)));
}
