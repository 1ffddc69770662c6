#include "daemon/monitor/trace_report.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "dataplane/flow/flows.h"
#include "packet/names.h"

static const char *const stages[HOOK_COUNT] = {
	[HOOK_EARLY] = "early",	    [HOOK_TRACKED] = "tracked",
	[HOOK_DNAT] = "dnat",	    [HOOK_TRANSLATED] = "translated",
	[HOOK_FORWARD] = "forward", [HOOK_SNAT] = "snat",
	[HOOK_LATE] = "late",
};

static json_t *interface_name(const struct flatten_options *names, unsigned index)
{
	return protocol_text(index < names->port_count ? names->ports[index] : NULL);
}

static const char *action_name(struct verdict verdict)
{
	return verdict.action == ACTION_DROP	? "drop"
	       : verdict.action == ACTION_QUEUE ? "queue"
						: "forward";
}

/* `source`, and for a rule its text as `rule`. */
static json_t *describe_cause(const struct edition *edition, struct verdict verdict)
{
	struct rule_view view;

	if (verdict.rule == RULE_DEFAULT)
		return json_pack("{s:s}", "source", "default");
	if (verdict.rule == RULE_NONE)
		return json_pack("{s:n}", "source");
	if (!edition || !edition_rule(edition, verdict.rule, &view))
		return json_pack("{s:o}", "source",
				 json_sprintf("rule %u of earlier rules", verdict.rule));
	return json_pack("{s:o, s:o}", "source", describe_source(&view), "rule",
			 protocol_text(view.text + strspn(view.text, " \t")));
}

static json_t *describe_step(const struct trace_step *step, const struct edition *edition)
{
	const char *result = step->event == TRACE_PASSES	   ? "continue"
			     : step->event == TRACE_FAILS	   ? "test fails"
			     : step->hook == HOOK_FORWARD	   ? action_name(step->verdict)
			     : step->verdict.action == ACTION_DROP ? "drop"
								   : "accept";

	return describe_join(json_pack("{s:s, s:s}", "stage", stages[step->hook], "result", result),
			     describe_cause(edition, step->verdict));
}

static json_t *describe_tracking(const struct trace_record *record)
{
	unsigned state = record->state;

	return json_pack("{s:s, s:s}", "stage", "track", "result",
			 name_of(field_rows[FIELD_STATE].names, state, state));
}

static json_t *describe_steps(const struct trace_record *record, const struct edition *edition)
{
	unsigned count = record->step_count < TRACE_STEPS ? record->step_count : TRACE_STEPS;
	bool tracking_due = record->is_tracked, failed = false;
	json_t *steps = json_array();
	char tuple[FLOW_TUPLE_TEXT];

	for (unsigned i = 0; i <= count; i++) {
		if (tracking_due && (i == count || record->steps[i].hook != HOOK_EARLY)) {
			failed |= json_array_append_new(steps, describe_tracking(record)) != 0;
			tracking_due = false;
		}
		if (i < count)
			failed |= json_array_append_new(
					  steps, describe_step(&record->steps[i], edition)) != 0;
	}
	if (record->step_count > count)
		failed |= json_array_append_new(
				  steps, json_pack("{s:s, s:o}", "stage", "...", "result",
						   json_sprintf("%u more steps",
								record->step_count - count))) != 0;
	if (record->is_translated) {
		flow_tuple_text(record->arrived.family, &record->translated, tuple);
		failed |= json_array_append_new(steps, json_pack("{s:s, s:s}", "stage", "rewrite",
								 "result", tuple)) != 0;
	}
	if (!failed)
		return steps;
	json_decref(steps);
	return NULL;
}

/* In the form that `explain` reads. */
static json_t *describe_packet(const struct trace_record *record)
{
	char text[512] = "not an IP packet";
	FILE *out = record->is_ip ? fmemopen(text, sizeof text, "w") : NULL;

	if (!record->is_ip)
		return json_string(text);
	if (!out)
		return NULL;
	print_header(out, &record->arrived, &(struct intern){0},
		     FIELD_BIT(FIELD_TCP_FLAGS) | FIELD_BIT(FIELD_ICMP) |
			     FIELD_BIT(FIELD_FRAGMENT) |
			     (record->arrived.context[FIELD_VLAN] ? FIELD_BIT(FIELD_VLAN) : 0));
	return fclose(out) ? NULL : json_string(text);
}

static json_t *describe_frame(const struct trace_record *record)
{
	static const char digits[] = "0123456789abcdef";
	char text[2 * sizeof record->frame];

	for (size_t i = 0; i < record->captured; i++) {
		text[2 * i] = digits[record->frame[i] >> 4];
		text[2 * i + 1] = digits[record->frame[i] & 15];
	}
	return json_stringn_nocheck(text, 2 * (size_t)record->captured);
}

static json_t *describe_end(const struct trace_record *record, const struct edition *edition,
			    const struct flatten_options *names)
{
	struct verdict verdict = record->verdict;

	if (record->is_held)
		return json_pack("{s:s}", "verdict", "held");
	return describe_join(
		verdict.action == ACTION_DROP
			? json_pack("{s:s, s:s}", "verdict", "drop", "reason",
				    drop_reason_name(verdict_reason(verdict)))
			: json_pack("{s:s, s:o}", "verdict", action_name(verdict), "out",
				    interface_name(names, verdict.action == ACTION_FORWARD_OUT
								  ? verdict.target
								  : record->out)),
		describe_cause(edition, verdict));
}

json_t *trace_report(const struct trace_record *record, const struct edition *edition,
		     const struct flatten_options *names, bool with_frame)
{
	double time = journal_clock() - clock_seconds() + (double)record->time / SECOND;
	json_t *report = json_pack("{s:I, s:i, s:o, s:o, s:I, s:o}", "microseconds",
				   (json_int_t)(time * 1e6), "worker", record->worker, "in",
				   interface_name(names, record->in), "packet",
				   describe_packet(record), "length", (json_int_t)record->length,
				   "steps", describe_steps(record, edition));

	if (with_frame)
		report = describe_join(report, json_pack("{s:o}", "frame", describe_frame(record)));
	return describe_join(report, describe_end(record, edition, names));
}
