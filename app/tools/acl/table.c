/* The SIMD width calls are experimental in 22.11, and stable after it. */
#define ALLOW_EXPERIMENTAL_API

#include "tools/acl/table.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_errno.h>
#include <rte_log.h>
#include <rte_vect.h>

#include "daemon/ports/eal.h"
#include "tools/acl/heap.h"
#include "tools/acl/limits.h"
#include "tools/acl/rules.h"

/* For an EAL that starts only for rte_acl, and holds only its list of contexts. */
#define EAL_BYTES (64 << 20)
/* A guess at the table. ClassBench's sets take up to 18 KB a rule. */
#define LEAST_TABLE_BYTES (8 << 20)
#define TABLE_BYTES_PER_RULE (20 << 10)

struct acl_tries {
	/* Each release pairs with the last one's acquire, which frees. */
	atomic_uint users;
	bool ipv6;
	/* NULL if there are no rules, which rte_acl refuses. */
	struct rte_acl_ctx *context;
	/* The context has a copy of the rules, which lookups do not read. */
	size_t rule_bytes, table_bytes, scratch_bytes;
};

struct acl_view {
	struct acl_tries *tries;
	enum rte_acl_classify_alg algorithm;
};

__attribute__((format(printf, 2, 3))) static bool refuse(struct weir_error *error,
							 const char *format, ...)
{
	va_list arguments;

	if (!error)
		return false;
	int used = snprintf(error->message, sizeof error->message, "acl: ");

	va_start(arguments, format);
	vsnprintf(error->message + used, sizeof error->message - used, format, arguments);
	va_end(arguments);
	return false;
}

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
	struct weir_key rest = key_shorten(key);

	return (struct acl_input6){
		{rte_cpu_to_be_64(key->src.upper), rte_cpu_to_be_64(key->src.lower)},
		{rte_cpu_to_be_64(key->dst.upper), rte_cpu_to_be_64(key->dst.lower)},
		tail_of(&rest),
	};
}

static void classify(const struct acl_view *table, const uint8_t **inputs, uint32_t *matches,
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

void acl_tries_release(struct acl_tries *tries)
{
	if (!tries || atomic_fetch_sub_explicit(&tries->users, 1, memory_order_acq_rel) > 1)
		return;
	if (tries->context)
		acl_heap_free(tries->context, tries->rule_bytes + tries->table_bytes);
	free(tries);
}

static void release_view(void *view)
{
	acl_tries_release(((struct acl_view *)view)->tries);
	free(view);
}

static bool check_isa(enum weir_isa isa, struct weir_error *error)
{
	return isa <= weir_best_isa() ||
	       refuse(error, "this CPU lacks %s", isa == WEIR_ISA_AVX2 ? "AVX2" : "AVX-512");
}

struct weir_table *acl_table(struct acl_tries *tries, enum weir_isa isa, struct weir_error *error)
{
	if (!check_isa(isa, error))
		return NULL;
	struct acl_view *view = malloc(sizeof *view);

	if (!view) {
		refuse(error, "out of memory");
		return NULL;
	}
	*view = (struct acl_view){tries, choose_algorithm(tries->context, isa ?: weir_best_isa())};
	atomic_fetch_add_explicit(&tries->users, 1, memory_order_relaxed);
	struct weir_table *table = weir_table_custom(
		&(struct weir_custom){
			.engine = "acl",
			.bytes = tries->table_bytes,
			.build_bytes =
				tries->rule_bytes + tries->table_bytes + tries->scratch_bytes,
			.state = view,
			.lookup = tries->ipv6 ? NULL : lookup,
			.lookup6 = tries->ipv6 ? lookup6 : NULL,
			.release = release_view,
		},
		error);

	if (!table)
		release_view(view);
	return table;
}

static bool start_eal(struct weir_error *problem)
{
	struct error error = {0};

	if (!eal_start(&(struct eal_options){.memory = EAL_BYTES}, &error)) {
		refuse(problem, "%s", error_text(&error));
		error_clear(&error);
		return false;
	}
	/* The build's error says what went wrong. Refused scratch space is logged as malloc's. */
	rte_log_set_level_pattern("lib.acl", RTE_LOG_CRIT);
	rte_log_set_level_pattern("lib.malloc", RTE_LOG_CRIT);
	return true;
}

/* `param` lacks the socket. After a failure, `tries` has no context. */
static struct acl_outcome try_build(struct acl_tries *tries, const struct box_list *list,
				    struct rte_acl_param param, const struct rte_acl_config *config,
				    const struct weir_options *options, size_t room)
{
	struct acl_outcome outcome = {.status = -ENOMEM};

	param.socket_id = acl_heap_enter(room + (size_t)param.rule_size * param.max_rule_num);
	tries->context = param.socket_id < 0 ? NULL : rte_acl_create(&param);
	tries->rule_bytes = acl_heap_taken();
	if (tries->context)
		outcome.status = acl_add_rules(tries->context, list, config);
	if (!outcome.status)
		outcome = acl_build_within(tries->context, config, options);
	tries->scratch_bytes = outcome.scratch_bytes;
	outcome.over_limit |= acl_heap_taken() + outcome.scratch_bytes > options->max_memory;
	if (outcome.status || outcome.cancelled || outcome.over_limit) {
		rte_acl_free(tries->context);
		tries->context = NULL;
	}
	tries->table_bytes = acl_heap_leave() - tries->rule_bytes;
	return outcome;
}

static bool build_tries(struct acl_tries *tries, const struct box_list *list,
			const struct weir_options *options, struct weir_error *error)
{
	struct rte_acl_config config;
	size_t rule_count = acl_describe(list, &config);
	char name[RTE_ACL_NAMESIZE];
	struct rte_acl_param param = {name, 0, RTE_ACL_RULE_SZ(config.num_fields), rule_count};
	/* The scratch space is larger than the table. */
	size_t room = RTE_MIN(LEAST_TABLE_BYTES + rule_count * TABLE_BYTES_PER_RULE,
			      options->max_memory / 2);

	/* rte_acl multiplies the two in 32 bits. */
	if (rule_count * param.rule_size > UINT32_MAX)
		return refuse(error, "%zu rules are more than rte_acl can hold", rule_count);
	if (!start_eal(error))
		return false;
	snprintf(name, sizeof name, "%p", (void *)tries);
	struct acl_outcome outcome = try_build(tries, list, param, &config, options, room);

	if (outcome.status == -ENOMEM && !outcome.cancelled && !outcome.over_limit &&
	    outcome.scratch_bytes > room)
		outcome = try_build(tries, list, param, &config, options, outcome.scratch_bytes);
	if (outcome.cancelled)
		return refuse(error, "the build was cancelled");
	if (outcome.over_limit)
		return refuse(
			error,
			"the build needs more than the memory limit of %.4g MiB (--max-memory)",
			(double)options->max_memory / (1 << 20));
	if (outcome.status == -ENOMEM)
		return refuse(error,
			      "the rules need more than rte_acl's 8 tries, or memory ran out");
	return !outcome.status ||
	       refuse(error, "rte_acl failed: %s", rte_strerror(-outcome.status));
}

static bool check_request(const struct box_list *list, const struct weir_options *options,
			  struct weir_error *error)
{
	if (strchr(options->engine, ':'))
		return refuse(error, "the engine has no settings");
	if (list->count > WEIR_MAX_BOXES)
		return refuse(error, "%zu boxes are more than the limit of %u", list->count,
			      WEIR_MAX_BOXES);
	for (size_t i = 0; i < list->count; i++) {
		struct weir_box6 box = box_list_get(list, i);

		if (!key6_at_most(&box.low, &box.high))
			return refuse(error, "box %zu: a low bound is above the high one", i);
	}
	return check_isa(options->isa, error);
}

struct acl_tries *acl_tries_build(const struct box_list *list, const struct weir_options *options,
				  struct weir_error *error)
{
	struct weir_options own = *options;

	if (!check_request(list, options, error))
		return NULL;
	struct acl_tries *tries = calloc(1, sizeof *tries);

	if (!tries) {
		refuse(error, "out of memory");
		return NULL;
	}
	atomic_init(&tries->users, 1);
	tries->ipv6 = list->ipv6;
	own.max_memory = own.max_memory ?: weir_available_memory() / 2;
	if (!list->count || build_tries(tries, list, &own, error))
		return tries;
	free(tries);
	return NULL;
}
