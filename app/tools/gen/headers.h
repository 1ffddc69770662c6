/* Traffic for a list of boxes. Headers are independent, so there is no locality to exploit. */
#pragma once

#include "tools/gen/trace.h"

enum traffic_kind {
	/*
	 * Each header comes from a random box: 45% are corners, 45% lie inside, and 5% lie one step
	 * outside. The last 5% are uniform.
	 */
	TRAFFIC_RULES,
	/*
	 * A flood: random headers that match no box. If too few such headers turn up, as under a
	 * catch-all rule, those that match last in the list make up the number.
	 */
	TRAFFIC_MISS,
	TRAFFIC_KINDS,
};

extern const char *const traffic_names[TRAFFIC_KINDS];
bool traffic_parse(const char *name, enum traffic_kind *traffic, struct error *error);

struct headers_request {
	enum traffic_kind traffic;
	unsigned count, seed;
	/* Takes TCP or UDP where a box allows both, so that the ports mean something in a packet.
	 */
	bool for_packets;
};

/*
 * Fills a new trace. Its answers are box indexes: the first match or, with `for_packets`, the box
 * that the header was drawn from. On failure nothing is left to free.
 */
bool headers_generate(const struct box_list *list, const struct headers_request *request,
		      struct trace *trace, struct error *error);
