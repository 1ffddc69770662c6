#include "dataplane/meter/meters.h"

#include <bsd/stdlib.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>

#include "dataplane/inspect.h"
#include "dataplane/meter/key.h"
#include "dataplane/meter/ledger.h"
#include "dataplane/meter/pace.h"

#define KIND "meter"

struct meter {
	/* The whole state of a meter without a key. */
	_Alignas(64) uint64_t word;
	_Alignas(64) struct pace pace;
	/* Whether its values are times, which lapse. */
	bool paced;
	/* Nanoseconds without a packet after which a key starts afresh. 0 is never. */
	uint64_t patience;
	struct stores *stores;
	char *name;
	/* Without a table, it still has the seed. */
	struct ledger ledger;
};

struct recipe {
	const struct opening *opening;
	const struct operation *operation;
	const char *name;
};

static bool is_paced(const struct operation *operation)
{
	return operation->kind == OPERATION_LIMIT || operation->kind == OPERATION_OVER;
}

static void destroy(void *state)
{
	struct meter *meter = state;

	ledger_close(&meter->ledger);
	free(meter->name);
	free(meter);
}

static bool set_up(struct meter *meter, const struct recipe *recipe, struct error *error)
{
	const struct operation *operation = recipe->operation;
	const struct rate *rate = &operation->rate;

	*meter = (struct meter){.paced = is_paced(operation),
				.patience = operation->timeout * SECOND,
				.stores = recipe->opening->stores,
				.name = strdup(recipe->name)};
	if (!meter->name)
		return fail_no_memory(error);
	if (meter->paced) {
		meter->pace = pace_of(rate->amount, rate->seconds, rate->burst);
		if (pace_ticks(&meter->pace, meter->patience) >= meter->pace.depth)
			meter->patience = 0;
	}
	arc4random_buf(&meter->ledger.seed, sizeof meter->ledger.seed);
	return !operation->per.count || operation->kind == OPERATION_CONNECTIONS ||
	       ledger_open(&meter->ledger, operation->size, meter->patience != 0, false, error);
}

static void *make(const void *user, struct error *error)
{
	struct meter *meter = aligned_alloc(_Alignof(struct meter), sizeof *meter);

	if (!meter) {
		fail_no_memory(error);
	} else if (!set_up(meter, user, error)) {
		destroy(meter);
		meter = NULL;
	}
	return meter;
}

/* Rules share a named meter if they agree on what it measures. Any other meter is its rule's. */
static int name_meter(const struct policy *policy, const struct operation *operation, char **name)
{
	static atomic_uint_fast64_t serial;
	const struct rate rate = is_paced(operation) ? operation->rate : (struct rate){0};

	if (!operation->name)
		return asprintf(name, "%" PRIuFAST64, atomic_fetch_add(&serial, 1));
	return asprintf(name, "%s %d %d %" PRIu64 " %" PRIu64 " %u %d %u %u",
			policy_string(policy, operation->name),
			is_paced(operation) ? OPERATION_LIMIT : operation->kind,
			operation->per.count > 0, rate.amount, rate.burst, rate.seconds, rate.bits,
			operation->size, operation->timeout);
}

static bool open_meter(const struct opening *opening, const struct operation *operation,
		       void **state, struct error *error)
{
	char *name;

	if (name_meter(opening->policy, operation, &name) < 0)
		return fail_no_memory(error);
	*state = stores_hold(opening->stores, KIND, name, make,
			     &(struct recipe){opening, operation, name}, destroy, error);
	free(name);
	if (!*state)
		return policy_fail(opening->policy, opening->rule->place, error, NULL, "%s",
				   error_text(error));
	if (opening->live)
		ledger_touch(&((struct meter *)*state)->ledger);
	return true;
}

static void close_meter(void *state)
{
	stores_release(((struct meter *)state)->stores, state);
}

/* The old meter is there, so holding it again cannot fail. */
static void inherit(void **state, void *old)
{
	struct meter *meter = old;

	stores_hold(meter->stores, KIND, meter->name, NULL, NULL, NULL, NULL);
	close_meter(*state);
	*state = meter;
}

static void prefetch(struct inspector *inspector, struct burst *burst, unsigned packet,
		     const struct operation *operation, void *state)
{
	const struct meter *meter = state;

	(void)inspector;
	if (operation->per.count)
		ledger_prefetch(&meter->ledger,
				key_hash(&meter->ledger, &operation->per, burst, packet));
}

static inline uint32_t ip_bytes(const struct burst *burst, unsigned packet)
{
	const struct transport transport = burst->transports[packet];

	return transport.offset + transport.length - burst->networks[packet];
}

/* What a packet asks of a bucket, or of a quota that allows `most`. */
struct charge {
	uint64_t cost, floor, most;
};

/* As in Linux, bytes that a quota refuses count too, so that no smaller packet follows them. */
static inline bool pay(const struct meter *meter, struct charge charge, uint64_t *amount)
{
	if (meter->paced)
		return pace_spend(&meter->pace, amount, charge.floor, charge.cost);
	if (*amount <= charge.most)
		*amount += charge.cost;
	return *amount <= charge.most;
}

/* The word guards no other data, so the order is relaxed. */
static inline bool pay_whole(struct meter *meter, struct charge charge)
{
	uint64_t old = __atomic_load_n(&meter->word, __ATOMIC_RELAXED), new;
	bool paid;

	do {
		new = old;
		paid = pay(meter, charge, &new);
	} while (new != old && !__atomic_compare_exchange_n(&meter->word, &old, new, true,
							    __ATOMIC_RELAXED, __ATOMIC_RELAXED));
	return paid;
}

/* Notes the packet's time in the entry, and says whether the one before was too long ago. */
static bool was_idle(const struct meter *meter, uint32_t slot, uint64_t now)
{
	uint64_t last =
		__atomic_exchange_n(ledger_extras(&meter->ledger, slot), now, __ATOMIC_RELAXED);

	return last + meter->patience <= now;
}

/* A key that has been refused is proven, until its bucket is full again. */
static inline bool pay_by_key(struct meter *meter, uint64_t hash, struct charge charge,
			      unsigned user, uint64_t now)
{
	for (unsigned tries = 0;; tries++) {
		struct ledger_entry entry;
		bool found = ledger_find(&meter->ledger, hash, &entry);
		bool fresh = !found || (meter->patience && was_idle(meter, entry.slot, now));
		uint64_t value = fresh ? 0 : entry.value, amount = ledger_amount(value);

		value &= -(uint64_t)(amount > charge.floor);
		bool paid = pay(meter, charge, &amount);

		value = amount | (paid ? value & LEDGER_PROVEN : LEDGER_PROVEN);
		if (found) {
			if (ledger_swap(&meter->ledger, entry, value))
				return paid;
		} else if (ledger_claim(&meter->ledger,
					&(struct ledger_newcomer){hash, charge.floor, user, false},
					&entry.slot)) {
			if (meter->patience)
				was_idle(meter, entry.slot, now);
			ledger_commit(&meter->ledger, entry.slot, value);
			return paid;
		} else if (tries >= LEDGER_TRIES) {
			return paid;
		}
	}
}

static inline bool is_within(struct inspector *inspector, const struct burst *burst,
			     unsigned packet, const struct operation *operation,
			     struct meter *meter)
{
	struct charge charge = {0};

	if (meter->paced) {
		charge.cost = pace_cost(&meter->pace,
					operation->rate.bits ? 8 * ip_bytes(burst, packet) : 1);
		charge.floor = pace_ticks(&meter->pace, burst->now);
	} else {
		charge.cost = ip_bytes(burst, packet);
		charge.most = operation->bytes;
	}
	if (!operation->per.count)
		return pay_whole(meter, charge);
	return pay_by_key(meter, key_hash(&meter->ledger, &operation->per, burst, packet), charge,
			  inspector->tracker.user, burst->now);
}

static enum outcome run_meter(struct inspector *inspector, struct burst *burst, unsigned packet,
			      const struct operation *operation, void *state)
{
	bool within = is_within(inspector, burst, packet, operation, state);

	return within != (operation->kind == OPERATION_OVER) ? OUTCOME_PASSES : OUTCOME_FAILS;
}

/* The flow table does the counting, since it knows when a flow ends. */
static enum outcome run_connections(struct inspector *inspector, struct burst *burst,
				    unsigned packet, const struct operation *operation, void *state)
{
	uint64_t identity =
		key_hash(&((struct meter *)state)->ledger, &operation->per, burst, packet);

	return track_count(&inspector->tracker, packet, identity) > operation->flows
		       ? OUTCOME_PASSES
		       : OUTCOME_FAILS;
}

const struct operator_row meter_operator = {open_meter, inherit, close_meter, prefetch, run_meter};
const struct operator_row connections_operator = {open_meter, inherit, close_meter, NULL,
						  run_connections};

struct census {
	struct meter_stats stats;
	uint64_t now;
};

static void add_meter(void *user, const char *name, void *state)
{
	struct census *census = user;
	const struct meter *meter = state;

	(void)name;
	if (!meter->ledger.buckets)
		return;
	census->stats.size += meter->ledger.size;
	census->stats.evicted += ledger_evictions(&meter->ledger);
	census->stats.entries += ledger_count(
		&meter->ledger, meter->paced ? pace_ticks(&meter->pace, census->now) : 0);
}

struct meter_stats meters_stats(struct stores *stores, uint64_t now)
{
	struct census census = {.now = now};

	stores_visit(stores, KIND, add_meter, &census);
	return census.stats;
}
