#include "dataplane/inspect.h"

#include "dataplane/meter/limiter.h"
#include "dataplane/stages.h"

/* One call of the matcher, as its hooks see it. */
struct lookup {
	struct inspector *inspector;
	uint64_t now;
	packet_set packets;
};

static bool admit(void *user, unsigned index, uint32_t limit)
{
	const struct lookup *lookup = user;

	(void)index;
	return limiter_admit(&lookup->inspector->limiters->items[limit], lookup->now);
}

static void log_on_the_way(void *user, unsigned index, uint32_t rule)
{
	const struct lookup *lookup = user;
	packet_set packets = lookup->packets;

	while (index--)
		packets &= packets - 1;
	lookup->inspector->log(lookup->inspector->user, __builtin_ctzll(packets), rule);
}

/* The matcher takes dense arrays, so packets with gaps between them are copied together. */
static void classify_scattered(const struct matcher *matcher, struct burst *burst,
			       packet_set packets, enum family family,
			       const struct matcher_hooks *hooks)
{
	struct weir_key keys[BURST];
	struct weir_key6 keys6[BURST];
	struct header_context contexts[BURST];
	struct verdict verdicts[BURST];
	unsigned count = 0;

	FOR_EACH_PACKET(packet, packets) {
		if (family == FAMILY_IPV6)
			keys6[count] = burst->keys6[packet];
		else
			keys[count] = burst->keys[packet];
		contexts[count++] = burst->contexts[packet];
	}
	if (family == FAMILY_IPV6)
		matcher_classify6(matcher, keys6, contexts, count, hooks, verdicts);
	else
		matcher_classify(matcher, keys, contexts, count, hooks, verdicts);
	count = 0;
	FOR_EACH_PACKET(packet, packets)
		burst->verdicts[packet] = verdicts[count++];
}

static void classify_family(struct inspector *inspector, struct burst *burst, packet_set packets,
			    enum family family)
{
	if (!packets)
		return;
	struct lookup lookup = {inspector, burst->now, packets};
	const struct matcher_hooks hooks = {
		.admit = admit, .log = inspector->log ? log_on_the_way : NULL, .user = &lookup};
	unsigned first = __builtin_ctzll(packets), count = __builtin_popcountll(packets);

	if (packets >> first != first_packets(count))
		classify_scattered(inspector->matcher, burst, packets, family, &hooks);
	else if (family == FAMILY_IPV6)
		matcher_classify6(inspector->matcher, burst->keys6 + first, burst->contexts + first,
				  count, &hooks, burst->verdicts + first);
	else
		matcher_classify(inspector->matcher, burst->keys + first, burst->contexts + first,
				 count, &hooks, burst->verdicts + first);
}

static void classify(struct inspector *inspector, struct burst *burst, packet_set span)
{
	classify_family(inspector, burst, span & burst->ipv4, FAMILY_IPV4);
	classify_family(inspector, burst, span & burst->ipv6, FAMILY_IPV6);
	stage_done(inspector->clock, STAGE_CLASSIFY);
}

/* Decides a leading part of the span, and returns that part. */
static packet_set decide(struct inspector *inspector, struct burst *burst, packet_set span)
{
	if (!(inspector->needs & FIELD_BIT(FIELD_STATE))) {
		classify(inspector, burst, span);
		return span;
	}
	span = track_packets(&inspector->tracker, burst, span);
	stage_done(inspector->clock, STAGE_TRACK);
	classify(inspector, burst, span);
	track_open_flows(&inspector->tracker, burst);
	stage_done(inspector->clock, STAGE_TRACK);
	return span;
}

static bool dropped_by_fragment_rule(struct inspector *inspector, struct burst *burst,
				     unsigned packet)
{
	const struct verdict *verdict = &burst->verdicts[packet];

	if (!(inspector->needs & FIELD_BIT(FIELD_FRAGMENT)))
		return false;
	classify(inspector, burst, PACKET(packet));
	return verdict->action == ACTION_DROP && verdict->flags & VERDICT_FRAGMENT_RULE;
}

static void decide_first_fragment(struct inspector *inspector, struct burst *burst, unsigned packet)
{
	struct first_fragment first = {0};

	if (burst->cut_short & PACKET(packet)) {
		burst->verdicts[packet] = verdict_drop(DROP_FRAGMENT_SHORT);
	} else {
		decide(inspector, burst, PACKET(packet));
		burst->verdicts[packet] = verdict_by_account(inspector, burst->verdicts[packet]);
		first.head = track_segment_head(&inspector->tracker, burst, packet);
	}
	fragments_lead(inspector->fragments, burst, packet, &first, inspector->generation);
}

/* Returns false if the fragment is held. */
static bool decide_fragment(struct inspector *inspector, struct burst *burst, unsigned packet)
{
	if (fragments_overlap_first(inspector->fragments, burst, packet)) {
		burst->verdicts[packet] = verdict_drop(DROP_FRAGMENT_OVERLAP);
		return true;
	}
	if (burst->fragments[packet].start)
		return dropped_by_fragment_rule(inspector, burst, packet) ||
		       fragments_follow(inspector->fragments, burst, packet, inspector->generation);
	decide_first_fragment(inspector, burst, packet);
	return true;
}

void inspect_start(struct inspector *inspector, const struct burst *burst)
{
	inspector->undecided = first_packets(burst->count);
	inspector->needs = matcher_needs(inspector->matcher);
	if (inspector->needs & FIELD_BIT(FIELD_STATE))
		track_prefetch(&inspector->tracker, burst);
}

packet_set inspect_next(struct inspector *inspector, struct burst *burst)
{
	while (inspector->undecided) {
		packet_set fragments = inspector->undecided & burst->fragmented;
		packet_set next_fragment = fragments & -fragments;
		packet_set span = inspector->undecided & (next_fragment - 1);

		if (span) {
			span = decide(inspector, burst, span);
			inspector->undecided &= ~span;
			return span;
		}
		inspector->undecided &= ~next_fragment;
		if (decide_fragment(inspector, burst, __builtin_ctzll(next_fragment)))
			return next_fragment;
	}
	return 0;
}
