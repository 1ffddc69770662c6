/*
 * The product of one full build: tables for a rule file and the changes so far, and the counters
 * and operations of its rules, with room for those that overlays will add.
 *
 * A rule's identity is a hash of its text, which finds the same rule in the next base.
 */
#pragma once

#include "daemon/ports/forwarder.h"
#include "daemon/state/origin.h"
#include "dataplane/operations.h"
#include "rules/changes/overlay.h"

enum {
	/* What the overlays on one base may add, over its whole life. */
	BASE_SPARE_RULES = 1 << 16,
};

struct base {
	atomic_uint references;
	/* Set by whoever builds it. */
	struct origin *origin;
	char *path;
	/* The file as it was read, so that a later build need not trust the disk. */
	struct policy *source;
	struct ruleset *ruleset;
	struct matcher *copies[SNAPSHOT_NODES];
	struct rule_counters *counters;
	struct operations *operations;

	/* By rule number. `inherited` is what earlier bases counted. */
	size_t rule_capacity;
	uint64_t *identities;
	struct traffic *inherited, default_inherited;
	struct identity_slot *slots;
	size_t slot_mask, indexed;

	/* Each rule's packets when `top` last asked. NULL before that. */
	uint64_t *sampled;
	double sampled_at;
};

/* Takes over `source`, even when it fails. */
struct base *base_build(const char *path, struct policy *source, const struct change *list,
			size_t change_count, const struct ruleset_options *options,
			const struct forwarder *forwarder, struct error *error);
void base_release(struct base *base);

/* Sets the identity of a rule that an overlay added. `view` is NULL if it is gone again. */
void base_enrol(struct base *base, uint32_t rule, const struct rule_view *view);
/* Lets base_find() see the rules below `end`. Until then their numbers may be given out again. */
void base_index_rules(struct base *base, size_t end);
/* Returns NO_INDEX if no rule has the identity. */
uint32_t base_find(const struct base *base, uint64_t identity);
/* Also for RULE_DEFAULT. */
struct traffic base_traffic(const struct base *base, uint32_t rule);
