#include "daemon/ruleset/base.h"

#include <numa.h>
#include <stdlib.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* Open addressing, by identity. */
struct identity_slot {
	/* One more than the rule's number, so that 0 marks a free slot. */
	uint32_t rule;
	/* How many later rules have the same text. */
	uint32_t twins;
};

static struct identity_slot *find_slot(const struct base *base, uint64_t identity)
{
	for (size_t index = identity;; index++) {
		struct identity_slot *slot = &base->slots[index & base->slot_mask];

		if (!slot->rule || base->identities[slot->rule - 1] == identity)
			return slot;
	}
}

/* Indentation, a comment and the counters of iptables-save are no part of a rule. */
static uint64_t hash_rule(const char *text, const char *scope)
{
	text = text ? text + strspn(text, " \t") : "";
	if (*text == '[')
		text += strcspn(text, "]");
	size_t length = strlen(text);
	const char *quote = memrchr(text, '"', length),
		   *comment = strchr(quote ? quote : text, '#');

	if (comment)
		length = comment - text;
	while (length && (text[length - 1] == ' ' || text[length - 1] == '\t'))
		length--;
	return XXH3_64bits_withSeed(text, length, *scope ? XXH3_64bits(scope, strlen(scope)) : 0);
}

void base_enrol(struct base *base, uint32_t rule, const struct rule_view *view)
{
	base->identities[rule] = view ? hash_rule(view->text, view->name) : 0;
}

void base_index_rules(struct base *base, size_t end)
{
	for (; base->indexed < end; base->indexed++)
		find_slot(base, base->identities[base->indexed])->rule = base->indexed + 1;
}

static void enrol_built_rules(struct base *base)
{
	const struct policy *policy = base->ruleset->policy;

	for (uint32_t i = 0; i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		base->identities[i] = hash_rule(
			rule->place.text, rule->name ? policy_string(policy, rule->name)
						     : policy->chains.items[rule->chain].name);
	}
	/* A loop of its own lets the cache misses overlap. Twins pair up in order. */
	for (uint32_t i = 0; i < policy->rules.count; i++) {
		struct identity_slot *slot = find_slot(base, base->identities[i]);

		if (slot->rule) {
			slot->twins++;
			base->identities[i] = XXH3_64bits_withSeed(&slot->twins, sizeof slot->twins,
								   base->identities[i]);
			slot = find_slot(base, base->identities[i]);
		}
		slot->rule = i + 1;
	}
	base->indexed = policy->rules.count;
}

uint32_t base_find(const struct base *base, uint64_t identity)
{
	return find_slot(base, identity)->rule - 1;
}

static bool make_ledger(struct base *base, const struct forwarder *forwarder, struct error *error)
{
	const struct policy *policy = base->ruleset->policy;
	size_t slot_count = 1;

	base->rule_capacity = policy->rules.count + BASE_SPARE_RULES;
	while (slot_count < base->rule_capacity + base->rule_capacity / 2)
		slot_count *= 2;
	base->slot_mask = slot_count - 1;
	base->slots = calloc(slot_count, sizeof *base->slots);
	base->identities = calloc(base->rule_capacity, sizeof *base->identities);
	base->inherited = calloc(base->rule_capacity, sizeof *base->inherited);
	if (!base->slots || !base->identities || !base->inherited)
		return fail_no_memory(error);
	enrol_built_rules(base);
	base->counters = rule_counters_new(forwarder->worker_count, base->rule_capacity, error);
	if (base->counters)
		base->operations = operations_new(
			base->rule_capacity,
			&(struct opening){.worker_count = forwarder->worker_count,
					  .live = true,
					  .stores = datapath_stores(forwarder->datapath)},
			error);
	return base->operations && operations_open_all(base->operations, base->ruleset, error);
}

static bool copy_to_nodes(struct base *base, const struct forwarder *forwarder, struct error *error)
{
	if (numa_available() < 0 || numa_num_configured_nodes() < 2)
		return true;
	for (unsigned i = 0; i < forwarder->worker_count; i++) {
		int node = forwarder->nodes[i];

		if (!base->copies[node])
			base->copies[node] = matcher_copy(base->ruleset->matcher, node, error);
		if (!base->copies[node])
			return false;
	}
	return true;
}

static void destroy(struct base *base)
{
	for (unsigned node = 0; node < SNAPSHOT_NODES; node++)
		if (base->copies[node])
			matcher_free(base->copies[node]);
	if (base->counters)
		rule_counters_free(base->counters);
	operations_free(base->operations);
	if (base->ruleset)
		ruleset_free(base->ruleset);
	policy_free(base->source);
	origin_release(base->origin);
	free(base->identities);
	free(base->inherited);
	free(base->slots);
	free(base->sampled);
	free(base->path);
	free(base);
}

struct base *base_build(const char *path, struct policy *source, const struct change *list,
			size_t change_count, const struct ruleset_options *options,
			const struct forwarder *forwarder, struct error *error)
{
	struct base *base = malloc(sizeof *base);

	if (!base) {
		policy_free(source);
		fail_no_memory(error);
		return NULL;
	}
	*base = (struct base){.references = 1, .path = strdup(path), .source = source};
	struct policy *changed = policy_change(source, list, change_count, options, error);

	base->ruleset = changed ? ruleset_compile(changed, options, error) : NULL;
	if (base->ruleset && (base->path || fail_no_memory(error)) &&
	    copy_to_nodes(base, forwarder, error) && make_ledger(base, forwarder, error))
		return base;
	destroy(base);
	return NULL;
}

void base_release(struct base *base)
{
	if (base && !--base->references)
		destroy(base);
}

struct traffic base_traffic(const struct base *base, uint32_t rule)
{
	struct traffic own = rule_counters_read(base->counters, rule);
	struct traffic earlier =
		rule == RULE_DEFAULT ? base->default_inherited : base->inherited[rule];

	return (struct traffic){own.packets + earlier.packets, own.bytes + earlier.bytes};
}
