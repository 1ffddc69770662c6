/* Captures that exercise a ruleset. */
#pragma once

#include "tools/gen/draw.h"
#include "tools/gen/headers.h"
#include "tools/gen/workload.h"

/* Frames of 64, 594 and 1518 bytes, in the ratio 7:4:1. */
#define FRAME_SIZE_IMIX 0

/*
 * Each family gets packets in proportion to its rules. A packet that is drawn from a rule also
 * gets the VLAN, TCP flags, ICMP type, source MAC and set members that the rule asks for.
 * The caller checks the stream for errors.
 */
bool pcap_generate(const struct workload *workload, const struct headers_request *request,
		   unsigned frame_size, FILE *out, struct error *error);

/* The packet for one key. It meets the condition of that forward step, unless WEIR_NO_MATCH. */
struct header packet_header(const struct program *program, bool ipv6, const struct weir_key6 *key,
			    uint32_t step, struct draw *draw);
