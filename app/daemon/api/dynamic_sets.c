/* The feature of flood defence: its hold on the dynamic sets, and its figures. */
#include "daemon/api/dynamic_sets.h"

#include <stdlib.h>

#include "base/clock.h"
#include "daemon/api/protocol.h"
#include "daemon/api/report.h"
#include "dataplane/datapath.h"
#include "dataplane/meter/meters.h"
#include "rules/analysis/explain.h"

struct defence {
	set_holds in_force, admitted;
	/* What they were taken from. Run-time changes leave it as it is. */
	struct policy *policy, *admitted_policy;
};

extern const struct feature defence_feature;

const set_holds *dynamic_sets_in_force(const struct control *control)
{
	return &((struct defence *)feature_state(control, &defence_feature))->in_force;
}

const struct set_hold *dynamic_set_named(const struct control *control, const char *name)
{
	const set_holds *holds = dynamic_sets_in_force(control);

	if (!name)
		return NULL;
	name += name[0] == '@';
	const struct set_hold *hold = set_hold_find(holds, name, false);

	return hold ? hold : set_hold_find(holds, name, true);
}

static void release(set_holds *holds, struct policy **policy)
{
	for (size_t i = 0; i < holds->count; i++)
		set_release(&holds->items[i]);
	free(holds->items);
	*holds = (set_holds){0};
	policy_free(*policy);
	*policy = NULL;
}

static bool admit(void *self, struct control *control, struct edition *next, struct error *error)
{
	struct defence *defence = self;
	struct policy *policy = next->base->ruleset->policy;
	const struct opening opening = {.policy = policy,
					.stores = datapath_stores(control->forwarder.datapath)};

	release(&defence->admitted, &defence->admitted_policy);
	if (policy == defence->policy)
		return true;
	defence->admitted_policy = policy_share(policy);
	return sets_hold_all(&opening, &defence->admitted, error);
}

static void published(void *self, struct control *control)
{
	struct defence *defence = self;

	if (defence->admitted_policy != control->book.current->base->ruleset->policy)
		return;
	release(&defence->in_force, &defence->policy);
	*defence =
		(struct defence){.in_force = defence->admitted, .policy = defence->admitted_policy};
}

static void close_defence(void *self, struct control *control)
{
	struct defence *defence = self;

	(void)control;
	release(&defence->in_force, &defence->policy);
	release(&defence->admitted, &defence->admitted_policy);
}

/* For `ctl explain`. Limits and counts answer as they would for a first packet. */
static bool passes(void *user, const struct policy *policy, const struct operation *operation,
		   const struct header *header)
{
	bool recent = operation->kind == OPERATION_RECENT && operation->recent.mode != RECENT_SET;
	const struct selector *selector = set_selector(operation);
	const struct set_hold *hold = NULL;
	uint64_t now = clock_seconds() * SECOND;
	field_value values[MAX_SELECTED];
	struct ledger_entry entry;
	struct key key;

	if (recent || operation->kind == OPERATION_MEMBER)
		hold = set_hold_find(dynamic_sets_in_force(user),
				     recent ? policy_string(policy, operation->name)
					    : intern_get(&policy->set_names, operation->set),
				     recent);
	if (!hold)
		return operation_passes_at_first(policy, operation, header);
	for (unsigned i = 0; i < selector->count; i++)
		values[i] = header_get(header, selector->fields[i]);
	unsigned host_bits = selector->host_bits[0][header->family];

	if (!selects_one_address(selector))
		key_of_values(selector, header->family, values, &key);
	else if (recent)
		key_of_prefix(header->family, values[0], host_bits, &key);
	else
		return dynamic_set_has_address(hold->set, header->family,
					       network_of(values[0], host_bits), now);
	return dynamic_set_find(hold->set, &key, now, &entry) &&
	       (!recent || dynamic_set_saw(hold->set, entry.slot, operation->recent.hits,
					   operation->recent.seconds, now));
}

#define COUNT(value) ((json_int_t)(value))

static json_t *describe_sets(const struct control *control, uint64_t now)
{
	const set_holds *holds = dynamic_sets_in_force(control);
	json_t *rows = json_array();

	for (size_t i = 0; rows && i < holds->count; i++) {
		const struct set_hold *hold = &holds->items[i];
		const struct ledger *ledger = &hold->set->ledger;

		if (dynamic_set_named(control, hold->name) == hold &&
		    json_array_append_new(
			    rows, json_pack("{s:o, s:I, s:I, s:I}", "name",
					    protocol_text(hold->name), "size", COUNT(ledger->size),
					    "entries", COUNT(ledger_count(ledger, now)), "evicted",
					    COUNT(ledger_evictions(ledger))))) {
			json_decref(rows);
			rows = NULL;
		}
	}
	return rows;
}

static bool add_stats(void *self, const struct control *control, json_t *report)
{
	uint64_t now = clock_seconds() * SECOND;
	const struct meter_stats meters =
		meters_stats(datapath_stores(control->forwarder.datapath), now);
	struct datapath_stats sum;

	(void)self;
	datapath_stats(control->forwarder.datapath, &sum);
	return report_add(
		report,
		json_pack(
			"{s:{s:I, s:I, s:I}, s:{s:I, s:I, s:I, s:I, s:I}, s:{s:I, s:I, s:I}, s:o}",
			"replies", "sent", COUNT(sum.replies.sent), "limited",
			COUNT(sum.replies.limited), "lost", COUNT(sum.replies.lost), "cookies",
			"made", COUNT(sum.cookies.made), "accepted", COUNT(sum.cookies.accepted),
			"refused", COUNT(sum.cookies.refused), "unanswered",
			COUNT(sum.cookies.unanswered), "forgotten", COUNT(sum.cookies.forgotten),
			"meters", "size", COUNT(meters.size), "entries", COUNT(meters.entries),
			"evicted", COUNT(meters.evicted), "dynamic_sets",
			describe_sets(control, now)));
}

/* clang-format off */
static const struct metric_family metrics[] = {
	{"stats", "replies", NULL, {
		{"replies_sent_total", "sent", "Resets, ICMP errors and SYN proxy segments that Weir sent."},
		{"replies_limited_total", "limited", "Resets and ICMP errors held back by their rate limit."},
		{"replies_lost_total", "lost", "Replies that found no buffer, or no room in a port."}}},
	{"stats", "cookies", NULL, {
		{"cookies_made_total", "made", "SYNs answered with a cookie."},
		{"cookies_accepted_total", "accepted", "ACKs that returned a cookie."},
		{"cookies_refused_total", "refused", "ACKs with a wrong or expired cookie."},
		{"cookies_unanswered_total", "unanswered", "Proxied connections whose server never answered."},
		{"cookies_forgotten_total", "forgotten", "Proxied SYNs that there was no room to repeat."}}},
	{"stats", "meters", NULL, {
		{"meter_size", "size", "Keys that the limits and quotas with 'per' are made for."},
		{"meter_entries", "entries", "Keys that they hold."},
		{"meter_evicted_total", "evicted", "Keys that gave way to new ones."}}},
	{"stats", "dynamic_sets", "set", {
		{"set_size", "size", "Entries that a dynamic set is made for."},
		{"set_entries", "entries", "Entries in a dynamic set."},
		{"set_evicted_total", "evicted", "Entries that gave way to new ones before their time."}}},
	{0},
};
/* clang-format on */

const struct feature defence_feature = {
	.size = sizeof(struct defence),
	.metrics = metrics,
	.stats = add_stats,
	.world = &(const struct explain_world){.passes = passes},
	.admit = admit,
	.published = published,
	.close = close_defence,
};
