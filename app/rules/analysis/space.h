/*
 * The packets of one address family, as a space with an axis for each field.
 *
 * A region is a product of sides, one set of values on each axis. Whether a test such as a
 * rate limit passes is not in the packet, so each distinct test gets one more axis, where 0 is its
 * answer for the first packet ever. So does each mask that a mark is tested under.
 *
 * Not every point is a packet, since only some protocols have ports. The real ones are the union
 * of a few regions, the shapes.
 */
#pragma once

#include "base/error.h"
#include "base/vector.h"
#include "rules/analysis/spans.h"

enum {
	PACKET_AXES = FIELD_COUNT,
	MAX_AXES = 256,
};

enum shape {
	SHAPE_WITH_PORTS,
	SHAPE_PORTLESS,
	SHAPE_LATER_FRAGMENT,
	SHAPE_COUNT,
};

#define WHOLE_PACKETS (1U << SHAPE_WITH_PORTS | 1U << SHAPE_PORTLESS)
#define LATER_FRAGMENTS (1U << SHAPE_LATER_FRAGMENT)

/* A region is an array of these, with one for each axis. */
typedef const struct spans *side;

struct named_side {
	side values;
	const char *set_name;
	bool negated;
};

struct extra_axis {
	/* For a test, to free(): what makes it the same as another, and how it reads. */
	char *identity, *text;
	/* For a test, whether 0 means that it passes. */
	bool passes_at_first;
	/* Else. */
	enum field field;
	uint32_t mask;
};

struct space {
	struct pool pool;
	struct memo memo;
	enum family family;
	unsigned axes;
	side whole[MAX_AXES];
	side shapes[SHAPE_COUNT][MAX_AXES];
	/* By axis. */
	struct extra_axis extras[MAX_AXES];
	/* The fields that some cell narrows, or that tell the shapes apart. */
	field_set used;
	VECTOR(struct named_side) sets;
};

/* A `max_memory` of 0 means half of the available memory. NULL if there is none. */
struct space *space_new(enum family family, size_t port_count, size_t max_memory);
void space_free(struct space *space);
/* Finds or adds the axis, and takes its texts. Add all before making a region. 0 if too many. */
unsigned space_extra_axis(struct space *space, struct extra_axis extra);
/* The members of a set, or the other addresses. Equal long lists come out as one pointer. */
side space_set(struct space *space, const struct address_set *set, bool negated);
/* Turns a failure of the pool into an error. */
bool space_ok(const struct space *space, struct error *error);

/* Both return NULL when the pool fails, and the second also for an empty result. */
side *region_copy(struct space *space, const side *region);
side *region_intersect(struct space *space, const side *a, const side *b);
bool regions_overlap(const struct space *space, const side *a, const side *b);
bool region_holds(const struct space *space, const side *region, const field_value *point);
