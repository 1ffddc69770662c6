/* The life of a matcher: build, copy, describe, free. */
#include <stdlib.h>
#include <string.h>

#include "rules/match/plan.h"

/* How many codes a dimension has. Any value that fits the context's member must find one. */
static size_t code_count(const struct plan *plan, const struct dimension_plan *dimension)
{
	if (dimension->field == FIELD_SRC_MAC || dimension->field >= FIELD_SRC_SET)
		return dimension->atom_count;
	if (dimension->field == FIELD_IN || dimension->field == FIELD_OUT)
		return plan->program->ports.count;
	return (size_t)field_max(dimension->field, plan->family) + 1;
}

static bool add_dimension(const struct plan *plan, struct dimension_plan *source,
			  struct family_table *table)
{
	struct dimension *dimension = &table->dimensions[table->dimension_count++];
	unsigned shift = source->placement == PLACE_TAG ? TAG_SHIFT : CONTEXT_SHIFT;
	size_t count = code_count(plan, source), atom = 0;

	dimension->field = source->field;
	dimension->codes = calloc(count, sizeof *dimension->codes);
	if (!dimension->codes)
		return false;
	for (size_t i = 0; i < count; i++) {
		if (source->field == FIELD_SRC_MAC || source->field >= FIELD_SRC_SET)
			atom = i;
		else if (atom + 1 < source->atom_count && source->starts.items[atom + 1] == i)
			atom++;
		dimension->codes[i] = source->class_of[atom] * source->stride << shift;
	}
	dimension->starts = source->starts.items;
	dimension->start_count = source->starts.count;
	source->starts.items = NULL;
	return true;
}

static bool add_dimensions(struct plan *plan, const struct matcher_options *options,
			   struct matcher *matcher)
{
	struct family_table *table = &matcher->families[plan->family];
	bool needs_map = false;

	for (unsigned d = 0; d < plan->dimension_count; d++) {
		struct dimension_plan *dimension = &plan->dimensions[d];

		if (dimension->field < FIELD_SRC_SET)
			matcher->needs |= FIELD_BIT(dimension->field);
		if (dimension->placement == PLACE_NOWHERE || dimension->class_count == 1)
			continue;
		needs_map |= dimension->field >= FIELD_SRC_SET;
		if (!add_dimension(plan, dimension, table))
			return false;
	}
	if (!needs_map)
		return true;
	if (!pages_allocate(&table->map, membership_map_size(&plan->membership), ANY_NODE))
		return false;
	membership_map_init(&plan->membership, table->map.start, options->table.isa);
	return true;
}

struct matcher *matcher_build(const struct program *program, const struct matcher_options *options,
			      struct error *error)
{
	struct matcher *matcher = calloc(1, sizeof *matcher);
	bool ok = matcher;

	if (!ok)
		fail_no_memory(error);

	for (enum family family = 0; family < FAMILY_COUNT && ok; family++) {
		struct plan plan = {.program = program, .family = family};

		matcher->program = program;
		ok = ((plan_make(&plan) && add_dimensions(&plan, options, matcher)) ||
		      fail_no_memory(error)) &&
		     rows_build(&plan, options, &matcher->families[family], error);
		plan_free(&plan);
	}
	if (ok)
		return matcher;
	matcher_free(matcher);
	return NULL;
}

static bool copy_pages(struct pages *copy, const struct pages *pages, int numa_node)
{
	if (pages->start && pages_allocate(copy, pages->bytes, numa_node))
		memcpy(copy->start, pages->start, pages->bytes);
	return !pages->start || copy->start;
}

static bool copy_table(struct family_table *copy, const struct family_table *table, int numa_node,
		       struct error *error)
{
	struct weir_error problem;

	if (table->table) {
		copy->table = weir_table_copy(table->table, numa_node, &problem);
		if (!copy->table)
			return fail(error, "cannot copy the tables: %s", problem.message);
	}
	return (copy_pages(&copy->verdicts, &table->verdicts, numa_node) &&

		copy_pages(&copy->map, &table->map, numa_node)) ||
	       fail_no_memory(error);
}

struct matcher *matcher_copy(const struct matcher *matcher, int numa_node, struct error *error)
{
	struct matcher *copy = malloc(sizeof *copy);

	if (!copy) {
		fail_no_memory(error);
		return NULL;
	}
	*copy = *matcher;
	copy->is_copy = true;
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		struct family_table *table = &copy->families[family];

		table->table = NULL;
		table->verdicts = table->map = (struct pages){0};
	}
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		if (!copy_table(&copy->families[family], &matcher->families[family], numa_node,
				error)) {
			matcher_free(copy);
			return NULL;
		}
	}
	return copy;
}

void matcher_free(struct matcher *matcher)
{
	for (enum family family = 0; matcher && !matcher->patch && family < FAMILY_COUNT;
	     family++) {
		struct family_table *table = &matcher->families[family];

		if (table->table)
			weir_table_free(table->table);
		pages_release(&table->verdicts);
		pages_release(&table->map);
		if (matcher->is_copy)
			continue;
		for (unsigned d = 0; d < table->dimension_count; d++) {
			free(table->dimensions[d].codes);
			free(table->dimensions[d].starts);
		}
		for (enum pass_kind kind = 0; kind < PASS_KINDS; kind++)
			free(table->passes[kind].hidden.items);
		free(table->steps);
	}
	free(matcher);
}

unsigned matcher_needs(const struct matcher *matcher)
{
	return matcher->needs;
}

const char *matcher_engine(const struct matcher *matcher)
{
	const struct family_table *tables = matcher->families;
	const struct weir_table *table =
		tables[tables[FAMILY_IPV6].row_count > tables[FAMILY_IPV4].row_count].table;

	return table ? weir_table_engine(table) : "none";
}

size_t matcher_boxes(const struct matcher *matcher)
{
	return matcher->families[FAMILY_IPV4].row_count + matcher->families[FAMILY_IPV6].row_count;
}

size_t matcher_bytes(const struct matcher *matcher)
{
	size_t bytes = 0;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		const struct family_table *table = &matcher->families[family];

		bytes += table->verdicts.bytes + table->map.bytes +
			 (table->table ? weir_table_bytes(table->table) : 0);
	}
	return bytes;
}
