/* Writes Ethernet frames with comments as pcapng, which libpcap can read but not write. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "base/intern.h"

/* Zero-initialise it, and set `out`. A failed write shows in ferror(out). */
struct pcapng {
	FILE *out;
	struct intern interfaces;
};

struct pcapng_packet {
	const char *interface, *comment;
	/* Since 1970. */
	uint64_t microseconds;
	const uint8_t *bytes;
	uint32_t captured, length;
};

void pcapng_begin(struct pcapng *file);
/* Fails only for lack of memory. */
bool pcapng_add(struct pcapng *file, const struct pcapng_packet *packet);
