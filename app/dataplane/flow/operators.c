/* The operations that ask about a flow, cap flows, or give one a helper. */
#include "dataplane/inspect.h"

static enum outcome run_max_flows(struct inspector *inspector, struct burst *burst, unsigned packet,
				  const struct operation *operation, void *state)
{
	struct tracker *tracker = &inspector->tracker;
	uint64_t identity = tracker->rule_identities ? tracker->rule_identities[inspector->rule]
						     : inspector->rule;

	(void)burst, (void)state;
	if (inspector->tracked && tracker->openers & PACKET(packet) &&
	    track_count(tracker, packet, identity) > operation->flows)
		track_refuse(tracker, packet, DROP_MAX_FLOWS);
	return OUTCOME_PASSES;
}

/* It may stand ahead of tracking, so it only notes the wish. */
static enum outcome run_helper(struct inspector *inspector, struct burst *burst, unsigned packet,
			       const struct operation *operation, void *state)
{
	field_value proto = burst_field(burst, packet, FIELD_PROTO);

	(void)state;
	if (operation->helper == HELPER_FTP && proto == IPPROTO_TCP)
		inspector->tracker.wants_ftp |= PACKET(packet);
	if (operation->helper == HELPER_TFTP && proto == IPPROTO_UDP)
		inspector->tracker.wants_tftp |= PACKET(packet);
	return OUTCOME_PASSES;
}

static bool is_within(const struct pool_range *range, enum family family,
		      struct weir_address6 address, uint16_t port)
{
	return (!range->has_addresses ||
		(range->family == family && range->low <= address6_unpack(address) &&
		 address6_unpack(address) <= range->high)) &&
	       (!range->has_ports || (range->low_port <= port && port <= range->high_port));
}

static enum outcome run_tuple(struct inspector *inspector, struct burst *burst, unsigned packet,
			      const struct operation *operation, void *state)
{
	struct weir_key6 original, translated;

	(void)state;
	if (!inspector->tracked ||
	    !track_tuples(&inspector->tracker, packet, &original, &translated))
		return OUTCOME_FAILS;
	const struct {
		struct weir_address6 address;
		uint16_t port;
	} ends[] = {
		[TUPLE_ORIGINAL_SRC] = {original.src, original.src_port},
		[TUPLE_ORIGINAL_DST] = {original.dst, original.dst_port},
		[TUPLE_REPLY_SRC] = {translated.dst, translated.dst_port},
		[TUPLE_REPLY_DST] = {translated.src, translated.src_port},
		[TUPLE_PROTOCOL] = {.port = original.proto},
	};

	return is_within(&operation->tuple.range, burst_family(burst, packet),
			 ends[operation->tuple.end].address, ends[operation->tuple.end].port)
		       ? OUTCOME_PASSES
		       : OUTCOME_FAILS;
}

const struct operator_row max_flows_operator = {.run = run_max_flows};
const struct operator_row helper_operator = {.run = run_helper};
const struct operator_row tuple_operator = {.run = run_tuple};
