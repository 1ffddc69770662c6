/*
 * Gives later fragments the verdict of their first fragment, without reassembly.
 *
 * The table has an entry for each datagram in flight. The first fragment leaves its verdict there.
 * A later fragment that comes before it is held, and released when the verdict is known or its
 * time is up. An entry ends when its fragments tile the datagram, as it does at the receiver.
 *
 * Each worker has its own table: devices steer fragments by address alone, so one queue sees all
 * of a datagram.
 */
#pragma once

#include "dataplane/flow/track.h"

#define FRAGMENTS_HELD 1024

struct fragment_table;

/* What the later fragments of a datagram take from its first, beside the verdict. */
struct first_fragment {
	/* Its key before any translation. */
	struct weir_key6 arrived;
	struct segment_head head;
	/* Its fields, as the last rule saw them. */
	uint8_t state, status, direction;
	uint16_t zone, out;
	uint32_t mark, flow_mark;
	/* The addresses that it left with. */
	bool translated;
	struct weir_address6 src, dst;
};

/* Hands a held packet back to its owner. */
typedef void fragment_release(void *user, void *handle, uint16_t in, struct verdict verdict);

/* Has the last word on a held fragment, once its first is known. */
typedef struct verdict fragment_judge(void *user, void *handle, const struct header *header,
				      uint32_t length, struct verdict verdict);

struct fragment_table *fragment_table_new(fragment_release *release, void *user);
/* The table must hold no packet. */
void fragment_table_free(struct fragment_table *table);

/* Whether the fragment covers bytes of a first fragment that came before it. */
bool fragments_overlap_first(struct fragment_table *table, const struct burst *burst,
			     unsigned packet);
/* Records the verdict of a first fragment, and releases the fragments that waited for it. */
void fragments_lead(struct fragment_table *table, const struct burst *burst, unsigned packet,
		    const struct first_fragment *first, uint64_t generation, fragment_judge *judge,
		    void *user);
/* Gives a later fragment its verdict. Returns false if the table holds the packet instead. */
bool fragments_follow(struct fragment_table *table, struct burst *burst, unsigned packet,
		      uint64_t generation);
/*
 * The first fragment of the packet that fragments_follow() has just judged, or that is being
 * released. NULL if it has none.
 */
const struct first_fragment *fragments_first(const struct fragment_table *table);
/* Releases, as orphans, the packets that have waited too long. UINT64_MAX releases them all. */
void fragments_expire(struct fragment_table *table, uint64_t now);
