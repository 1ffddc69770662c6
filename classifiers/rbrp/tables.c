#include "rbrp/tables.h"

#include "core/sort.h"
#include "rbrp/service.h"

#define NO_RULE UINT32_MAX

struct rbrp_builder {
	struct scratch scratch;
	const struct partition_rules *rules;
	uint8_t *track_of;
	/* The main rules in order. */
	uint32_t *main, main_count;
	/* A side rule's next one with the same second address. Only the first is an item. */
	uint32_t *next_alike;
	struct rbrp_axis first, second;
	struct classes first_classes, second_classes, pair_classes, side_classes;
	struct services services;
};

static bool assign_tracks(struct rbrp_builder *builder)
{
	const struct partition_rules *rules = builder->rules;

	if (!scratch_new(&builder->scratch, builder->track_of, rules->count) ||
	    !scratch_new(&builder->scratch, builder->main, rules->count) ||
	    !scratch_new(&builder->scratch, builder->next_alike, rules->count))
		return false;
	for (uint32_t rule = 0; rule < rules->count; rule++) {
		builder->next_alike[rule] = NO_RULE;
		if (rules->has_side &&
		    box_span(&rules->boxes[rule], rules->first_field) == UINT32_MAX)
			builder->track_of[rule] = TRACK_SIDE;
		else
			builder->main[builder->main_count++] = rule;
	}
	return true;
}

/* A rule that spans the axis tells no intervals apart, and would cost a pass over all of them. */
static bool classify_main_axis(struct rbrp_builder *builder, const struct rbrp_axis *axis,
			       struct classes *classes, struct rbrp_span **spans)
{
	uint32_t *narrow, count = 0;

	if (!scratch_new(&builder->scratch, narrow, builder->main_count))
		return false;
	for (uint32_t i = 0; i < builder->main_count; i++)
		if (span_size(axis->spans[builder->main[i]]) < axis->count)
			narrow[count++] = builder->main[i];
	return rbrp_axis_classes(&builder->scratch, axis, narrow, count, classes) &&
	       rbrp_axis_class_spans(axis, classes, builder->main, builder->main_count, spans);
}

static bool classify_pairs(struct rbrp_builder *builder)
{
	const struct weir_box everything = box_everything();
	struct classes *pairs = &builder->pair_classes;
	struct rbrp_span *columns, *rows;

	if (!classify_main_axis(builder, &builder->first, &builder->first_classes, &columns) ||
	    !classify_main_axis(builder, &builder->second, &builder->second_classes, &rows))
		return false;
	size_t width = builder->first_classes.count;

	if (!rbrp_classes_begin(pairs, &builder->scratch, width * builder->second_classes.count))
		return false;
	for (uint32_t i = 0; i < builder->main_count; i++) {
		uint32_t rule = builder->main[i];

		/* A rule for every service hides all later rules on its addresses. */
		if (!rbrp_classes_next_item(
			    pairs, rule, same_service(&builder->rules->boxes[rule], &everything)))
			return false;
		for (uint32_t row = rows[i].first; row <= rows[i].last; row++)
			if (!rbrp_classes_cover(pairs, row * width + columns[i].first,
						span_size(columns[i])))
				return false;
	}
	return rbrp_classes_finish(pairs);
}

/* Widest range first, so that a class's parent encloses it and write_winners() can copy its row. */
static bool classify_side(struct rbrp_builder *builder)
{
	const struct rbrp_axis *axis = &builder->second;
	uint32_t side_count = builder->rules->count - builder->main_count, count = 0, *heads;
	/* 24 bits of narrowness, 24 of first interval, 16 of rule. */
	uint64_t *order;

	if (!scratch_new(&builder->scratch, order, side_count) ||
	    !scratch_new(&builder->scratch, heads, side_count))
		return false;
	for (uint32_t rule = 0; rule < builder->rules->count; rule++)
		if (builder->track_of[rule] == TRACK_SIDE)
			order[count++] = (uint64_t)(axis->count - span_size(axis->spans[rule]))
						 << 40 |
					 (uint64_t)axis->spans[rule].first << 16 | rule;
	if (!sort_by_bits(builder->scratch.build, order, side_count, 16, 64))
		return false;
	count = 0;
	for (uint32_t i = 0; i < side_count; i++) {
		if (i && order[i] >> 16 == order[i - 1] >> 16)
			builder->next_alike[(uint16_t)order[i - 1]] = (uint16_t)order[i];
		else
			heads[count++] = (uint16_t)order[i];
	}
	return rbrp_axis_classes(&builder->scratch, axis, heads, count, &builder->side_classes);
}

static void enter_rule(const struct rbrp_builder *builder, const struct class_lists *columns,
		       uint32_t rule, uint16_t *row)
{
	uint32_t service = builder->services.of_rule[rule];
	uint16_t local = builder->rules->count - rule;
	const uint16_t *column = columns->classes + columns->first[service];

	for (const uint16_t *end = columns->classes + columns->first[service + 1]; column < end;
	     column++)
		row[*column] = MAX_OF(row[*column], local);
}

/* A row starts as a copy of its nearest ancestor's, and takes the rules in between. */
static bool write_winners(const struct rbrp_builder *builder, const struct classes *rows,
			  enum track track, uint16_t *table)
{
	const struct service_track *services = &builder->services.tracks[track];
	const struct class_node *nodes = rows->nodes;
	size_t width = services->columns;

	for (uint32_t node = 1; node < rows->node_count; node++) {
		if (nodes[node].child == NO_CLASS)
			continue;
		uint16_t *row = table + nodes[node].child * width;
		uint32_t ancestor = nodes[node].parent;

		while (ancestor && nodes[ancestor].child == NO_CLASS)
			ancestor = nodes[ancestor].parent;
		if (ancestor)
			memcpy(row, table + nodes[ancestor].child * width, width * sizeof *row);
		for (uint32_t at = node; at != ancestor; at = nodes[at].parent)
			for (uint32_t rule = nodes[at].item; rule != NO_RULE;
			     rule = builder->next_alike[rule])
				enter_rule(builder, &services->columns_of_service, rule, row);
		if (nodes[node].child % 256 == 0 && !build_alive(builder->scratch.build))
			return false;
	}
	return true;
}

static struct partition_tables lay_out(const struct rbrp_builder *builder)
{
	const struct service_track *tracks = builder->services.tracks;
	struct partition_tables tables = {.first_intervals = builder->first.count,
					  .first_classes = builder->first_classes.count,
					  .second_intervals = builder->second.count,
					  .second_classes = builder->second_classes.count,
					  .side_columns = tracks[TRACK_SIDE].columns};
	size_t size = sizeof tables;

	tables.first_starts = image_section(&size, 4UL * tables.first_intervals);
	tables.first_class = image_section(&size, 2UL * tables.first_intervals);
	tables.second_starts = image_section(&size, 4UL * tables.second_intervals);
	tables.second_class = image_section(&size, 2UL * tables.second_intervals);
	tables.side_class = image_section(&size, 2UL * tables.second_intervals);
	tables.pair_table = image_section(&size, 2 * builder->pair_classes.cell_count);
	tables.body = image_section(&size, rbrp_services_bytes(&builder->services));

	size_t main = image_section(&size,
				    2UL * builder->pair_classes.count * tracks[TRACK_MAIN].columns);
	size_t side = image_section(&size, 2UL * builder->side_classes.count * tables.side_columns);

	tables.entry.main_table_cell = (main - tables.body) / 2;
	tables.entry.side_row_cell = (side - tables.body) / 2;
	tables.bytes = size;
	return tables;
}

static struct partition_tables *write_tables(const struct rbrp_builder *builder)
{
	struct partition_tables layout = lay_out(builder);

	if (layout.bytes > MIN_OF(builder->scratch.room, MAX_GROUP_BYTES))
		return NULL;
	struct partition_tables *tables = build_alloc(builder->scratch.build, 1, layout.bytes);
	char *block = (char *)tables;

	if (!tables)
		return NULL;
	uint16_t *body = (uint16_t *)(block + layout.body);

	*tables = layout;
	memcpy(block + layout.first_starts, builder->first.starts, 4UL * layout.first_intervals);
	memcpy(block + layout.second_starts, builder->second.starts, 4UL * layout.second_intervals);
	rbrp_classes_write(&builder->first_classes, (uint16_t *)(block + layout.first_class));
	rbrp_classes_write(&builder->second_classes, (uint16_t *)(block + layout.second_class));
	rbrp_classes_write(&builder->side_classes, (uint16_t *)(block + layout.side_class));
	rbrp_classes_write(&builder->pair_classes, (uint16_t *)(block + layout.pair_table));
	rbrp_services_write(&builder->services, (uint32_t *)body, &tables->entry);
	if (!write_winners(builder, &builder->pair_classes, TRACK_MAIN,
			   body + layout.entry.main_table_cell) ||
	    !write_winners(builder, &builder->side_classes, TRACK_SIDE,
			   body + layout.entry.side_row_cell))
		return NULL;
	return tables;
}

struct partition_tables *rbrp_tables_build(struct build *build, const struct partition_rules *rules,
					   size_t room)
{
	struct rbrp_builder builder = {.scratch = {build, room}, .rules = rules};
	struct scratch *scratch = &builder.scratch;
	struct partition_tables *tables = NULL;

	if (rules->count <= MAX_CLASSES && assign_tracks(&builder) &&
	    rbrp_axis_build(scratch, &builder.first, rules->first_field, rules->boxes,
			    rules->count) &&
	    rbrp_axis_build(scratch, &builder.second, other_address(rules->first_field),
			    rules->boxes, rules->count) &&
	    classify_pairs(&builder) && classify_side(&builder) &&
	    rbrp_services_build(scratch, &builder.services, rules->boxes, builder.track_of,
				rules->count))
		tables = write_tables(&builder);
	scratch_end(scratch);
	return tables;
}
