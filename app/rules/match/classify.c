/* The path of every packet: look it up, and load its verdict. */
#include "rules/match/layout.h"

static uint64_t find_changed_addresses(const struct lookup *lookup, const void *map)
{
	uint32_t src[BURST], dst[BURST];
	uint64_t changed = 0;

	lookup_addresses(lookup, map, FIELD_SRC, 0, lookup->count, src);
	lookup_addresses(lookup, map, FIELD_DST, 0, lookup->count, dst);
	for (unsigned i = 0; i < lookup->count; i++)
		changed |= (uint64_t)(src[i] | dst[i]) << i;
	return changed;
}

/* Marks the packets whose verdict the patch puts in question. */
static void apply_patch(struct passage *passage, packet_set packets, enum family family)
{
	const struct patch *patch = passage->matcher->patch;
	const struct lookup *lookup = &passage->lookup;

	if (patch->lists[passage->hook][family].set_steps.count && patch->changed_addresses[family])
		passage->changed = find_changed_addresses(lookup, patch->changed_addresses[family]);
	for (unsigned i = 0; i < lookup->count && patch->deleted_count; i++)
		passage->unsettled |= (uint64_t)patch_may_delete(
					      patch, passage->verdicts[lookup->packets[i]].rule)
				      << i;
	for (unsigned front = 0; front < PATCH_FRONTS && passage->hook == HOOK_FORWARD; front++) {
		if (!patch->fronts[front])
			continue;
		const struct list_tables *tables =
			&patch->fronts[front]->lists[HOOK_FORWARD][family];
		uint32_t *steps = passage->front_steps[front], none = tables->list->count;

		lookup_first(&passage->fronts[front], tables, passage->burst, packets, steps);
		for (unsigned i = 0; i < lookup->count; i++)
			passage->in_front |= (uint64_t)(steps[i] != none) << i;
	}
	passage->unsettled |= passage->changed | passage->in_front;
}

static void classify_family(struct passage *passage, packet_set packets, enum family family)
{
	const struct list_tables *tables = &passage->matcher->lists[passage->hook][family];
	const struct verdict *by_step = tables->verdicts.start;
	struct verdict *restrict verdicts = passage->verdicts;
	const struct lookup *lookup = &passage->lookup;
	uint64_t unsettled = 0;

	lookup_first(&passage->lookup, tables, passage->burst, packets, passage->steps);
	if (!by_step)
		by_step = &tables->list->steps->verdict;
	const uint32_t *steps = passage->steps;
	size_t count = lookup->count;

	if (lookup->own_keys != &lookup->gathered) {
		verdicts += lookup->packets[0];
#pragma GCC unroll 4
		for (size_t i = 0; i < count; i++)
			verdicts[i] = by_step[steps[i]];
	} else {
		for (size_t i = 0; i < count; i++)
			verdicts[lookup->packets[i]] = by_step[steps[i]];
	}
	for (size_t i = tables->all_settle ? 0 : count; i--;)
		unsettled = 2 * unsettled + !!(by_step[steps[i]].flags & VERDICT_UNSETTLED);
	passage->unsettled = unsettled;
	passage->changed = passage->in_front = 0;
	if (passage->matcher->patch)
		apply_patch(passage, packets, family);
	if (passage->unsettled)
		settle(passage);
}

void matcher_classify(const struct matcher *matcher, enum hook hook, struct burst *burst,
		      packet_set packets, const struct matcher_calls *calls,
		      struct verdict verdicts[BURST])
{
	static const struct matcher_calls no_calls;
	struct passage passage;

	passage.matcher = matcher;
	passage.hook = hook;
	passage.burst = burst;
	passage.calls = calls ? calls : &no_calls;
	passage.verdicts = verdicts;
	if (packets & burst->ipv4)
		classify_family(&passage, packets & burst->ipv4, FAMILY_IPV4);
	if (packets & burst->ipv6)
		classify_family(&passage, packets & burst->ipv6, FAMILY_IPV6);
}

struct verdict matcher_classify_one(const struct matcher *matcher, enum hook hook,
				    const struct header *header, const struct matcher_calls *calls)
{
	struct burst burst;

	burst.count = 0;
	burst_add_header(&burst, header);
	matcher_classify(matcher, hook, &burst, PACKET(0), calls, burst.verdicts);
	return burst.verdicts[0];
}
