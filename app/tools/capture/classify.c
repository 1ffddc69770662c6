#include "tools/capture/classify.h"

#include <stdlib.h>
#include <sys/param.h>

#include "base/vector.h"
#include "dataplane/inspect.h"
#include "dataplane/route/stage.h"
#include "packet/parse.h"
#include "packet/wire.h"
#include "tools/capture/reader.h"

struct awaited {
	bool known;
	struct capture_result result;
};

struct replay {
	const struct capture_job *job;
	struct stores *stores;
	struct operations *operations;
	struct inspector inspector;
	struct route_stage route;
	struct burst burst;
	/* Results wait here behind a held fragment. A packet's handle is its number in the file. */
	VECTOR(struct awaited) outcomes;
	size_t first_number, reported;
};

static void settle(void *user, void *handle, uint16_t in, struct verdict verdict)
{
	struct replay *replay = user;
	struct awaited *outcome = &replay->outcomes.items[(uintptr_t)handle - replay->first_number];
	struct capture_result *result = &outcome->result;

	(void)in;
	outcome->known = true;
	*result = (struct capture_result){.action = verdict.action, .rule = verdict.rule};
	if (verdict.flags & VERDICT_HAS_REASON || verdict.rule == RULE_DEFAULT)
		result->reason = drop_reason_name(verdict_reason(verdict));
	else if (verdict.rule != RULE_NONE)
		result->by_rule = true;
	else if (replay->burst.ipv4 | replay->burst.ipv6)
		result->reason = REASON_HOST;
	else {
		uint32_t offset;
		uint16_t type;

		parse_link(&replay->burst.frames[0], &type, &offset);
		result->reason = type == TYPE_ARP ? "arp" : drop_reason_name(DROP_NON_IP);
	}
}

/* It reads the frame again, so that it shows what would really be sent. */
static void show_nat(const struct replay *replay, struct capture_result *result)
{
	const struct burst *burst = &replay->burst;
	const struct frame *frame = &burst->frames[0];
	unsigned offset = burst->networks[0];
	struct ip_packet ip;

	if (result->action == ACTION_DROP || !replay->inspector.tracker.translated ||
	    ip_parse((struct frame){frame->bytes + offset, frame->readable - offset,
				    frame->length - offset},
		     burst_family(burst, 0), &ip) != IP_VALID)
		return;
	if (is_icmp(ip.family, ip.key.proto) && replay->inspector.tracker.roles[0] != ROLE_ERROR)
		ip.key.src_port = read16(burst_transport(burst, 0) + 4);
	flow_tuple_text(ip.family, &ip.key, result->translation);
}

static void report_settled(struct replay *replay)
{
	struct awaited *outcomes = replay->outcomes.items;

	for (; replay->reported < replay->outcomes.count && outcomes[replay->reported].known;
	     replay->reported++)
		replay->job->report(replay->job->user, &outcomes[replay->reported].result);
	size_t left = replay->outcomes.count - replay->reported;

	if (!replay->reported || replay->reported < left)
		return;
	memmove(outcomes, outcomes + replay->reported, left * sizeof *outcomes);
	replay->first_number += replay->reported;
	replay->outcomes.count = left;
	replay->reported = 0;
}

/* Each packet is a burst of its own, since each has its own time. */
static bool replay_packet(struct replay *replay, const struct captured *packet, struct error *error)
{
	struct inspector *inspector = &replay->inspector;
	struct burst *burst = &replay->burst;

	burst->handles[0] = (void *)(uintptr_t)(replay->first_number + replay->outcomes.count);
	if (!vector_push(&replay->outcomes, (struct awaited){0}))
		return fail_no_memory(error);
	burst->frames[0] = packet->frame;
	burst->now = MAX(burst->now, packet->time);
	inspect_tick(inspector, burst->now);
	parse_burst(burst, &replay->job->non_ip);
	route_stage_start(&replay->route, 0);
	inspect_start(inspector, burst);
	if (inspect_next(inspector, burst)) {
		settle(replay, burst->handles[0], burst->in, burst->verdicts[0]);
		if (replay->job->shows_nat)
			show_nat(replay,
				 &replay->outcomes.items[replay->outcomes.count - 1].result);
	}
	report_settled(replay);
	return true;
}

static bool set_up(struct replay *replay, const struct capture_job *job, struct error *error)
{
	struct inspector *inspector = &replay->inspector;

	replay->job = job;
	replay->burst.count = 1;
	replay->burst.in = job->in;
	replay->burst.out = job->out;
	inspector->matcher = job->ruleset->matcher;
	inspector->router = replay->route.router = job->router;
	inspector->route = job->router ? &replay->route : NULL;
	replay->stores = stores_new();
	inspector->fragments = fragment_table_new(settle, replay);
	if (!inspector->fragments || !replay->stores)
		return fail_no_memory(error);
	inspector->operations = replay->operations = operations_new(
		job->ruleset->policy->rules.count,
		&(struct opening){.worker_count = 1, .stores = replay->stores}, error);
	if (!replay->operations || !operations_open_all(replay->operations, job->ruleset, error))
		return false;
	if (!(matcher_needs(inspector->matcher) & FLOW_FIELDS))
		return true;
	inspector->tracker.offline = true;
	inspector->tracker.table = flow_table_new(
		&(struct flow_settings){.workers = 1, .node = -1, .timeouts = job->timeouts},
		error);
	return inspector->tracker.table != NULL;
}

bool capture_classify(const struct capture_job *job, struct error *error)
{
	struct capture *capture = capture_open(job->path, error);
	enum capture_status status = CAPTURE_ERROR;
	struct replay replay = {0};
	struct captured packet;

	if (capture && set_up(&replay, job, error)) {
		do
			status = capture_read(capture, &packet, error);
		while (status == CAPTURE_PACKET && replay_packet(&replay, &packet, error));
		fragments_expire(replay.inspector.fragments, UINT64_MAX);
		report_settled(&replay);
	}
	free(replay.outcomes.items);
	flow_table_free(replay.inspector.tracker.table);
	operations_free(replay.operations);
	stores_free(replay.stores);
	fragment_table_free(replay.inspector.fragments);
	capture_close(capture);
	return status == CAPTURE_END;
}
