/* Tables that run the caller's own classifier. */
#include <stdio.h>
#include <stdlib.h>

#include "core/table.h"

/* It never changes, so a copy is the same table with one more user. */
struct custom_table {
	struct weir_table table;
	void *state;
	void (*release)(void *state);
	/* Each release pairs with the last one's acquire, which frees. */
	atomic_uint users;
};

static struct weir_table *share_table(const struct weir_table *table, int numa_node,
				      struct weir_error *error)
{
	struct custom_table *own = (struct custom_table *)table;

	(void)numa_node;
	(void)error;
	atomic_fetch_add_explicit(&own->users, 1, memory_order_relaxed);
	return &own->table;
}

static void free_table(struct weir_table *table)
{
	struct custom_table *own = (struct custom_table *)table;

	if (atomic_fetch_sub_explicit(&own->users, 1, memory_order_acq_rel) > 1)
		return;
	if (own->release)
		own->release(own->state);
	free(own);
}

struct weir_table *weir_table_custom(const struct weir_custom *custom, struct weir_error *error)
{
	static const struct table_operations operations = {share_table, free_table};
	bool valid = custom->engine && !custom->lookup != !custom->lookup6;
	struct custom_table *own = valid ? malloc(sizeof *own) : NULL;

	if (!own) {
		if (error)
			snprintf(error->message, sizeof error->message, "%s",
				 valid ? "out of memory"
				       : "a custom table needs a name and one lookup function");
		return NULL;
	}
	*own = (struct custom_table){
		.table = {.image = custom->state,
			  .lookup = custom->lookup,
			  .lookup6 = custom->lookup6,
			  .operations = &operations,
			  .bytes = custom->bytes,
			  .build_bytes = custom->build_bytes},
		.state = custom->state,
		.release = custom->release,
		.users = 1,
	};
	snprintf(own->table.engine, sizeof own->table.engine, "%s", custom->engine);
	return &own->table;
}
