/*
 * What a verdict depends on. The control core fills a snapshot, publishes it with
 * datapath_publish(), and never changes it. A snapshot only points at its parts, so the next one
 * may share any of them. Free a part once no snapshot that a worker can hold points at it.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "rules/match/matcher.h"
#include "rules/model/model.h"

#define SNAPSHOT_NODES 32

struct datapath;

struct snapshot {
	/* Log records carry it, to say whose rule numbers they use. */
	uint64_t generation;
	const struct matcher *matcher;
	/* By NUMA node. Where it is NULL, workers use `matcher`. */
	const struct matcher *copies[SNAPSHOT_NODES];
	/* Must cover every rule that the matcher can name. */
	struct rule_counters *counters;
	/* By rule: what flows remember their rule by. It may be NULL. */
	const uint64_t *rule_identities;
	const struct operations *operations;
	/* NULL if no rule needs it. */
	struct shaper *shaper;
};

/* Zeroed counters for RULE_DEFAULT and the rules below `capacity`, one set for each worker. */
struct rule_counters *rule_counters_new(unsigned worker_count, size_t capacity,
					struct error *error);
/* The sum over all workers. It is final once no worker can hold the counters. */
struct traffic rule_counters_read(const struct rule_counters *counters, uint32_t rule);
void rule_counters_free(struct rule_counters *counters);

#define SHAPER_MAX_CLASSES 64

/*
 * The queues of a ruleset's classes on every port. Waiting packets and counters pass from one
 * shaper to the next by class name. Calls on the shapers of one datapath must not overlap.
 */
struct shaper *shaper_new(struct datapath *datapath, const struct queue_class *classes,
			  size_t count, struct error *error);
void shaper_free(struct shaper *shaper);

struct queue_stats {
	struct traffic sent;
	uint64_t dropped, waiting;
};

/* Summed over all ports. */
struct queue_stats shaper_stats(const struct shaper *shaper, size_t class_index);
