/*
 * Maps bursts of headers to verdicts. A matcher is immutable, and classifying takes no lock and
 * allocates nothing, so any number of threads may share one.
 */
#pragma once

#include <stddef.h>

#include "base/error.h"
#include "packet/header.h"
#include "rules/model/verdict.h"

#define MATCHER_BURST WEIR_BURST

struct matcher;
struct program;

/*
 * Called in packet order, for the rules that may let a packet go on. `packet` indexes the burst.
 * With NULL for the whole or for a member, every limit admits and nothing is logged.
 */
struct matcher_hooks {
	/* Takes a token from the ruleset's limits[limit], or returns false if it has none. */
	bool (*admit)(void *user, unsigned packet, uint32_t limit);
	/* A rule logs the packet without deciding it. One that decides sets VERDICT_LOG instead. */
	void (*log)(void *user, unsigned packet, uint32_t rule);
	void *user;
};

/* Both take at most MATCHER_BURST headers, and overwrite `tag` and `context` in the keys. */
void matcher_classify(const struct matcher *matcher, struct weir_key *keys,
		      const struct header_context *contexts, unsigned count,
		      const struct matcher_hooks *hooks, struct verdict *verdicts);
void matcher_classify6(const struct matcher *matcher, struct weir_key6 *keys,
		       const struct header_context *contexts, unsigned count,
		       const struct matcher_hooks *hooks, struct verdict *verdicts);
struct verdict matcher_classify_one(const struct matcher *matcher, const struct header *header,
				    const struct matcher_hooks *hooks);

/* The FIELD_BIT() of each member of struct header_context that a verdict can depend on. */
unsigned matcher_needs(const struct matcher *matcher);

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
/* Compares it with a plain scan of its program, on at most `samples` headers a family. 0: 2048. */
bool matcher_verify(const struct matcher *matcher, uint64_t seed, unsigned samples,
		    struct error *error);
void matcher_free(struct matcher *matcher);

/* The engine of the larger table. */
const char *matcher_engine(const struct matcher *matcher);
size_t matcher_boxes(const struct matcher *matcher);
/* The size of the tables, address maps and verdicts. */
size_t matcher_bytes(const struct matcher *matcher);
