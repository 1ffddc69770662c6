/* What the files of this folder share: changes to a frame that keep its checksums right. */
#pragma once

#include "dataplane/flow/track.h"
#include "packet/checksum.h"

enum {
	TCP_CHECKSUM = 16,
	TCP_OPTION_MSS = 2,
	TCP_OPTION_SACK = 5,
	TCP_OPTION_TIMESTAMPS = 8,
};

static inline uint8_t *writable_network(const struct burst *burst, unsigned packet)
{
	return (uint8_t *)burst->frames[packet].bytes + burst->networks[packet];
}

static inline uint8_t *writable_transport(const struct burst *burst, unsigned packet)
{
	return (uint8_t *)burst_transport(burst, packet);
}

/* The bytes of the transport header and its payload that are at hand. */
static inline uint32_t transport_bytes(const struct burst *burst, unsigned packet)
{
	uint32_t readable = burst->frames[packet].readable - burst->transports[packet].offset;

	return readable < burst->transports[packet].length ? readable
							   : burst->transports[packet].length;
}

/* Applies the packet's extras to its sequence numbers, window and options. */
void shift_segment(const struct flow_extras *extras, bool reply, struct burst *burst,
		   unsigned packet);
/* Lowers the MSS that a SYN offers. */
void clamp_mss(struct burst *burst, unsigned packet, uint16_t mss);

/* Each announces the flows that the packet asks for. False means that it must not pass. */
bool help_ftp(struct tracker *tracker, struct burst *burst, unsigned packet);
bool help_tftp(struct tracker *tracker, struct burst *burst, unsigned packet);
