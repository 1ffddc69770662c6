#include "dataplane/meter/sets.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "base/clock.h"

#define KIND "set"

enum {
	/* Linux keeps 20 packets for each of 100 addresses, unless it is told otherwise. */
	LEAST_HISTORY = 20,
	RECENT_SIZE = 100000,
	LEAST_RECENT_SIZE = 100,
};

/* What a policy says about a set. */
struct plan {
	const struct opening *opening;
	const char *name;
	const struct address_set *listed;
	struct selector shape;
	uint32_t size, history, timeout;
	/* Its name in the stores, which differs if anything but the timeout does. */
	char *signature;
};

struct named_set {
	struct dynamic_set set;
	struct stores *stores;
	char *name, *signature;
	uint64_t serial;
	atomic_flag filled;
};

static void destroy(void *state)
{
	struct named_set *named = state;

	dynamic_set_close(&named->set);
	free(named->name);
	free(named->signature);
	free(named);
}

static void add_listed(struct dynamic_set *set, enum family family, struct interval range)
{
	struct key key;
	bool more;

	do {
		more = key_of_range(family, &range, &key);
		dynamic_set_add(set, &key, SET_FOREVER, ADD_FROM_FILE, 0, 0);
	} while (more);
}

static bool set_up(struct named_set *named, const struct plan *plan, struct error *error)
{
	static atomic_uint_fast64_t serial;

	*named = (struct named_set){.stores = plan->opening->stores,
				    .name = strdup(plan->name),
				    .signature = strdup(plan->signature),
				    .serial = atomic_fetch_add(&serial, 1)};
	if (!named->name || !named->signature)
		return fail_no_memory(error);
	return dynamic_set_open(&named->set, &plan->shape, plan->size, plan->history, error) ||
	       fail(error, "set %s: %s", plan->name, error_text(error));
}

static void *make(const void *user, struct error *error)
{
	struct named_set *named = aligned_alloc(_Alignof(struct named_set), sizeof *named);

	if (!named) {
		fail_no_memory(error);
	} else if (!set_up(named, user, error)) {
		destroy(named);
		named = NULL;
	}
	return named;
}

static struct named_set *named_of(const struct set_hold *hold)
{
	return (struct named_set *)hold->set;
}

/* The set is there, so this cannot fail. */
static void hold_again(struct named_set *named)
{
	stores_hold(named->stores, KIND, named->signature, NULL, NULL, NULL, NULL);
}

struct set_hold set_hold_again(const struct set_hold *hold)
{
	hold_again(named_of(hold));
	return *hold;
}

void set_release(struct set_hold *hold)
{
	if (hold->set)
		stores_release(named_of(hold)->stores, hold->set);
	*hold = (struct set_hold){0};
}

/* A key has addresses and numbers, whichever fields they come from. */
static struct selector shape_of(const struct selector *selector)
{
	struct selector shape = {.count = selector->count};

	for (unsigned i = 0; i < shape.count; i++)
		shape.fields[i] = is_address(selector->fields[i]) ? FIELD_SRC : FIELD_SRC_PORT;
	return shape;
}

struct succession {
	const struct named_set *heir;
	/* Of the latest set of the same name and kind. */
	uint64_t serial;
	char *signature;
};

static void find_last(void *user, const char *signature, void *state)
{
	struct succession *succession = user;
	const struct named_set *heir = succession->heir, *named = state;

	if (named == heir || named->serial < succession->serial ||
	    strcmp(named->name, heir->name) != 0 || !named->set.history != !heir->set.history ||
	    memcmp(&named->set.shape, &heir->set.shape, sizeof heir->set.shape) != 0)
		return;
	free(succession->signature);
	succession->signature = strdup(signature);
	succession->serial = named->serial;
}

static void take_over(struct named_set *heir)
{
	struct succession succession = {.heir = heir};
	uint64_t now = clock_seconds() * SECOND;
	struct dynamic_set *old = NULL;
	struct set_entry entry;

	stores_visit(heir->stores, KIND, find_last, &succession);
	if (succession.signature)
		old = stores_hold(heir->stores, KIND, succession.signature, NULL, NULL, NULL, NULL);
	free(succession.signature);
	if (!old)
		return;
	for (uint32_t slot = 0; slot < dynamic_set_slots(old); slot++)
		if (dynamic_set_read(old, slot, now, &entry) && !entry.from_file)
			dynamic_set_add(&heir->set, &entry.key, entry.end, ADD_OR_EXTEND, now, 0);
	stores_release(heir->stores, old);
}

/* The slow part of making a set, which must not hold the stores' lock. */
static bool fill(struct named_set *named, const struct plan *plan, struct error *error)
{
	const struct address_set *listed = plan->listed;

	for (size_t i = 0; listed && i < listed->count[FAMILY_IPV4]; i++)
		add_listed(&named->set, FAMILY_IPV4,
			   (struct interval){listed->ipv4[i].low, listed->ipv4[i].high});
	for (size_t i = 0; listed && i < listed->count[FAMILY_IPV6]; i++)
		add_listed(&named->set, FAMILY_IPV6, listed->ipv6[i]);
	if (ledger_evictions(&named->set.ledger))
		return fail(error, "set %s lists more than its size of %u entries", plan->name,
			    named->set.ledger.size);
	take_over(named);
	return true;
}

static uint64_t digest(const struct plan *plan)
{
	const struct address_set *listed = plan->listed;
	uint64_t hash = XXH3_64bits(&plan->shape, sizeof plan->shape);

	if (!listed)
		return hash;
	hash = XXH3_64bits_withSeed(listed->ipv4, listed->count[FAMILY_IPV4] * sizeof *listed->ipv4,
				    hash);
	return XXH3_64bits_withSeed(listed->ipv6, listed->count[FAMILY_IPV6] * sizeof *listed->ipv6,
				    hash);
}

static bool hold_set(struct plan *plan, struct set_hold *hold, struct error *error)
{
	struct stores *stores = plan->opening->stores;

	if (asprintf(&plan->signature, "%s %u %u %" PRIx64, plan->name, plan->size, plan->history,
		     digest(plan)) < 0)
		return fail_no_memory(error);
	struct named_set *named =
		stores_hold(stores, KIND, plan->signature, make, plan, destroy, error);

	free(plan->signature);
	if (!named)
		return false;
	if (!atomic_flag_test_and_set(&named->filled) && !fill(named, plan, error)) {
		stores_release(stores, named);
		return false;
	}
	*hold = (struct set_hold){&named->set, named->name, plan->timeout};
	return true;
}

static struct plan plan_set(const struct opening *opening, uint32_t index,
			    const struct selector *selector)
{
	const struct set *set = &opening->policy->sets.items[index];

	return (struct plan){.opening = opening,
			     .name = intern_get(&opening->policy->set_names, index),
			     .listed = selects_one_address(selector) ? &set->addresses : NULL,
			     .shape = shape_of(selector),
			     .size = set->size,
			     .timeout = set->timeout};
}

/* An entry lasts for as long as any rule could ask about it. */
static struct plan plan_recent(const struct opening *opening, const struct operation *operation)
{
	const struct policy *policy = opening->policy;
	struct plan plan = {.opening = opening,
			    .name = policy_string(policy, operation->name),
			    .shape = shape_of(set_selector(operation)),
			    .history = LEAST_HISTORY};
	bool lasting = false;

	for (size_t i = 0; i < policy->operations.count; i++) {
		const struct operation *other = &policy->operations.items[i];

		if (other->kind != OPERATION_RECENT || other->name != operation->name)
			continue;
		plan.size = MAX(plan.size, other->size);
		plan.history = MAX(plan.history, other->recent.hits);
		plan.timeout = MAX(plan.timeout, other->recent.seconds);
		lasting |= other->recent.mode != RECENT_SET && !other->recent.seconds;
	}
	plan.timeout =
		lasting || !plan.timeout || plan.timeout == UINT32_MAX ? 0 : plan.timeout + 1;
	if (!plan.size)
		plan.size = MAX(RECENT_SIZE * LEAST_HISTORY / plan.history, LEAST_RECENT_SIZE);
	return plan;
}

static struct plan plan_of(const struct opening *opening, const struct operation *operation)
{
	return operation->kind == OPERATION_RECENT
		       ? plan_recent(opening, operation)
		       : plan_set(opening, operation->set, &operation->per);
}

const struct set_hold *set_hold_find(const set_holds *holds, const char *name, bool recent)
{
	for (size_t i = 0; i < holds->count; i++)
		if (strcmp(holds->items[i].name, name) == 0 &&
		    (holds->items[i].set->history > 0) == recent)
			return &holds->items[i];
	return NULL;
}

static bool uses_a_set(const struct operation *operation)
{
	return operation->kind == OPERATION_MEMBER || operation->kind == OPERATION_ADD ||
	       operation->kind == OPERATION_REMOVE;
}

/* Whether its key is like that of the first operation on the same set. */
static bool fits_its_set(const struct policy *policy, const struct operation *operation)
{
	const struct selector shape = shape_of(set_selector(operation));

	for (size_t i = 0; i < policy->operations.count; i++) {
		const struct operation *other = &policy->operations.items[i];
		const struct selector first = shape_of(set_selector(other));

		if (uses_a_set(operation)
			    ? uses_a_set(other) && other->set == operation->set
			    : other->kind == OPERATION_RECENT && other->name == operation->name)
			return memcmp(&first, &shape, sizeof shape) == 0;
	}
	return true;
}

static bool hold_once(struct plan plan, set_holds *holds, struct error *error)
{
	if (set_hold_find(holds, plan.name, plan.history))
		return true;
	if (!vector_reserve(holds, 1))
		return fail_no_memory(error);
	if (!hold_set(&plan, &holds->items[holds->count], error))
		return false;
	holds->count++;
	return true;
}

bool sets_hold_all(const struct opening *opening, set_holds *holds, struct error *error)
{
	const struct policy *policy = opening->policy;

	for (size_t i = 0; i < policy->operations.count; i++) {
		const struct operation *operation = &policy->operations.items[i];

		if ((operation->kind == OPERATION_RECENT || uses_a_set(operation)) &&
		    !hold_once(plan_of(opening, operation), holds, error))
			return false;
	}
	for (uint32_t i = 0; i < policy->sets.count; i++)
		if (policy->sets.items[i].dynamic &&
		    !hold_once(plan_set(opening, i, set_selector(NULL)), holds, error))
			return false;
	return true;
}

bool set_hold_for(const struct opening *opening, const struct operation *operation,
		  struct set_hold *hold, struct error *error)
{
	struct plan plan = plan_of(opening, operation);

	if (!fits_its_set(opening->policy, operation))
		return policy_fail(opening->policy, opening->rule->place, error, NULL,
				   "an earlier rule gives set %s another kind of key", plan.name);
	if (!hold_set(&plan, hold, error))
		return false;
	if (opening->live)
		ledger_touch(&hold->set->ledger);
	return true;
}
