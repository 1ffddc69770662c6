/*
 * Maps bursts of packets to verdicts. A matcher is immutable, and classifying takes no lock and
 * allocates nothing, so any number of threads may share one.
 */
#pragma once

#include <stddef.h>

#include "base/counter.h"
#include "base/error.h"
#include "packet/burst.h"
#include "rules/model/actions.h"

struct matcher;
struct program;

/* What a rule's operations come to. */
enum outcome {
	/* The packet goes on as if the rule had not matched. */
	OUTCOME_FAILS,
	OUTCOME_PASSES,
	/* An operator has written a verdict into the burst, which takes the place of the verb. */
	OUTCOME_DECIDED,
};

/*
 * What the rules do besides deciding. Each member may be NULL, and so may the whole: all operations
 * then pass. Operations that share state get their packets in the order of the burst.
 */
struct matcher_calls {
	/* `rule` is the verdict of the step that has the operations. */
	enum outcome (*operate)(void *user, unsigned packet, struct verdict rule);
	void (*prefetch)(void *user, unsigned packet, uint32_t rule);
	/* A rule logs the packet without deciding it. One that decides sets VERDICT_LOG instead. */
	void (*log)(void *user, unsigned packet, struct verdict rule);
	/* By rule, for those that a packet meets on its way. The one that decides is not counted.
	 */
	struct traffic *counters;
	/* Takes the place of `counters`. A jump may come after the rules of its chain. */
	void (*count)(void *user, unsigned packet, uint32_t rule);
	void *user;
	/* MATCHER_STREAKS bytes of the calling thread, in which it learns which tests mostly pass.
	 */
	uint8_t *streaks;
};

#define MATCHER_STREAKS 256

/*
 * Sets verdicts[packet] for the IP packets among `packets`, by the rules of one hook. The burst
 * must have the columns of matcher_needs().
 */
void matcher_classify(const struct matcher *matcher, enum hook hook, struct burst *burst,
		      packet_set packets, const struct matcher_calls *calls,
		      struct verdict verdicts[BURST]);
struct verdict matcher_classify_one(const struct matcher *matcher, enum hook hook,
				    const struct header *header, const struct matcher_calls *calls);

/* The fields of the context that the rules test, or that their operations read or change. */
field_set matcher_needs(const struct matcher *matcher);
/* The HOOK_BIT()s of the hooks that do anything. HOOK_FORWARD is always among them. */
unsigned matcher_hooks(const struct matcher *matcher);

/* How tables are built. NULL members select weir_build() and weir_build6(). */
struct matcher_options {
	struct weir_options table;
	__typeof__(weir_build) *build;
	__typeof__(weir_build6) *build6;
};

/* `program` must outlive the matcher and its copies. */
struct matcher *matcher_build(const struct program *program, const struct matcher_options *options,
			      struct error *error);
/* A matcher whose tables are in the given node's memory. Free it before the original. */
struct matcher *matcher_copy(const struct matcher *matcher, int numa_node, struct error *error);
/* Compares it with a plain scan of its program, on at most `samples` headers a list. 0: 2048. */
bool matcher_verify(const struct matcher *matcher, uint64_t seed, unsigned samples,
		    struct error *error);
void matcher_free(struct matcher *matcher);

/* The engine of the largest table. */
const char *matcher_engine(const struct matcher *matcher);
size_t matcher_boxes(const struct matcher *matcher);
/* The size of the tables, address maps and verdicts. */
size_t matcher_bytes(const struct matcher *matcher);

/* Visits the rules with a match that fits no table, and that is tested after each lookup. */
void matcher_slow_rules(const struct matcher *matcher, void (*visit)(void *user, uint32_t rule),
			void *user);
