/* What the engines must answer for a trace from a file. */
#pragma once

#include "tools/gen/trace.h"
#include "tools/gen/workload.h"

/*
 * Replaces the trace's answers, if it has any, with the box indexes that the reference finds.
 * Where the file insists on another rule, the header gets an answer that no engine can give, and
 * counts in `disputed`.
 */
bool answers_settle(const struct workload *workload, struct trace *trace, size_t *disputed,
		    struct error *error);
