/* State that goes by name. Builds on several threads share it, so a lock guards the list. */
#include <pthread.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/operations.h"

struct store {
	const char *kind;
	char *name;
	void *state;
	void (*destroy)(void *state);
	unsigned holders;
};

struct stores {
	/* Recursive, since making one state may hold another. */
	pthread_mutex_t lock;
	/* Two trees of the same stores. */
	void *by_name, *by_state;
};

static int compare_names(const void *a, const void *b)
{
	const struct store *x = a, *y = b;
	int order = strcmp(x->kind, y->kind);

	return order ? order : strcmp(x->name, y->name);
}

static int compare_states(const void *a, const void *b)
{
	uintptr_t x = (uintptr_t)((const struct store *)a)->state;
	uintptr_t y = (uintptr_t)((const struct store *)b)->state;

	return (x > y) - (x < y);
}

struct stores *stores_new(void)
{
	struct stores *stores = malloc(sizeof *stores);

	if (stores)
		*stores = (struct stores){.lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP};
	return stores;
}

void stores_free(struct stores *stores)
{
	free(stores);
}

static void remove_store(struct stores *stores, struct store *store)
{
	tdelete(store, &stores->by_name, compare_names);
	tdelete(store, &stores->by_state, compare_states);
	store->destroy(store->state);
	free(store->name);
	free(store);
}

/* Destroys the state if it fails. */
static struct store *add_store(struct stores *stores, struct store wanted, struct error *error)
{
	struct store *store = malloc(sizeof *store);

	wanted.name = store ? strdup(wanted.name) : NULL;
	if (!wanted.name) {
		wanted.destroy(wanted.state);
		free(store);
	} else {
		*store = wanted;
		if (tsearch(store, &stores->by_name, compare_names) &&
		    tsearch(store, &stores->by_state, compare_states))
			return store;
		remove_store(stores, store);
	}
	fail_no_memory(error);
	return NULL;
}

void *stores_hold(struct stores *stores, const char *kind, const char *name,
		  void *(*make)(const void *user, struct error *error), const void *user,
		  void (*destroy)(void *state), struct error *error)
{
	struct store wanted = {kind, (char *)name, .destroy = destroy};

	pthread_mutex_lock(&stores->lock);
	struct store **found = tfind(&wanted, &stores->by_name, compare_names);
	struct store *store = found ? *found : NULL;

	if (!store && make && (wanted.state = make(user, error)))
		store = add_store(stores, wanted, error);
	if (store)
		store->holders++;
	pthread_mutex_unlock(&stores->lock);
	return store ? store->state : NULL;
}

void stores_release(struct stores *stores, void *state)
{
	pthread_mutex_lock(&stores->lock);
	struct store **found =
		tfind(&(struct store){.state = state}, &stores->by_state, compare_states);

	if (found && !--(*found)->holders)
		remove_store(stores, *found);
	pthread_mutex_unlock(&stores->lock);
}

struct visit {
	const char *kind;
	void (*visit)(void *user, const char *name, void *state);
	void *user;
};

static void visit_node(const void *node, VISIT order, void *user)
{
	const struct store *store = *(struct store *const *)node;
	const struct visit *job = user;

	if ((order == postorder || order == leaf) && strcmp(store->kind, job->kind) == 0)
		job->visit(job->user, store->name, store->state);
}

void stores_visit(struct stores *stores, const char *kind,
		  void (*visit)(void *user, const char *name, void *state), void *user)
{
	pthread_mutex_lock(&stores->lock);
	twalk_r(stores->by_name, visit_node, &(struct visit){kind, visit, user});
	pthread_mutex_unlock(&stores->lock);
}
