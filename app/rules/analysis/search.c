/*
 * A random point of the region is usually free, which settles it. If not, the cell at that point
 * which covers most of the region is cut out, and the search goes on in what is left. Chance only
 * guides it: "covered" is a proof. The work follows the few cells that matter to one region, where
 * cutting up the whole space would take the product of all the rules.
 */
#include "rules/analysis/search.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
	/* Cutting can be dear where a block list is involved, so luck gets a few tries first. */
	OPENING_PROBES = 3,
	MAX_PROBES = 4000000,
	MAX_DEPTH = 4000,
};

struct probe {
	const struct search *search;
	const struct cells *cells;
	const side *region;
	const struct cell *best;
	/* Roughly, the share of the region that `best` covers. 1 only if it covers it all. */
	double share;
};

void culprits_add(struct culprits *culprits, uint32_t rule)
{
	for (unsigned i = 0; i < culprits->count; i++)
		if (culprits->rules[i] == rule)
			return;
	if (culprits->count < MAX_CULPRITS)
		culprits->rules[culprits->count++] = rule;
	else
		culprits->more = true;
}

static uint64_t draw(struct search *search)
{
	search->draws++;
	return XXH3_64bits(&search->draws, sizeof search->draws);
}

static field_value random_member(struct search *search, side values)
{
	struct interval interval = values->at[values->count > 1 ? draw(search) % values->count : 0];
	field_value width = interval.high - interval.low, offset = draw(search);

	if (width < UINT64_MAX)
		return interval.low + (uint64_t)offset % ((uint64_t)width + 1);
	offset = offset << 64 | draw(search);
	return interval.low + (offset > width ? offset % (width + 1) : offset);
}

static double covered_share(const struct space *space, const side *region, const side *cell)
{
	double share = 1;

	for (unsigned axis = 0; axis < space->axes; axis++) {
		if (spans_within(region[axis], cell[axis]))
			continue;

		struct interval all = spans_bounds(region[axis]), part = spans_bounds(cell[axis]);
		field_value low = all.low > part.low ? all.low : part.low;
		field_value high = all.high < part.high ? all.high : part.high;

		share *= 0.5 * ((double)(high - low) + 1) / ((double)(all.high - all.low) + 1);
	}
	return share;
}

static bool weigh_cell(void *user, uint32_t position)
{
	struct probe *probe = user;
	const struct space *space = probe->search->space;
	const struct cell *cell = &probe->cells->list.items[position];

	if (!cell->stops || !region_holds(space, cell->region, probe->search->point))
		return true;

	double share = probe->region ? covered_share(space, probe->region, cell->region) : 1;

	if (!probe->best || share > probe->share) {
		probe->best = cell;
		probe->share = share;
	}
	return share < 1;
}

/* Finds the best obstacle at the search's point, or any one if `region` is NULL. */
static struct probe probe_point(const struct search *search, const side *region)
{
	struct probe probe = {.search = search, .region = region};

	for (size_t i = 0; i < 2 && probe.share < 1; i++) {
		probe.cells = search->obstacles[i].cells;
		if (probe.cells)
			visit_at_point(search->obstacles[i], search->point, weigh_cell, &probe);
	}
	return probe;
}

static enum search_result escape(struct search *search, const side *region, unsigned depth);

/* Halving at the obstacle keeps the depth logarithmic where many small cells lie in a row. */
static enum search_result escape_on_axis(struct search *search, side *region, unsigned axis,
					 side hole, unsigned depth)
{
	struct pool *pool = &search->space->pool;
	side all = region[axis], outside = spans_subtract(pool, all, hole);
	side halves[] = {outside, NULL};
	enum search_result result = SEARCH_COVERED;

	if (hole->count == 1)
		halves[0] = spans_intersect(pool, outside, spans_between(pool, 0, hole->at[0].low));
	halves[1] = spans_subtract(pool, outside, halves[0]);
	for (size_t i = 0; i < 2 && result == SEARCH_COVERED; i++) {
		region[axis] = halves[i];
		if (halves[i]->count)
			result = escape(search, region, depth + 1);
	}
	region[axis] = spans_intersect(pool, all, hole);
	return result;
}

static enum search_result escape_around(struct search *search, const side *region, const side *hole,
					unsigned depth)
{
	struct space *space = search->space;
	struct pool_mark mark = pool_mark(&space->pool);
	side *rest = region_copy(space, region);
	enum search_result result = SEARCH_COVERED;

	for (unsigned axis = 0; rest && axis < space->axes && result == SEARCH_COVERED; axis++)
		if (!spans_within(rest[axis], hole[axis]))
			result = escape_on_axis(search, rest, axis, hole[axis], depth);
	pool_release(&space->pool, mark);
	return result;
}

static enum search_result escape(struct search *search, const side *region, unsigned depth)
{
	struct probe best = {0};
	int tries = depth ? 1 : OPENING_PROBES;

	if (search->space->pool.failed || depth > MAX_DEPTH || ++search->probes > MAX_PROBES)
		return SEARCH_GAVE_UP;
	do {
		for (unsigned axis = 0; axis < search->space->axes; axis++)
			search->point[axis] =
				axis < PACKET_AXES && !(search->space->used & FIELD_BIT(axis))
					? 0
					: random_member(search, region[axis]);

		struct probe probe = probe_point(search, region);

		if (!probe.best)
			return SEARCH_FOUND;
		if (!best.best || probe.share > best.share)
			best = probe;
	} while (--tries > 0 && best.share < 1);
	culprits_add(&search->culprits, best.best->verdict.rule);
	if (best.share == 1)
		return SEARCH_COVERED;
	return escape_around(search, region, best.best->region, depth);
}

enum search_result search_region(struct search *search, const side *region)
{
	struct space *space = search->space;
	struct pool_mark mark = pool_mark(&space->pool);
	enum search_result result = SEARCH_COVERED;

	search->probes = 0;
	for (enum shape shape = 0; shape < SHAPE_COUNT && result == SEARCH_COVERED; shape++) {
		const side *real = search->shapes & 1U << shape
					   ? region_intersect(space, region, space->shapes[shape])
					   : NULL;

		search->shape = shape;
		if (real)
			result = escape(search, real, 0);
	}
	pool_release(&space->pool, mark);
	return space->pool.failed ? SEARCH_GAVE_UP : result;
}

static field_value ordinary_value(const struct search *search, unsigned axis)
{
	bool ipv4 = search->space->family == FAMILY_IPV4;
	field_value documentation6 = (field_value)0x20010db8 << 96;

	switch (axis) {
	case FIELD_SRC:
		return ipv4 ? 0xc0000201 : documentation6 + 1;
	case FIELD_DST:
		return ipv4 ? 0xc6336407 : documentation6 + 2;
	case FIELD_SRC_PORT:
		return 4000;
	case FIELD_DST_PORT:
		return 443;
	case FIELD_PROTO:
		if (search->shape != SHAPE_PORTLESS)
			return IPPROTO_TCP;
		return ipv4 ? IPPROTO_ICMP : IPPROTO_ICMPV6;
	case FIELD_TCP_FLAGS:
		return TH_SYN;
	case FIELD_ICMP:
		return (ipv4 ? ICMP_ECHO : ICMP6_ECHO_REQUEST) << 8;
	default:
		return axis < PACKET_AXES && axis != FIELD_STATE ? field_rows[axis].usual : 0;
	}
}

void search_simplify(struct search *search, const side *region)
{
	const side *shape = search->space->shapes[search->shape];

	for (unsigned axis = 0; axis < search->space->axes; axis++) {
		field_value found = search->point[axis], least = region[axis]->at[0].low;
		field_value choices[] = {ordinary_value(search, axis),
					 least + (axis == FIELD_SRC || axis == FIELD_DST), least};

		for (size_t i = 0; i < sizeof choices / sizeof *choices; i++) {
			search->point[axis] = choices[i];
			if (spans_hold(region[axis], choices[i]) &&
			    spans_hold(shape[axis], choices[i]) && !probe_point(search, NULL).best)
				break;
			search->point[axis] = found;
		}
	}
}
