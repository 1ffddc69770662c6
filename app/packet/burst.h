/*
 * The packets that came from one port at once, and what the stages have learnt about them. Every
 * array is indexed by arrival order, and a set of packets is a mask with one bit for each.
 */
#pragma once

#include "packet/header.h"
#include "packet/verdict.h"

#define BURST WEIR_BURST
/* All headers must end within this many bytes, which is more than a standard frame has. */
#define HEADER_WINDOW 1536
#define SECOND 1000000000ULL

typedef uint64_t packet_set;

#define PACKET(index) ((packet_set)1 << (index))
#define FOR_EACH_PACKET(index, set)                                           \
	for (packet_set index##_left = (set), index;                          \
	     index##_left && ((index) = __builtin_ctzll(index##_left), true); \
	     index##_left &= index##_left - 1)

static inline packet_set first_packets(unsigned count)
{
	return count == BURST ? ~(packet_set)0 : PACKET(count) - 1;
}

struct frame {
	const uint8_t *bytes;
	/* A chained mbuf or a clipped capture has fewer bytes at `bytes` than the frame is long. */
	uint32_t readable, length;
};

/* The transport header's offset in the frame, and the bytes from there to the end of the packet. */
struct transport {
	uint16_t offset;
	uint32_t length;
};

struct fragment {
	uint32_t id;
	/* The bytes of the datagram's payload that the fragment holds. */
	uint32_t start, end;
	bool more;
};

struct burst {
	unsigned count;
	/* What FIELD_IN and FIELD_OUT are until a stage says otherwise. */
	uint16_t in, out;
	/* Nanoseconds. */
	uint64_t now;
	/* Packets with a valid IP header. The parser has given all others their verdict. */
	packet_set ipv4, ipv6;
	/* Of those: all fragments, and the first ones that end inside their headers. */
	packet_set fragmented, cut_short;

	/* Whatever the owner knows a packet by. */
	void *handles[BURST];
	struct frame frames[BURST];
	_Alignas(64) struct weir_key keys[BURST];
	/* Where the IP header starts in the frame. */
	uint16_t networks[BURST];
	struct transport transports[BURST];
	struct verdict verdicts[BURST];
	struct weir_key6 keys6[BURST];
	struct fragment fragments[BURST];
	/* A column for each field of the context. Only those in `filled` mean anything. */
	field_set filled;
	_Alignas(64) uint64_t context[FIELD_COUNT][BURST];
};

void burst_fill_missing(struct burst *burst, field_set fields);

/*
 * Fills columns for all IP packets, unless that is done. A stage that sets a field for only some
 * packets calls it first. One that sets it for all adds it to `filled` instead.
 */
static inline void burst_fill(struct burst *burst, field_set fields)
{
	if (fields & ~burst->filled)
		burst_fill_missing(burst, fields);
}

/* One field of one packet, without filling its column. */
field_value burst_field(const struct burst *burst, unsigned packet, enum field field);
void burst_get_header(const struct burst *burst, unsigned packet, struct header *header);
/* Makes a burst of packets that have no frames. Start with a `count` of 0. */
void burst_add_header(struct burst *burst, const struct header *header);

static inline enum family burst_family(const struct burst *burst, unsigned packet)
{
	return burst->ipv6 >> packet & 1 ? FAMILY_IPV6 : FAMILY_IPV4;
}

static inline const uint8_t *burst_transport(const struct burst *burst, unsigned packet)
{
	return burst->frames[packet].bytes + burst->transports[packet].offset;
}
