#include "dataplane/trace.h"

#include <string.h>

static packet_set filter_packets(const struct tracer *trace, struct burst *burst)
{
	packet_set packets = burst->ipv4 | burst->ipv6;
	struct verdict verdicts[BURST];

	if (!trace->filter)
		return first_packets(burst->count);
	burst_fill(burst, matcher_needs(trace->filter));
	matcher_classify(trace->filter, HOOK_FORWARD, burst, packets, NULL, verdicts);
	FOR_EACH_PACKET(packet, packets)
		packets ^= (packet_set)(verdicts[packet].action == ACTION_DROP) << packet;
	return packets;
}

void trace_claim(struct inspector *inspector, struct burst *burst, unsigned worker)
{
	struct tracer *trace = inspector->trace;

	/* The count orders nothing: each record has a flag of its own. */
	if (atomic_load_explicit(&trace->claimed, memory_order_relaxed) >= trace->capacity)
		return;
	FOR_EACH_PACKET(packet, filter_packets(trace, burst)) {
		unsigned number =
			atomic_fetch_add_explicit(&trace->claimed, 1, memory_order_relaxed);
		const struct frame *frame = &burst->frames[packet];

		if (number >= trace->capacity)
			return;
		struct trace_record *record = inspector->records[packet] = &trace->records[number];

		inspector->traced |= PACKET(packet);
		record->is_ip = (burst->ipv4 | burst->ipv6) & PACKET(packet);
		record->in = record->is_ip ? burst_field(burst, packet, FIELD_IN) : burst->in;
		record->worker = worker;
		record->time = burst->now;
		record->generation = inspector->generation;
		record->length = frame->length;
		record->captured =
			frame->readable < HEADER_WINDOW ? frame->readable : HEADER_WINDOW;
		memcpy(record->frame, frame->bytes, record->captured);
		if (record->is_ip)
			burst_get_header(burst, packet, &record->arrived);
	}
}

static void conclude(const struct inspector *inspector, const struct burst *burst, unsigned packet)
{
	struct trace_record *record = inspector->records[packet];

	record->verdict = burst->verdicts[packet];
	record->out = record->is_ip ? burst_field(burst, packet, FIELD_OUT) : burst->out;
	record->is_tracked = record->is_ip && inspector->needs & FLOW_FIELDS &&
			     !(inspector->taken & PACKET(packet));
	record->is_translated = record->is_tracked && record->verdict.action != ACTION_DROP &&
				inspector->tracker.translated & PACKET(packet);
	if (record->is_tracked)
		record->state = burst_field(burst, packet, FIELD_STATE);
	if (record->is_translated)
		record->translated = inspector->tracker.targets[packet];
}

void trace_finish(struct inspector *inspector, const struct burst *burst, packet_set packets)
{
	FOR_EACH_PACKET(packet, packets) {
		inspector->records[packet]->is_held = !burst;
		if (burst)
			conclude(inspector, burst, packet);
		atomic_store_explicit(&inspector->records[packet]->done, true,
				      memory_order_release);
	}
	inspector->traced &= ~packets;
}

/* Stands between the matcher and the calls that it would have made. */
struct witness {
	struct inspector *inspector;
	const struct matcher_calls *calls;
	enum hook hook;
};

static void note(const struct witness *witness, unsigned packet, enum trace_event event,
		 struct verdict verdict)
{
	if (!(witness->inspector->traced & PACKET(packet)))
		return;
	struct trace_record *record = witness->inspector->records[packet];

	if (record->step_count < TRACE_STEPS)
		record->steps[record->step_count] =
			(struct trace_step){witness->hook, event, verdict};
	record->step_count++;
}

static enum outcome operate(void *user, unsigned packet, struct verdict rule)
{
	const struct witness *witness = user;
	enum outcome outcome = witness->calls->operate(witness->calls->user, packet, rule);

	if (outcome == OUTCOME_FAILS)
		note(witness, packet, TRACE_FAILS, rule);
	return outcome;
}

static void log_on_the_way(void *user, unsigned packet, struct verdict rule)
{
	const struct matcher_calls *calls = ((const struct witness *)user)->calls;

	calls->log(calls->user, packet, rule);
}

static void count(void *user, unsigned packet, uint32_t rule)
{
	const struct witness *witness = user;

	if (witness->calls->counters)
		traffic_add(&witness->calls->counters[rule], 1,
			    witness->inspector->burst->frames[packet].length);
	note(witness, packet, TRACE_PASSES, (struct verdict){.rule = rule});
}

void trace_classify(struct inspector *inspector, enum hook hook, packet_set packets,
		    const struct matcher_calls *calls, struct verdict verdicts[BURST])
{
	struct witness witness = {inspector, calls, hook};
	const struct matcher_calls own = {operate, .log = log_on_the_way, .count = count,
					  .user = &witness};

	matcher_classify(inspector->matcher, hook, inspector->burst, packets, &own, verdicts);
	FOR_EACH_PACKET(packet, packets)
		note(&witness, packet, TRACE_DECIDES, verdicts[packet]);
}
