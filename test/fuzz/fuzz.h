/*
 * A target feeds one input to a parser, and aborts if a property of the result does not hold.
 * It runs in a temporary folder of its own, and Weir can read no rule file outside that folder.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct bytes {
	const uint8_t *start;
	size_t size;
};

typedef void fuzz_target(struct bytes input);

fuzz_target fuzz_cache, fuzz_nftables, fuzz_cisco, fuzz_classbench, fuzz_config, fuzz_control,
	fuzz_engines, fuzz_iptables, fuzz_native, fuzz_packets, fuzz_state, fuzz_trace;

/* Finds the target, or exits, and moves into a new folder that goes away at exit. */
fuzz_target *fuzz_begin(const char *name);

#define REQUIRE(condition, ...) ((condition) ? (void)0 : fuzz_fail(#condition, __VA_ARGS__))
_Noreturn void fuzz_fail(const char *condition, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* A refusal must give a cause. Clears the error. */
void require_cause(struct error *error);

/* Gives 0 once the input has run out. */
uint8_t take_byte(struct bytes *input);
/* What precedes the next line of "====", or all that is left. */
struct bytes take_part(struct bytes *input);
struct bytes text_bytes(const char *text);

void write_file(const char *name, struct bytes contents);
/* Removes everything in the folder. */
void empty_folder(const char *name);
