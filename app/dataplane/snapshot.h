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
	/* Each may be NULL if no rule needs it. */
	struct limiters *limiters;
	struct shaper *shaper;
};

struct traffic {
	uint64_t packets, bytes;
};

/* Zeroed counters for RULE_DEFAULT and the rules below `capacity`, one set for each worker. */
struct rule_counters *rule_counters_new(unsigned worker_count, size_t capacity,
					struct error *error);
/* The sum over all workers. It is final once no worker can hold the counters. */
struct traffic rule_counters_read(const struct rule_counters *counters, uint32_t rule);
void rule_counters_free(struct rule_counters *counters);

/* Token buckets that all workers share. The first `count` of `capacity` are set, and full. */
struct limiters *limiters_new(const struct limit *limits, size_t count, size_t capacity,
			      struct error *error);
/* For a bucket that no published matcher names yet. */
void limiters_set(struct limiters *limiters, size_t index, const struct limit *limit);
/* Starts a bucket at the level of its predecessor, so that a reload grants no new burst. */
void limiters_inherit(struct limiters *limiters, size_t index, const struct limiters *old,
		      size_t old_index);
void limiters_free(struct limiters *limiters);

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
