/* What rules do with dynamic sets: test, add, remove, and iptables' `recent`. */
#include <stdlib.h>

#include "dataplane/inspect.h"
#include "dataplane/meter/sets.h"

static bool open_set(const struct opening *opening, const struct operation *operation, void **state,
		     struct error *error)
{
	struct set_hold *hold = malloc(sizeof *hold);

	if (!hold)
		return fail_no_memory(error);
	if (!set_hold_for(opening, operation, hold, error)) {
		free(hold);
		return false;
	}
	*state = hold;
	return true;
}

static void close_set(void *state)
{
	set_release(state);
	free(state);
}

static void prefetch(struct inspector *inspector, struct burst *burst, unsigned packet,
		     const struct operation *operation, void *state)
{
	const struct ledger *ledger = &((struct set_hold *)state)->set->ledger;

	(void)inspector;
	ledger_prefetch(ledger, key_hash(ledger, set_selector(operation), burst, packet));
}

static enum outcome run_member(struct inspector *inspector, struct burst *burst, unsigned packet,
			       const struct operation *operation, void *state)
{
	const struct dynamic_set *set = ((struct set_hold *)state)->set;
	const struct selector *selector = &operation->per;
	enum family family = burst_family(burst, packet);
	struct ledger_entry entry;

	(void)inspector;
	if (dynamic_set_find_hash(set, key_hash(&set->ledger, selector, burst, packet), burst->now,
				  &entry))
		return OUTCOME_PASSES;
	if (!selects_one_address(selector) ||
	    !(selector->host_bits[0][family] || dynamic_set_has_prefixes(set, family)))
		return OUTCOME_FAILS;
	return (enum outcome)dynamic_set_has_address(
		set, family,
		network_of(selected_address(selector, burst, packet),
			   selector->host_bits[0][family]),
		burst->now);
}

static enum outcome run_add(struct inspector *inspector, struct burst *burst, unsigned packet,
			    const struct operation *operation, void *state)
{
	const struct set_hold *hold = state;
	uint32_t timeout = operation->timeout ? operation->timeout : hold->timeout;
	struct key key;

	key_of_packet(&operation->per, burst, packet, &key);
	dynamic_set_add(hold->set, &key, set_end(burst->now, timeout),
			operation->keeps_time ? ADD_IF_ABSENT : ADD_OR_EXTEND, burst->now,
			inspector->tracker.user);
	return OUTCOME_PASSES;
}

static enum outcome run_remove(struct inspector *inspector, struct burst *burst, unsigned packet,
			       const struct operation *operation, void *state)
{
	struct key key;

	(void)inspector;
	key_of_packet(&operation->per, burst, packet, &key);
	dynamic_set_remove(((struct set_hold *)state)->set, &key, burst->now);
	return OUTCOME_PASSES;
}

/* As in Linux, an update notes the packet if its whole test passes, negated or not. */
static enum outcome run_recent(struct inspector *inspector, struct burst *burst, unsigned packet,
			       const struct operation *operation, void *state)
{
	const struct set_hold *hold = state;
	enum recent_mode mode = operation->recent.mode;
	bool passes = true, notes = mode == RECENT_SET;
	struct ledger_entry entry;
	struct key key;

	key_of_packet(set_selector(operation), burst, packet, &key);
	if (mode == RECENT_REMOVE)
		return (enum outcome)(dynamic_set_remove(hold->set, &key, burst->now));
	if (mode != RECENT_SET) {
		if (!dynamic_set_find(hold->set, &key, burst->now, &entry))
			return OUTCOME_FAILS;
		passes = dynamic_set_saw(hold->set, entry.slot, operation->recent.hits,
					 operation->recent.seconds, burst->now);
		notes = mode == RECENT_UPDATE && passes != operation->negated;
	}
	if (notes)
		dynamic_set_add(hold->set, &key, set_end(burst->now, hold->timeout), ADD_OR_EXTEND,
				burst->now, inspector->tracker.user);
	return (enum outcome)(passes);
}

const struct operator_row member_operator = {open_set, NULL, close_set, prefetch, run_member};
const struct operator_row add_operator = {open_set, NULL, close_set, prefetch, run_add};
const struct operator_row remove_operator = {open_set, NULL, close_set, prefetch, run_remove};
const struct operator_row recent_operator = {open_set, NULL, close_set, prefetch, run_recent};
