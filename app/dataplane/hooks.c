/* Runs the rules of one hook over packets, with their operations, logs and counters. */
#include "dataplane/inspect.h"
#include "dataplane/route/stage.h"
#include "dataplane/stages.h"
#include "dataplane/trace.h"

static enum outcome operate(void *user, unsigned packet, struct verdict rule)
{
	struct inspector *inspector = user;

	return operations_run(inspector, inspector->burst, packet, rule.rule);
}

static void prefetch(void *user, unsigned packet, uint32_t rule)
{
	struct inspector *inspector = user;

	operations_prefetch(inspector, inspector->burst, packet, rule);
}

static void log_on_the_way(void *user, unsigned packet, struct verdict rule)
{
	struct inspector *inspector = user;

	if (inspector->log)
		inspector->log(inspector->user, packet, rule.rule, NULL);
}

/* For a verdict that will not be the packet's last. */
static void account_for(struct inspector *inspector, unsigned packet, struct verdict verdict)
{
	if (verdict.rule >= RULE_NONE)
		return;
	if (inspector->counters)
		traffic_add(&inspector->counters[verdict.rule], 1,
			    inspector->burst->frames[packet].length);
	if (verdict.flags & VERDICT_LOG && inspector->log)
		inspector->log(inspector->user, packet, verdict.rule, &verdict);
}

static void classify(struct inspector *inspector, enum hook hook, packet_set packets,
		     const struct matcher_calls *calls, struct verdict verdicts[BURST])
{
	if (inspector->traced)
		trace_classify(inspector, hook, packets, calls, verdicts);
	else
		matcher_classify(inspector->matcher, hook, inspector->burst, packets, calls,
				 verdicts);
}

packet_set pass_hook(struct inspector *inspector, enum hook hook, packet_set packets)
{
	const struct matcher_calls calls = {operate,	       prefetch,
					    log_on_the_way,    inspector->counters,
					    .user = inspector, .streaks = inspector->streaks[hook]};
	struct burst *burst = inspector->burst;
	struct verdict verdicts[BURST], earlier[BURST];

	if (!packets || !(inspector->hooks & HOOK_BIT(hook)))
		return packets;
	if (hook == HOOK_FORWARD) {
		classify(inspector, hook, packets, &calls, burst->verdicts);
		stage_done(inspector->clock, STAGE_CLASSIFY);
		/* Only a later hook needs to know. */
		if (inspector->hooks < HOOK_BIT(HOOK_FORWARD + 1))
			return packets;
		FOR_EACH_PACKET(packet, packets)
			packets ^= (packet_set)(burst->verdicts[packet].action == ACTION_DROP)
				   << packet;
		return packets;
	}
	/* An operator may write into the burst. */
	FOR_EACH_PACKET(packet, hook > HOOK_FORWARD ? packets : 0)
		earlier[packet] = burst->verdicts[packet];
	classify(inspector, hook, packets, &calls, verdicts);
	FOR_EACH_PACKET(packet, packets) {
		bool stops = verdicts[packet].action == ACTION_DROP;

		if (!stops || hook > HOOK_FORWARD)
			account_for(inspector, packet, stops ? earlier[packet] : verdicts[packet]);
		if (stops || hook > HOOK_FORWARD)
			burst->verdicts[packet] = stops ? verdicts[packet] : earlier[packet];
		packets ^= (packet_set)stops << packet;
	}
	stage_done(inspector->clock, STAGE_CLASSIFY);
	return packets;
}

struct later_fragment {
	struct inspector *inspector;
	uint32_t first_rule;
};

static enum outcome operate_on_fragment(void *user, unsigned packet, struct verdict rule)
{
	const struct later_fragment *fragment = user;

	if (rule.flags & VERDICT_FRAGMENT_RULE)
		return operate(fragment->inspector, packet, rule);
	return rule.rule == fragment->first_rule ? OUTCOME_PASSES : OUTCOME_FAILS;
}

static void log_fragment(void *user, unsigned packet, struct verdict rule)
{
	if (rule.flags & VERDICT_FRAGMENT_RULE)
		log_on_the_way(((struct later_fragment *)user)->inspector, packet, rule);
}

bool dropped_as_fragment(struct inspector *inspector, unsigned packet, uint32_t first_rule)
{
	struct later_fragment fragment = {inspector, first_rule};
	const struct matcher_calls calls = {operate_on_fragment, .log = log_fragment,
					    .user = &fragment};
	unsigned hooks = inspector->hooks & ~HOOK_BIT(HOOK_DNAT) & ~HOOK_BIT(HOOK_SNAT);
	struct verdict verdicts[BURST];

	if (inspector->router && route_takes_for_box(inspector->router, inspector->burst, packet))
		hooks &= HOOK_BIT(HOOK_FORWARD) - 1;
	inspector->tracked = false;
	for (; hooks && inspector->needs & FIELD_BIT(FIELD_FRAGMENT); hooks &= hooks - 1) {
		matcher_classify(inspector->matcher, __builtin_ctz(hooks), inspector->burst,
				 PACKET(packet), &calls, verdicts);
		if (verdicts[packet].action == ACTION_DROP &&
		    verdicts[packet].flags & VERDICT_FRAGMENT_RULE) {
			inspector->burst->verdicts[packet] = verdicts[packet];
			return true;
		}
	}
	return false;
}
