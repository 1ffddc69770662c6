/*
 * Header traces. A line is "SRC DST SRC_PORT DST_PORT PROTO [ANSWER]". IPv4 addresses are
 * numbers, as in ClassBench, or dotted; IPv6 addresses are text, as dpdk-test-acl reads them.
 * ANSWER is the index of the first matching rule, and -1 or 4294967295 if there is none.
 * ClassBench's seven-column lines end with the rule that the header was drawn from, which need
 * not be the first match, so they carry no answer.
 */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "tools/gen/boxes.h"

/* One family throughout: `keys6` is set if `ipv6`, and `keys` otherwise. */
struct trace {
	size_t count;
	bool ipv6;
	struct weir_key *keys;
	struct weir_key6 *keys6;
	/* NULL unless every header has one. */
	uint32_t *answers;
};

/* "-" is standard input. On failure nothing is left to free. */
bool trace_read(struct trace *trace, const char *path, struct error *error);
/* The caller checks the stream for errors. */
void trace_write(const struct trace *trace, FILE *out);
void trace_free(struct trace *trace);

static inline struct weir_key6 trace_get(const struct trace *trace, size_t index)
{
	return trace->ipv6 ? trace->keys6[index] : key_widen(&trace->keys[index]);
}

static inline void trace_set(struct trace *trace, size_t index, const struct weir_key6 *key)
{
	if (trace->ipv6)
		trace->keys6[index] = *key;
	else
		trace->keys[index] = key_shorten(key);
}
