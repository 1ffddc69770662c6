/* The classes of a partition's services: everything in its rules but the addresses. */
#pragma once

#include "rbrp/axis.h"
#include "rbrp/layout.h"

/* A partition's main and side rules get separate classes. */
enum track {
	TRACK_MAIN,
	TRACK_SIDE,
	TRACK_COUNT
};

struct service_track {
	/* Of source port x destination port x protocol, and of that x tag x context. */
	struct classes ports, extended;
	/* The last of the two that exists gives the columns of the track's table. */
	uint32_t columns;
	struct class_lists columns_of_service;
};

struct services {
	/* The distinct services, and the number of each rule's. */
	struct weir_box *boxes;
	uint32_t count, *of_rule;
	/* For each service, a bit for each track that has it. */
	uint8_t *tracks_of;
	struct rbrp_axis axes[KEY_FIELD_COUNT];
	bool extended;
	struct service_track tracks[TRACK_COUNT];
};

static inline bool same_service(const struct weir_box *a, const struct weir_box *b)
{
	const size_t from = offsetof(struct weir_key, src_port), bytes = sizeof a->low - from;

	return !memcmp((const char *)&a->low + from, (const char *)&b->low + from, bytes) &&
	       !memcmp((const char *)&a->high + from, (const char *)&b->high + from, bytes);
}

/* Its high bits are the good ones. */
static inline uint64_t service_hash(const struct weir_box *box)
{
	uint64_t low = key_word(&box->low, 2) | (uint64_t)key_word(&box->low, 3) << 32;
	uint64_t high = key_word(&box->high, 2) | (uint64_t)key_word(&box->high, 3) << 32;
	uint64_t mixed = low * 0x9e3779b97f4a7c15 + high;

	return (mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9;
}

bool rbrp_services_build(struct scratch *scratch, struct services *services,
			 const struct weir_box *boxes, const uint8_t *track_of_rule,
			 uint32_t count);

/* The start of the partition's body, up to the end of the last service table. */
size_t rbrp_services_bytes(const struct services *services);
/* Writes those bytes, which must be zero, and the members of `entry` that describe them. */
void rbrp_services_write(const struct services *services, uint32_t *body,
			 struct partition_entry *entry);
