/*
 * The packets that came from one port at once, and what the stages have learnt about them. Every
 * array is indexed by arrival order, and a set of packets is a mask with one bit for each.
 */
#pragma once

#include "dataplane/drop.h"
#include "rules/match/matcher.h"

#define BURST MATCHER_BURST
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
	/* The values of FIELD_IN and FIELD_OUT. */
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
	struct header_context contexts[BURST];
	struct transport transports[BURST];
	struct verdict verdicts[BURST];
	struct weir_key6 keys6[BURST];
	struct fragment fragments[BURST];
};

/* The `rule` of a verdict that neither a rule nor the default gave. */
#define RULE_NONE (RULE_DEFAULT - 1)
/* Set in the flags of a drop whose `target` is an enum drop_reason. */
#define VERDICT_HAS_REASON 0x40
/* Set in the flags of ACTION_QUEUE when `target` is the class's account, and not its index. */
#define VERDICT_HAS_ACCOUNT 0x20

static inline struct verdict verdict_drop(enum drop_reason reason)
{
	return (struct verdict){RULE_NONE, ACTION_DROP, VERDICT_HAS_REASON, reason};
}

/* For a verdict that drops. */
static inline enum drop_reason verdict_reason(struct verdict verdict)
{
	if (verdict.flags & VERDICT_HAS_REASON)
		return verdict.target;
	return verdict.rule == RULE_DEFAULT ? DROP_DEFAULT : DROP_RULE;
}

static inline enum family burst_family(const struct burst *burst, unsigned packet)
{
	return burst->ipv6 >> packet & 1 ? FAMILY_IPV6 : FAMILY_IPV4;
}

static inline const uint8_t *burst_transport(const struct burst *burst, unsigned packet)
{
	return burst->frames[packet].bytes + burst->transports[packet].offset;
}
