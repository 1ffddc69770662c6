/* Writes the workers' log records as lines of text or JSON. */
#pragma once

#include <stdio.h>

#include "daemon/ruleset/edition.h"

struct packet_log {
	/* NULL is standard error. */
	const char *path;
	bool as_json;
	const struct forwarder *forwarder;
	FILE *out;
	/* Of the omitted records, how many a line has told of, and when. */
	uint64_t omissions_told;
	double told_at;
	bool failing;
};

/* Also opens the file again, after it was rotated. On failure the old one stays in use. */
bool packet_log_open(struct packet_log *log, struct error *error);
/* Every waiting record must be of `current`, or else of `replaced`. */
void packet_log_drain(struct packet_log *log, const struct edition *current,
		      const struct edition *replaced);
void packet_log_close(struct packet_log *log);
