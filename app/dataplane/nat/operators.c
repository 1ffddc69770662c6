/* The operations that choose a flow's translation and helper, and clamp-mss. */
#include <sys/param.h>

#include "dataplane/inspect.h"
#include "dataplane/nat/edit.h"
#include "dataplane/route/router.h"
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

/* Offline, the box may have no addresses to go by. The packet then keeps its own. */
static bool take_box_address(struct inspector *inspector, struct burst *burst, unsigned packet,
			     enum field interface, struct weir_address6 toward,
			     struct weir_address6 *address)
{
	field_value found;

	if (!inspector->router)
		return true;
	if (!router_address(inspector->router, burst_field(burst, packet, interface),
			    burst_family(burst, packet), address6_unpack(toward), &found)) {
		track_refuse(&inspector->tracker, packet, DROP_UNTRANSLATABLE);
		return false;
	}
	*address = address6_pack(found);
	return true;
}

static enum outcome run_redirect(struct inspector *inspector, struct burst *burst, unsigned packet,
				 const struct operation *operation, void *state)
{
	struct weir_key6 *target = target_of(inspector, burst, packet, operation);

	(void)state;
	if (target &&
	    take_box_address(inspector, burst, packet, FIELD_IN, target->src, &target->dst))
		finish_destination(&inspector->tracker, packet, operation, target);
	return OUTCOME_PASSES;
}

static enum outcome run_masquerade(struct inspector *inspector, struct burst *burst,
				   unsigned packet, const struct operation *operation, void *state)
{
	struct weir_key6 *target = target_of(inspector, burst, packet, operation);

	(void)state;
	if (target &&
	    take_box_address(inspector, burst, packet, FIELD_OUT, target->dst, &target->src))
		finish_source(&inspector->tracker, packet, operation, FLOW_MASQUERADE);
	return OUTCOME_PASSES;
}

static unsigned route_mss(const struct router *router, enum family family,
			  const struct weir_key6 *key)
{
	unsigned there = router ? router_mtu(router, family, address6_unpack(key->dst)) : 0;
	unsigned back = router ? router_mtu(router, family, address6_unpack(key->src)) : 0;
	unsigned mtu = there && back ? MIN(there, back) : there | back;
	unsigned headers = TCP_BYTES + (family == FAMILY_IPV6 ? IPV6_BYTES : IPV4_BYTES);

	return mtu > headers ? mtu - headers : UINT16_MAX;
}

static enum outcome run_clamp_mss(struct inspector *inspector, struct burst *burst, unsigned packet,
				  const struct operation *operation, void *state)
{
	struct weir_key6 key = burst_wide_key(burst, packet);

	(void)state;
	if (key.proto != IPPROTO_TCP || !(burst_field(burst, packet, FIELD_TCP_FLAGS) & FLAG_SYN))
		return OUTCOME_PASSES;
	uint16_t mss = operation->mss
			       ? operation->mss
			       : route_mss(inspector->router, burst_family(burst, packet), &key);

	clamp_mss(burst, packet, mss);
	burst->context[FIELD_MSS][packet] = MIN(burst->context[FIELD_MSS][packet], mss);
	return OUTCOME_PASSES;
}

const struct operator_row dnat_operator = {.run = run_dnat};
const struct operator_row redirect_operator = {.run = run_redirect};
const struct operator_row snat_operator = {.run = run_snat};
const struct operator_row masquerade_operator = {.run = run_masquerade};
const struct operator_row clamp_mss_operator = {.run = run_clamp_mss};
