/* Writes the workers' log records as lines of text or JSON. */
#pragma once

#include <stdio.h>

#include "daemon/outlet.h"
#include "daemon/ruleset/edition.h"

struct packet_log {
	/* NULL is standard error. */
	const char *path;
	bool as_json;
	const struct forwarder *forwarder;
	/* Has the interfaces' names. */
	const struct flatten_options *names;
	struct outlet *outlet;
	/* Gathers the lines of one drain. */
	FILE *out;
	char *lines;
	size_t length;
	/* Lines that could not be made. */
	uint64_t lost;
	/* Of the omitted records, how many a line has told of, and when. */
	uint64_t omissions_told;
	double told_at;
};

bool packet_log_open(struct packet_log *log, struct error *error);
/* Every waiting record must be of `current`, or else of `replaced`. `all` leaves none. */
void packet_log_drain(struct packet_log *log, const struct edition *current,
		      const struct edition *replaced, bool all);
void packet_log_close(struct packet_log *log);
