#include "dataplane/reply/frames.h"

#include <netinet/ip.h>
#include <sys/param.h>

#include "packet/checksum.h"

enum {
	MAC_BYTES = 6,
	HOPS = 64,
	/* An error quotes as much as every link is sure to carry. */
	ERROR_BYTES4 = 576,
	ERROR_BYTES6 = 1280,
};

/* What the IP header says. */
struct envelope {
	enum heading heading;
	uint8_t proto;
	/* Of what follows the header. */
	uint16_t length;
	const uint8_t *source;
};

static inline unsigned header_bytes(const struct original *original)
{
	return original->family == FAMILY_IPV6 ? IPV6_BYTES : IPV4_BYTES;
}

static inline void write_link(const struct original *original, enum heading heading, uint8_t *out)
{
	const uint8_t *frame = original->frame.bytes;
	unsigned turn = heading == TO_SENDER ? MAC_BYTES : 0;

	memcpy(out, frame + turn, MAC_BYTES);
	memcpy(out + MAC_BYTES, frame + MAC_BYTES - turn, MAC_BYTES);
	memcpy(out + 2 * MAC_BYTES, frame + 2 * MAC_BYTES, 2);
	if (original->network > ETHER_BYTES)
		memcpy(out + ETHER_BYTES, frame + ETHER_BYTES, original->network - ETHER_BYTES);
}

static inline void write_addresses(const uint8_t *old, struct envelope envelope, unsigned size,
				   uint8_t *out)
{
	unsigned turn = envelope.heading == TO_SENDER ? size : 0;

	memcpy(out, envelope.source ? envelope.source : old + turn, size);
	memcpy(out + size, old + size - turn, size);
}

/* As in Linux, an error has the precedence of network control, and may be fragmented. */
__attribute__((always_inline)) static inline void
write_headers(const struct original *original, struct envelope envelope, uint8_t *out)
{
	const uint8_t *old = original->frame.bytes + original->network;
	uint8_t *ip = out + original->network;

	write_link(original, envelope.heading, out);
	if (original->family == FAMILY_IPV6) {
		write32(ip, 6 << 28);
		write32(ip + 4, (uint32_t)envelope.length << 16 | envelope.proto << 8 | HOPS);
		write_addresses(old + 8, envelope, sizeof(struct in6_addr), ip + 8);
		return;
	}
	bool error = envelope.proto == IPPROTO_ICMP;
	uint8_t service = error ? IPTOS_PREC_INTERNETCONTROL | IPTOS_TOS(old[1]) : 0;

	write32(ip, 0x45 << 24 | service << 16 | (IPV4_BYTES + envelope.length));
	write32(ip + 4, error ? (uint32_t)read16(old + 4) << 16 : IP_DF);
	write32(ip + 8, HOPS << 24 | envelope.proto << 16);
	write_addresses(old + 12, envelope, sizeof(struct in_addr), ip + 12);
	checksum_store(ip + 10, checksum_header(0, ip, IPV4_BYTES));
}

unsigned frame_error(const struct original *original, const struct icmp_error *error, uint8_t *out)
{
	bool ipv6 = original->family == FAMILY_IPV6;
	uint8_t *ip = out + original->network, *icmp = ip + header_bytes(original);
	unsigned end =
		MIN((uint32_t)original->transport + original->length, original->frame.readable);
	unsigned room = (ipv6 ? ERROR_BYTES6 : ERROR_BYTES4) - header_bytes(original);
	unsigned length = MIN(ICMP_BYTES + end - original->network, room);
	uint8_t proto = ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP;

	write_headers(original, (struct envelope){TO_SENDER, proto, length, error->source}, out);
	write32(icmp, (uint32_t)error->type << 24 | error->code << 16);
	write32(icmp + 4, error->detail);
	memcpy(icmp + ICMP_BYTES, original->frame.bytes + original->network, length - ICMP_BYTES);
	checksum_store(icmp + 2,
		       checksum_add(ipv6 ? checksum_pseudo(ip, proto, length) : 0, icmp, length));
	return icmp + length - out;
}

static inline uint8_t *append(uint8_t *at, uint32_t word)
{
	write32(at, word);
	return at + sizeof word;
}

/* In Linux's order, which some receivers have a fast path for. Returns where they end. */
static inline uint8_t *write_options(const struct tcp_options *options, bool syn, uint8_t *at)
{
	const uint32_t pads = OPTION_PAD << 8 | OPTION_PAD, sack = OPTION_SACK_PERMITTED << 8 | 2;

	if (syn && options->mss)
		at = append(at, OPTION_MSS << 24 | 4 << 16 | options->mss);
	if (options->timestamps) {
		at = append(at, (syn && options->sack ? sack : pads) << 16 |
					OPTION_TIMESTAMPS << 8 | 10);
		at = append(append(at, options->stamp), options->echo);
	} else if (syn && options->sack) {
		at = append(at, pads << 16 | sack);
	}
	if (syn && options->scaling)
		at = append(at, OPTION_PAD << 24 | OPTION_SCALE << 16 | 3 << 8 | options->scale);
	return at;
}

unsigned frame_segment(const struct original *original, enum heading heading,
		       const struct bare_segment *segment, uint8_t *out)
{
	uint32_t ports = read32(original->frame.bytes + original->transport);
	uint8_t *ip = out + original->network, *tcp = ip + header_bytes(original);
	unsigned length =
		write_options(&segment->options, segment->flags & FLAG_SYN, tcp + TCP_BYTES) - tcp;

	write_headers(original, (struct envelope){heading, IPPROTO_TCP, length, NULL}, out);
	write32(tcp, heading == TO_SENDER ? ports << 16 | ports >> 16 : ports);
	write32(tcp + 4, segment->seq);
	write32(tcp + 8, segment->ack);
	write32(tcp + 12, length << 26 | segment->flags << 16 | segment->window);
	write32(tcp + 16, 0);
	checksum_store(tcp + 16,
		       checksum_header(checksum_pseudo(ip, IPPROTO_TCP, length), tcp, length));
	return tcp + length - out;
}

/* RFC 9293, section 3.10.7.1. */
unsigned frame_reset(const struct original *original, uint8_t *out)
{
	const uint8_t *tcp = original->frame.bytes + original->transport;
	struct bare_segment reset = {.flags = FLAG_RST};

	if (tcp[13] & FLAG_ACK) {
		reset.seq = read32(tcp + 8);
	} else {
		reset.flags |= FLAG_ACK;
		reset.ack = read32(tcp + 4) + original->length - tcp_header_bytes(tcp) +
			    !!(tcp[13] & FLAG_SYN) + !!(tcp[13] & FLAG_FIN);
	}
	return frame_segment(original, TO_SENDER, &reset, out);
}
