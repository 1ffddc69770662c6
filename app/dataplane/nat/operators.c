/* The operations that choose a flow's translation and helper, and clamp-mss. */
#include <sys/param.h>

#include "dataplane/inspect.h"
#include "dataplane/nat/edit.h"
#include "rules/model/pool.h"

static struct weir_address6 from_pool(const struct operation *operation,
				      const struct weir_key6 *tuple)
{
	return address6_pack(
		pool_address(operation, address6_unpack(tuple->src), address6_unpack(tuple->dst)));
}

/* NULL for a packet that the operation does not apply to. */
static struct weir_key6 *target_of(struct inspector *inspector, const struct burst *burst,
				   unsigned packet, const struct operation *operation)
{
	struct tracker *tracker = &inspector->tracker;
	const struct pool_range *pool = &operation->nat.pool;

	if (!(tracker->openers & PACKET(packet)) ||
	    (pool->has_addresses && pool->family != burst_family(burst, packet)))
		return NULL;
	tracker->births[packet].flags |= operation->nat.logged ? FLOW_LOGGED : 0;
	return track_target(tracker, packet);
}

static void finish_destination(struct tracker *tracker, unsigned packet,
			       const struct operation *operation, struct weir_key6 *target)
{
	const struct pool_range *pool = &operation->nat.pool;
	uint32_t count = pool->high_port - pool->low_port + 1;
	struct weir_key6 own = flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);

	if (pool->has_ports && protocols[target->proto].has_ports &&
	    (operation->nat.random || (uint32_t)(target->dst_port - pool->low_port) >= count))
		target->dst_port = pool->low_port + (uint32_t)tracker->hashes[packet] % count;
	if (!same_destination(&own, target))
		tracker->births[packet].flags |= FLOW_DNAT;
}

static void finish_source(struct tracker *tracker, unsigned packet,
			  const struct operation *operation, unsigned flags)
{
	const struct pool_range *pool = &operation->nat.pool;
	struct birth *birth = &tracker->births[packet];

	birth->flags |= FLOW_SNAT | flags;
	birth->random_port = operation->nat.random;
	if (pool->has_ports) {
		birth->low_port = pool->low_port;
		birth->high_port = pool->high_port;
	}
	if (pool->has_ports || operation->nat.random)
		track_choose_port(tracker, packet);
}

static enum outcome run_dnat(struct inspector *inspector, struct burst *burst, unsigned packet,
			     const struct operation *operation, void *state)
{
	struct weir_key6 *target = target_of(inspector, burst, packet, operation);

	(void)state;
	if (!target)
		return OUTCOME_PASSES;
	target->dst = from_pool(operation, target);
	finish_destination(&inspector->tracker, packet, operation, target);
	return OUTCOME_PASSES;
}

static enum outcome run_snat(struct inspector *inspector, struct burst *burst, unsigned packet,
			     const struct operation *operation, void *state)
{
	struct weir_key6 *target = target_of(inspector, burst, packet, operation);

	(void)state;
	if (!target)
		return OUTCOME_PASSES;
	target->src = from_pool(operation, target);
	finish_source(&inspector->tracker, packet, operation, 0);
	return OUTCOME_PASSES;
}

/* Without the box's addresses to go by, the packet keeps its own. */
static enum outcome run_keep(struct inspector *inspector, struct burst *burst, unsigned packet,
			     const struct operation *operation, void *state)
{
	(void)inspector, (void)burst, (void)packet, (void)operation, (void)state;
	return OUTCOME_PASSES;
}

static enum outcome run_clamp_mss(struct inspector *inspector, struct burst *burst, unsigned packet,
				  const struct operation *operation, void *state)
{
	struct weir_key6 key = burst_wide_key(burst, packet);

	(void)inspector, (void)state;
	if (key.proto != IPPROTO_TCP || !(burst_field(burst, packet, FIELD_TCP_FLAGS) & FLAG_SYN))
		return OUTCOME_PASSES;
	uint16_t mss = operation->mss ? operation->mss : UINT16_MAX;

	clamp_mss(burst, packet, mss);
	burst->context[FIELD_MSS][packet] = MIN(burst->context[FIELD_MSS][packet], mss);
	return OUTCOME_PASSES;
}

const struct operator_row dnat_operator = {.run = run_dnat};
const struct operator_row redirect_operator = {.run = run_keep};
const struct operator_row snat_operator = {.run = run_snat};
const struct operator_row masquerade_operator = {.run = run_keep};
const struct operator_row clamp_mss_operator = {.run = run_clamp_mss};
