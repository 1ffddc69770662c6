/* The SIMD width calls are experimental in 22.11, and stable after it. */
#define ALLOW_EXPERIMENTAL_API

#include "tools/acl/table.h"

#include <stdio.h>
#include <stdlib.h>

#include <rte_errno.h>
#include <rte_log.h>
#include <rte_vect.h>

#include "core/table.h"
#include "daemon/ports/eal.h"
#include "tools/acl/lines.h"
#include "tools/acl/memory.h"
#include "tools/acl/rules.h"

/* For an EAL that starts only for rte_acl, and holds only its list of contexts. */
#define EAL_BYTES (64 << 20)

/* They hold pointers and cannot move, so copies of a table share them. */
struct tries {
	/* Each release pairs with the last one's acquire, which frees. */
	atomic_uint users;
	struct acl_memory memory;
	/* NULL if there are no rules, which rte_acl refuses. */
	struct rte_acl_ctx *context;
};

struct acl_table {
	struct weir_table table;
	struct tries *tries;
	enum rte_acl_classify_alg algorithm;
};

static struct acl_tail tail_of(const struct weir_key *key)
{
	return (struct acl_tail){rte_cpu_to_be_16(key->src_port), rte_cpu_to_be_16(key->dst_port),
				 key->proto, key->tag, rte_cpu_to_be_16(key->context)};
}

static struct acl_input input_of(const struct weir_key *key)
{
	return (struct acl_input){rte_cpu_to_be_32(key->src), rte_cpu_to_be_32(key->dst),
				  tail_of(key)};
}

static struct acl_input6 input6_of(const struct weir_key6 *key)
{
	struct weir_key rest = key_narrow(key, 0, 0);

	return (struct acl_input6){
		{rte_cpu_to_be_64(key->src.upper), rte_cpu_to_be_64(key->src.lower)},
		{rte_cpu_to_be_64(key->dst.upper), rte_cpu_to_be_64(key->dst.lower)},
		tail_of(&rest),
	};
}

static void classify(const struct acl_table *table, const uint8_t **inputs, uint32_t *matches,
		     unsigned count)
{
	/* With zero for no match, subtracting one gives both the box and WEIR_NO_MATCH. */
	uint32_t results[WEIR_BURST] = {0};

	if (table->tries->context)
		rte_acl_classify_alg(table->tries->context, inputs, results, count, 1,
				     table->algorithm);
	for (unsigned i = 0; i < WEIR_BURST; i++)
		results[i]--;
	memcpy(matches, results, count * sizeof *matches);
}

static void lookup(const void *image, const struct weir_key *keys, uint32_t *matches,
		   unsigned count)
{
	struct acl_input inputs[WEIR_BURST];
	const uint8_t *pointers[WEIR_BURST];

	for (unsigned i = 0; i < count; i++) {
		inputs[i] = input_of(&keys[i]);
		pointers[i] = (const uint8_t *)&inputs[i];
	}
	classify(image, pointers, matches, count);
}

static void lookup6(const void *image, const struct weir_key6 *keys, uint32_t *matches,
		    unsigned count)
{
	struct acl_input6 inputs[WEIR_BURST];
	const uint8_t *pointers[WEIR_BURST];

	for (unsigned i = 0; i < count; i++) {
		inputs[i] = input6_of(&keys[i]);
		pointers[i] = (const uint8_t *)&inputs[i];
	}
	classify(image, pointers, matches, count);
}

static void counting(const void *image, const struct weir_key *keys, uint32_t *matches,
		     unsigned count)
{
	const struct acl_table *table = image;

	for (unsigned i = 0; i < count; i++) {
		struct acl_input input = input_of(&keys[i]);

		matches[i] = acl_lines_walk(table->tries->context, (const uint8_t *)&input) - 1;
	}
}

static void counting6(const void *image, const struct weir_key6 *keys, uint32_t *matches,
		      unsigned count)
{
	const struct acl_table *table = image;

	for (unsigned i = 0; i < count; i++) {
		struct acl_input6 input = input6_of(&keys[i]);

		matches[i] = acl_lines_walk(table->tries->context, (const uint8_t *)&input) - 1;
	}
}

/* The widest one that both `isa` and this DPDK allow. */
static enum rte_acl_classify_alg choose_algorithm(struct rte_acl_ctx *context, enum weir_isa isa)
{
	/*
	 * DPDK keeps to 256 bits unless told, and the limit also steers its drivers, so it goes
	 * back. A user's --force-max-simd-bitwidth makes the call fail, and stands.
	 */
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	enum rte_acl_classify_alg algorithm = RTE_ACL_CLASSIFY_SCALAR;

	if (!context)
		return algorithm;
	pthread_mutex_lock(&lock);
	uint16_t width = rte_vect_get_max_simd_bitwidth();

	rte_vect_set_max_simd_bitwidth(RTE_VECT_SIMD_512);
	if (isa >= WEIR_ISA_AVX512 &&
	    !rte_acl_set_ctx_classify(context, RTE_ACL_CLASSIFY_AVX512X32))
		algorithm = RTE_ACL_CLASSIFY_AVX512X32;
	else if (isa >= WEIR_ISA_AVX2 && !rte_acl_set_ctx_classify(context, RTE_ACL_CLASSIFY_AVX2))
		algorithm = RTE_ACL_CLASSIFY_AVX2;
	rte_vect_set_max_simd_bitwidth(width);
	pthread_mutex_unlock(&lock);
	return algorithm;
}

static void release_tries(struct tries *tries)
{
	if (atomic_fetch_sub_explicit(&tries->users, 1, memory_order_acq_rel) > 1)
		return;
	acl_memory_enter(&tries->memory, NULL);
	rte_acl_free(tries->context);
	acl_memory_leave();
	free(tries);
}

static void free_table(struct weir_table *table)
{
	release_tries(((struct acl_table *)table)->tries);
	free(table);
}

static struct weir_table *share_table(const struct weir_table *table, int numa_node,
				      struct weir_error *error)
{
	struct acl_table *copy = malloc(sizeof *copy);

	(void)numa_node;
	if (!copy) {
		if (error)
			snprintf(error->message, sizeof error->message, "acl: out of memory");
		return NULL;
	}
	*copy = *(const struct acl_table *)table;
	copy->table.image = copy;
	atomic_fetch_add_explicit(&copy->tries->users, 1, memory_order_relaxed);
	return &copy->table;
}

struct weir_table *acl_with_isa(const struct weir_table *table, enum weir_isa isa,
				struct weir_error *error)
{
	struct build build;
	struct acl_table *copy = NULL;

	if (build_begin(&build, &(struct weir_options){.isa = isa}, error))
		copy = (struct acl_table *)weir_table_copy(table, WEIR_ANY_NODE, error);
	if (copy)
		copy->algorithm = choose_algorithm(copy->tries->context, build.options.isa);
	build_end(&build);
	return copy ? &copy->table : NULL;
}

static bool start_eal(struct build *build)
{
	struct error error = {0};

	if (!eal_start(&(struct eal_options){.memory = EAL_BYTES}, &error)) {
		build_fail(build, "%s", error_text(&error));
		error_clear(&error);
		return false;
	}
	/* The build's error says what went wrong. Refused scratch space is logged as malloc's. */
	rte_log_set_level_pattern("lib.acl", RTE_LOG_CRIT);
	rte_log_set_level_pattern("lib.malloc", RTE_LOG_CRIT);
	return true;
}

static bool build_tries(struct build *build, const struct box_list *list, struct tries *tries)
{
	struct rte_acl_config config;
	size_t rule_count = acl_describe(list, &config);
	size_t rule_bytes = RTE_ACL_RULE_SZ(config.num_fields);
	char name[RTE_ACL_NAMESIZE];

	/* rte_acl multiplies the two in 32 bits. */
	if (rule_count * rule_bytes > UINT32_MAX)
		return build_fail(build, "%zu rules are more than rte_acl can hold", rule_count);
	if (!start_eal(build))
		return false;
	snprintf(name, sizeof name, "%p", (void *)tries);
	acl_memory_enter(&tries->memory, build);
	tries->context =
		rte_acl_create(&(struct rte_acl_param){name, ACL_SOCKET, rule_bytes, rule_count});
	int status = tries->context ? acl_add_rules(tries->context, list, &config) : -ENOMEM;

	if (!status)
		status = rte_acl_build(tries->context, &config);
	acl_memory_leave();
	/* A refusal of memory has already failed the build, and that message stands. */
	if (status == -ENOMEM)
		return build_fail(build,
				  "the rules need more than rte_acl's 8 tries, or memory ran out");
	return !status || build_fail(build, "rte_acl failed: %s", rte_strerror(-status));
}

static bool check_request(struct build *build, const struct box_list *list)
{
	build->name = "acl";
	if (strchr(build->options.engine, ':'))
		return build_fail(build, "the engine has no settings");
	return list->ipv6 ? table_check_boxes6(build, list->boxes6, list->count)
			  : table_check_boxes(build, list->boxes, list->count);
}

static struct weir_table *build_table(struct build *build, const struct box_list *list)
{
	static const struct table_operations operations = {share_table, free_table};
	struct acl_table *own = calloc(1, sizeof *own);
	struct tries *tries = calloc(1, sizeof *tries);

	if (!own || !tries) {
		free(own);
		free(tries);
		build_fail(build, "out of memory");
		return NULL;
	}
	atomic_init(&tries->users, 1);
	own->tries = tries;
	own->table = (struct weir_table){
		.image = own,
		.lookup = list->ipv6 ? NULL : lookup,
		.lookup6 = list->ipv6 ? lookup6 : NULL,
		.operations = &operations,
		.engine = "acl",
	};
	if ((list->count && !build_tries(build, list, tries)) || !build_alive(build)) {
		free_table(&own->table);
		return NULL;
	}
	own->table.bytes = tries->memory.table.bytes;
	own->table.build_bytes = tries->memory.used;
	own->algorithm = choose_algorithm(tries->context, build->options.isa);
	if (tries->context && acl_lines_known(tries->context, &tries->memory.table)) {
		own->table.counting = list->ipv6 ? NULL : counting;
		own->table.counting6 = list->ipv6 ? counting6 : NULL;
	}
	return &own->table;
}

struct weir_table *acl_build(const struct box_list *list, const struct weir_options *options,
			     struct weir_error *error)
{
	struct weir_table *table = NULL;
	struct build build;

	if (build_begin(&build, options, error) && check_request(&build, list))
		table = build_table(&build, list);
	build_end(&build);
	return table;
}
