/* A whole matcher on one engine, which classifies traces as a worker would. */
#pragma once

#include "rules/match/matcher.h"
#include "tools/bench/packets.h"

struct trial {
	struct matcher *matcher;
	/* Of all its tables together. */
	size_t build_bytes;
	/* While `counting`, the tables add the lines that they read. -1 if one cannot count. */
	bool counting;
	long lines;
	/* Only during the build. */
	const struct weir_options *options;
	struct burst burst;
};

struct trial *trial_build(const struct program *program, const struct weir_options *options,
			  struct weir_error *problem);
void trial_free(struct trial *trial);

/*
 * Takes the headers through every hook that has rules, and gives each a number that stands for its
 * verdicts. Every operation, such as a limit, passes.
 */
void trial_classify(struct trial *trial, const struct trace *trace,
		    const struct trace_context *context, size_t first, size_t count,
		    uint32_t *answers);
/* The lines that one header reads in the engines' tables, or -1. */
long trial_lines(struct trial *trial, const struct trace *trace,
		 const struct trace_context *context, size_t header);
