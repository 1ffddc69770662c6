#include "dataplane/inspect.h"

#include "dataplane/nat/nat.h"
#include "dataplane/reply/synproxy.h"
#include "dataplane/route/stage.h"
#include "dataplane/stages.h"

static void read_flows(struct inspector *inspector, struct burst *burst, packet_set packets)
{
	const struct tracker *tracker = &inspector->tracker;

	if (!(inspector->needs & FLOW_FIELDS & ~FIELD_BIT(FIELD_STATE)))
		return;
	FOR_EACH_PACKET(packet, packets) {
		burst->context[FIELD_STATUS][packet] =
			flow_status_field(track_status(tracker, packet));
		burst->context[FIELD_DIRECTION][packet] = track_is_reply(tracker, packet);
		burst->context[FIELD_FLOW_MARK][packet] = track_mark(tracker, packet);
	}
}

/* Its rules see only openers. The later rules see the translation of every packet. */
static packet_set pass_nat_hook(struct inspector *inspector, enum hook hook, packet_set alive)
{
	const struct tracker *tracker = &inspector->tracker;

	if (!inspector->tracked)
		return alive;
	packet_set openers = inspector->hooks & HOOK_BIT(hook) ? alive & nat_undecided(tracker) : 0;

	alive = (alive & ~openers) | pass_hook(inspector, hook, openers);
	if (!(alive & tracker->translated))
		return alive;
	read_flows(inspector, inspector->burst, alive & openers);
	if (hook == HOOK_DNAT)
		nat_destination(tracker, inspector->burst, alive);
	else if (inspector->hooks & HOOK_BIT(HOOK_LATE))
		nat_source(tracker, inspector->burst, alive);
	return alive;
}

/* A flow remembers its interfaces, and masquerade needs one, even if no rule names any. */
static void note_egress(const struct inspector *inspector, struct burst *burst, packet_set openers)
{
	const struct route_stage *route = inspector->route;

	if (openers)
		burst_fill(burst, FIELD_BIT(FIELD_OUT));
	FOR_EACH_PACKET(packet, openers & route->routed)
		burst->context[FIELD_OUT][packet] = route->hops[packet]->interface;
	FOR_EACH_PACKET(packet, openers & route->for_box)
		burst->context[FIELD_OUT][packet] = FLOW_NO_INTERFACE;
}

/* The path behind the early rules. Decides a leading part of the span, and returns that part. */
static packet_set decide(struct inspector *inspector, struct burst *burst, packet_set span)
{
	struct tracker *tracker = &inspector->tracker;
	packet_set alive = span & (burst->ipv4 | burst->ipv6) & ~inspector->taken;

	inspector->tracked = inspector->needs & FLOW_FIELDS;
	if (inspector->tracked) {
		span = track_packets(tracker, burst, span);
		alive &= span;
		read_flows(inspector, burst, alive);
		stage_done(inspector->clock, STAGE_TRACK);
	}
	alive = pass_hook(inspector, HOOK_TRACKED, alive);
	alive = pass_nat_hook(inspector, HOOK_DNAT, alive);
	if (inspector->route && inspector->hooks & HOOK_BIT(HOOK_DNAT))
		route_fill(inspector->route, burst, alive, inspector->needs);
	alive = pass_hook(inspector, HOOK_TRANSLATED, alive);
	if (inspector->route) {
		alive = route_packets(inspector->route, burst, alive, inspector->needs);
		note_egress(inspector, burst, inspector->tracked ? tracker->openers : 0);
	}
	alive = pass_hook(inspector, HOOK_FORWARD, alive);
	alive = pass_nat_hook(inspector, HOOK_SNAT, alive);
	pass_hook(inspector, HOOK_LATE, alive);
	if (inspector->tracked) {
		track_open_flows(tracker, burst);
		if (span & tracker->handshakes && inspector->worker)
			proxy_join(inspector->worker, span & tracker->handshakes);
		nat_rewrite(tracker, burst, span);
		if (span & tracker->tended && inspector->worker)
			proxy_watch(inspector->worker);
		stage_done(inspector->clock, STAGE_TRACK);
	}
	return span;
}

static void judge_later_fragment(struct inspector *inspector, unsigned packet,
				 const struct first_fragment *first)
{
	struct burst *burst = inspector->burst;

	burst->context[FIELD_STATE][packet] = first->state;
	burst->context[FIELD_STATUS][packet] = first->status;
	burst->context[FIELD_DIRECTION][packet] = first->direction;
	burst->context[FIELD_OUT][packet] = first->out;
	burst->context[FIELD_ZONE][packet] = first->zone;
	burst->context[FIELD_MARK][packet] = first->mark;
	burst->context[FIELD_FLOW_MARK][packet] = first->flow_mark;
	if (first->translated) {
		burst->keys[packet].dst = first->dst.lower;
		burst->keys6[packet].dst = first->dst;
	}
	dropped_as_fragment(inspector, packet, burst->verdicts[packet].rule);
}

/* A held fragment gets a burst of its own. What rules write to its frame goes nowhere. */
static struct verdict judge_held(void *user, void *handle, const struct header *header,
				 uint32_t length, struct verdict verdict)
{
	struct inspector *inspector = user;
	struct burst *const outer = inspector->burst;
	uint8_t blank[ETHER_BYTES + IPV6_BYTES] = {0};
	struct burst burst;

	if (!(inspector->needs & FIELD_BIT(FIELD_FRAGMENT)))
		return verdict;
	memset(&burst, 0, offsetof(struct burst, context));
	burst_add_header(&burst, header);
	burst.in = outer->in;
	burst.out = outer->out;
	burst.now = outer->now;
	burst.fragmented = PACKET(0);
	burst.fragments[0].start = 1;
	burst.handles[0] = handle;
	burst.frames[0] = (struct frame){blank, sizeof blank, length};
	burst.networks[0] = ETHER_BYTES;
	burst.verdicts[0] = verdict;
	inspector->burst = &burst;
	judge_later_fragment(inspector, 0, fragments_first(inspector->fragments));
	if (burst.verdicts[0].flags & VERDICT_LOG && inspector->log)
		inspector->log(inspector->user, 0, burst.verdicts[0].rule, &burst.verdicts[0]);
	inspector->burst = outer;
	return burst.verdicts[0];
}

static void decide_first_fragment(struct inspector *inspector, struct burst *burst, unsigned packet)
{
	struct first_fragment first = {.arrived = burst_wide_key(burst, packet)};

	if (burst->cut_short & PACKET(packet)) {
		burst->verdicts[packet] = verdict_drop(DROP_FRAGMENT_SHORT);
	} else {
		decide(inspector, burst, PACKET(packet));
		burst->verdicts[packet] = verdict_by_account(inspector, burst->verdicts[packet]);
		first = (struct first_fragment){
			.arrived = first.arrived,
			.state = burst_field(burst, packet, FIELD_STATE),
			.status = burst_field(burst, packet, FIELD_STATUS),
			.direction = burst_field(burst, packet, FIELD_DIRECTION),
			.out = burst_field(burst, packet, FIELD_OUT),
			.zone = burst_field(burst, packet, FIELD_ZONE),
			.mark = burst_field(burst, packet, FIELD_MARK),
			.flow_mark = burst_field(burst, packet, FIELD_FLOW_MARK),
		};
		if (inspector->tracked) {
			first.head = track_segment_head(&inspector->tracker, burst, packet);
			nat_note_first(&inspector->tracker, burst, packet, &first);
		}
	}
	fragments_lead(inspector->fragments, burst, packet, &first, inspector->generation,
		       judge_held, inspector);
}

/* Returns false if the fragment is held. */
static bool decide_later_fragment(struct inspector *inspector, struct burst *burst, unsigned packet)
{
	if (!fragments_follow(inspector->fragments, burst, packet, inspector->generation))
		return false;
	const struct first_fragment *first = fragments_first(inspector->fragments);

	if (first) {
		judge_later_fragment(inspector, packet, first);
		nat_rewrite_later(burst->frames[packet], first);
	}
	return true;
}

static bool decide_fragment(struct inspector *inspector, struct burst *burst, unsigned packet)
{
	if (fragments_overlap_first(inspector->fragments, burst, packet)) {
		burst->verdicts[packet] = verdict_drop(DROP_FRAGMENT_OVERLAP);
		return true;
	}
	if (burst->fragments[packet].start)
		return decide_later_fragment(inspector, burst, packet);
	decide_first_fragment(inspector, burst, packet);
	return true;
}

/* Before tracking, Linux calls every packet invalid. */
static void pass_early_rules(struct inspector *inspector, struct burst *burst)
{
	packet_set packets = (burst->ipv4 | burst->ipv6) & ~burst->cut_short;

	FOR_EACH_PACKET(packet, burst->fragmented)
		if (burst->fragments[packet].start)
			packets &= ~PACKET(packet);
	FOR_EACH_PACKET(packet, inspector->needs & FLOW_FIELDS ? packets : 0)
		burst->context[FIELD_STATE][packet] = STATE_INVALID;
	inspector->tracked = false;
	inspector->taken = packets & ~pass_hook(inspector, HOOK_EARLY, packets);
	inspector->tracker.skipped |= inspector->taken;
}

static void take_burst(struct inspector *inspector, struct burst *burst)
{
	inspector->burst = burst;
	inspector->undecided = first_packets(burst->count);
	inspector->taken = inspector->tracker.skipped = inspector->tracker.zoned = 0;
	inspector->tracker.wants_ftp = inspector->tracker.wants_tftp = 0;
	inspector->needs = matcher_needs(inspector->matcher);
	inspector->hooks = matcher_hooks(inspector->matcher);
	inspector->tracker.strict = operations_are_strict(inspector->operations);
	if (inspector->needs & FLOW_FIELDS || inspector->tracker.alters)
		inspector->needs |= FIELD_BIT(FIELD_STATE);
	burst_fill(burst, inspector->needs);
}

void inspect_start(struct inspector *inspector, struct burst *burst)
{
	take_burst(inspector, burst);
	if (inspector->route)
		route_fill(inspector->route, burst, burst->ipv4 | burst->ipv6, inspector->needs);
	if (inspector->hooks & HOOK_BIT(HOOK_EARLY))
		pass_early_rules(inspector, burst);
	if (inspector->needs & FLOW_FIELDS)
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

/* A box that cannot speak is worse than a flow that is missing, so a full table stops nothing. */
bool inspect_own_packet(struct inspector *inspector, struct burst *burst)
{
	const struct verdict pass = {.rule = RULE_NONE, .action = ACTION_FORWARD};
	struct route_stage *route = inspector->route;

	burst->verdicts[0] = pass;
	take_burst(inspector, burst);
	if (!(inspector->needs & FLOW_FIELDS) || !(burst->ipv4 | burst->ipv6))
		return true;
	inspector->hooks = 0;
	inspector->route = NULL;
	track_prefetch(&inspector->tracker, burst);
	bool decided = inspect_next(inspector, burst);

	inspector->route = route;
	if (burst->verdicts[0].action == ACTION_DROP &&
	    verdict_reason(burst->verdicts[0]) == DROP_FLOW_TABLE_FULL)
		burst->verdicts[0] = pass;
	return decided;
}

void inspect_tick(struct inspector *inspector, uint64_t now)
{
	fragments_expire(inspector->fragments, now);
	if (!inspector->tracker.table)
		return;
	track_age(&inspector->tracker, now);
	if (inspector->router)
		nat_follow_addresses(&inspector->tracker, inspector->router);
}
