/*
 * The operations of the rules in force, each with its state, and the operators that carry them out.
 *
 * Workers call an operator for one packet at a time, in the order of arrival. The operator of a
 * test ignores `negated`, which is applied to its answer.
 */
#pragma once

#include "packet/burst.h"
#include "rules/match/ruleset.h"

struct inspector;
struct stores;

/* What an operator has at hand while it sets up. */
struct opening {
	/* The strings and sets that the operation names. It may be freed before the state is. */
	const struct policy *policy;
	const struct rule *rule;
	/* The names of the interfaces, by the value of FIELD_IN. */
	const struct intern *ports;
	unsigned worker_count;
	/* False where there is only a capture. */
	bool live;
	/* The state that goes by name, and lasts across reloads. */
	struct stores *stores;
};

struct operator_row {
	/* Optional, on any thread but a worker. Sets `*state`, which all workers share. */
	bool (*open)(const struct opening *opening, const struct operation *operation, void **state,
		     struct error *error);
	/*
	 * Optional. The rule outlasts a reload, and `*state` is about to be published in place of
	 * `old`, which workers still use. It may copy from `old`, or close `*state` and share
	 * `old`.
	 */
	void (*inherit)(void **state, void *old);
	/* Optional, once no worker can hold the state. */
	void (*close)(void *state);
	/* Optional. The packet will probably come to `run` soon. */
	void (*prefetch)(struct inspector *inspector, struct burst *burst, unsigned packet,
			 const struct operation *operation, void *state);
	/* The fields of operation_needs() are filled. An effect returns OUTCOME_PASSES. */
	enum outcome (*run)(struct inspector *inspector, struct burst *burst, unsigned packet,
			    const struct operation *operation, void *state);
};

/*
 * Finds the state of a name, or has `make` create it if that is set. Each call that succeeds needs
 * a stores_release(), and the last one calls `destroy`. `kind` keeps the names of owners apart.
 */
void *stores_hold(struct stores *stores, const char *kind, const char *name,
		  void *(*make)(const void *user, struct error *error), const void *user,
		  void (*destroy)(void *state), struct error *error);
void stores_release(struct stores *stores, void *state);
/* Visits each state of a kind, which lasts for the call. */
void stores_visit(struct stores *stores, const char *kind,
		  void (*visit)(void *user, const char *name, void *state), void *user);
struct stores *stores_new(void);
void stores_free(struct stores *stores);

/* By rule number, up to `capacity`. Set the members of `opening` from `worker_count` on. */
struct operations *operations_new(size_t capacity, const struct opening *opening,
				  struct error *error);
/* Sets up one rule, under a number that no published matcher names yet. */
bool operations_open(struct operations *operations, uint32_t number, const struct policy *policy,
		     const struct rule *rule, struct error *error);
/* Those that a packet can come to. The ruleset must outlive them. */
bool operations_open_all(struct operations *operations, const struct ruleset *ruleset,
			 struct error *error);
bool operations_exist(const struct operations *operations, uint32_t number);
/* Whether a bare ACK without a flow must be invalid, as Linux's SYN proxy needs. */
bool operations_are_strict(const struct operations *operations);
/* For two rules of the same text. */
void operations_inherit(struct operations *operations, uint32_t number,
			const struct operations *old, uint32_t old_number);
void operations_free(struct operations *operations);

void operations_prefetch(struct inspector *inspector, struct burst *burst, unsigned packet,
			 uint32_t rule);
enum outcome operations_run(struct inspector *inspector, struct burst *burst, unsigned packet,
			    uint32_t rule);
