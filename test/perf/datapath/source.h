/* Minimum-size frames for the headers of an IPv4 trace, written into fresh mbufs over and over. */
#pragma once

#include <rte_mbuf.h>

#include "tools/gen/trace.h"

#define SOURCE_FRAME_BYTES 60

struct source {
	_Alignas(64) struct rte_mempool *pool;
	struct stored_frame *frames;
	size_t count, next;
	/* Times through all the frames. */
	uint32_t passes;
	/* Set if the frames are both directions of flows that are to be opened first. */
	bool converses;
};

/* Takes every `parts`-th header from `part` on. Ends the program on failure. */
void source_open(struct source *source, const struct trace *trace, unsigned part, unsigned parts,
		 bool converses);
/* Returns how many packets it made, which may be fewer than `most`. */
unsigned source_fill(struct source *source, struct rte_mbuf **packets, unsigned most);

/* Conversations spend the first passes on their handshakes. */
#define SOURCE_HANDSHAKE_PASSES 2
