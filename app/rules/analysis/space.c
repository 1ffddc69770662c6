#include "rules/analysis/space.h"

#include <stdlib.h>
#include <string.h>

#include "weir.h"

enum {
	LONG_LIST = 1000
};

static side protocols_with_ports(struct pool *pool)
{
	struct interval protocols[UINT8_MAX];
	size_t count = 0;

	for (unsigned proto = 0; proto <= UINT8_MAX; proto++)
		if (protocol_has_ports(proto))
			protocols[count++] = (struct interval){proto, proto};
	return spans_copy(pool, protocols, count);
}

static void make_shapes(struct space *space)
{
	struct pool *pool = &space->pool;
	side zero = spans_between(pool, 0, 0), one = spans_between(pool, 1, 1);
	side with_ports = protocols_with_ports(pool);

	for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
		side *region = memcpy(space->shapes[shape], space->whole, sizeof space->whole);

		region[FIELD_FRAGMENT] = shape == SHAPE_LATER_FRAGMENT ? one : zero;
		region[FIELD_PORTLESS] = shape == SHAPE_WITH_PORTS ? zero : one;
		if (shape != SHAPE_WITH_PORTS)
			region[FIELD_SRC_PORT] = region[FIELD_DST_PORT] = zero;
	}
	space->shapes[SHAPE_WITH_PORTS][FIELD_PROTO] = with_ports;
	space->shapes[SHAPE_PORTLESS][FIELD_PROTO] =
		spans_subtract(pool, space->whole[FIELD_PROTO], with_ports);
}

struct space *space_new(enum family family, size_t port_count, size_t max_memory)
{
	struct space *space = calloc(1, sizeof *space);

	if (!space)
		return NULL;
	space->pool.budget = max_memory ? max_memory : weir_available_memory() / 2;
	space->memo.pool.budget = space->pool.budget / 4;
	space->pool.budget -= space->memo.pool.budget;
	space->family = family;
	space->axes = PACKET_AXES;
	space->used =
		(FIELD_BIT(KEY_FIELDS) - 1) | FIELD_BIT(FIELD_PORTLESS) | FIELD_BIT(FIELD_FRAGMENT);
	for (unsigned axis = 0; axis < MAX_AXES; axis++) {
		field_value max = axis < PACKET_AXES ? field_max(axis, family) : 1;

		if (axis == FIELD_IN || axis == FIELD_OUT)
			max = port_count - 1;
		space->whole[axis] = spans_between(&space->pool, 0, max);
		spans_keep(space->whole[axis], &space->memo);
	}
	make_shapes(space);
	return space;
}

void space_free(struct space *space)
{
	if (!space)
		return;
	for (unsigned axis = PACKET_AXES; axis < space->axes; axis++) {
		free(space->extras[axis].identity);
		free(space->extras[axis].text);
	}
	pool_free(&space->pool);
	memo_free(&space->memo);
	free(space->sets.items);
	free(space);
}

static bool same_axis(const struct extra_axis *a, const struct extra_axis *b)
{
	if (a->identity && b->identity)
		return strcmp(a->identity, b->identity) == 0;
	return a->field == b->field && a->mask == b->mask;
}

unsigned space_extra_axis(struct space *space, struct extra_axis extra)
{
	unsigned axis = PACKET_AXES;

	while (axis < space->axes && !same_axis(&space->extras[axis], &extra))
		axis++;
	if (axis < space->axes || axis == MAX_AXES) {
		free(extra.identity);
		free(extra.text);
		return axis % MAX_AXES;
	}
	space->extras[space->axes++] = extra;
	if (extra.mask) {
		space->whole[axis] = spans_between(&space->pool, 0, extra.mask);
		for (enum shape shape = 0; shape < SHAPE_COUNT; shape++)
			space->shapes[shape][axis] = space->whole[axis];
	}
	return axis;
}

side space_set(struct space *space, const struct address_set *set, bool negated)
{
	struct pool_mark mark = pool_mark(&space->pool);
	side values = spans_of_set(&space->pool, set, space->family);

	if (negated)
		values = spans_subtract(&space->pool, space->whole[FIELD_SRC], values);
	for (size_t i = 0; values->count >= LONG_LIST && i < space->sets.count; i++) {
		if (spans_equal(values, space->sets.items[i].values)) {
			pool_release(&space->pool, mark);
			return space->sets.items[i].values;
		}
	}
	spans_keep(values, &space->memo);
	if (!vector_push(&space->sets, (struct named_side){values, set->name, negated}))
		space->pool.failed = true;
	return values;
}

bool space_ok(const struct space *space, struct error *error)
{
	return !space->pool.failed ||
	       fail(error, "the analysis ran out of memory; its limit is %zu MiB (--max-memory)",
		    (space->pool.budget + space->memo.pool.budget) >> 20);
}

side *region_copy(struct space *space, const side *region)
{
	side *copy = pool_take(&space->pool, space->axes, sizeof(side));

	return copy ? memcpy(copy, region, space->axes * sizeof(side)) : NULL;
}

side *region_intersect(struct space *space, const side *a, const side *b)
{
	side *result = regions_overlap(space, a, b) ? region_copy(space, a) : NULL;

	for (unsigned axis = 0; result && axis < space->axes; axis++)
		result[axis] = spans_intersect(&space->pool, a[axis], b[axis]);
	return space->pool.failed ? NULL : result;
}

bool regions_overlap(const struct space *space, const side *a, const side *b)
{
	for (unsigned axis = 0; axis < space->axes; axis++)
		if (a[axis] != b[axis] && !spans_overlap(a[axis], b[axis]))
			return false;
	return true;
}

bool region_holds(const struct space *space, const side *region, const field_value *point)
{
	for (unsigned axis = 0; axis < space->axes; axis++)
		if (region[axis] != space->whole[axis] && !spans_hold(region[axis], point[axis]))
			return false;
	return true;
}
