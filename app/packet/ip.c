#include "packet/ip.h"

#include <sys/param.h>

#include "packet/wire.h"

enum {
	MAX_DATAGRAM = 65535,
	FRAGMENT_UNIT = 8,
	EXTENSION_MIN_BYTES = 8,
	PORT_BYTES = 4,
	SCTP_BYTES = 12,
	DCCP_BYTES = 12,
	ICMP6_BYTES = 4,
};

const struct protocol protocols[256] = {
	[IPPROTO_TCP] = {TCP_BYTES, 0, .has_ports = true, .tcp = -1},
	[IPPROTO_UDP] = {UDP_BYTES, 0, .has_ports = true, .udp = -1},
	[IPPROTO_UDPLITE] = {UDP_BYTES, UDP_BYTES, .has_ports = true},
	[IPPROTO_SCTP] = {SCTP_BYTES, SCTP_BYTES, .has_ports = true},
	[IPPROTO_DCCP] = {DCCP_BYTES, DCCP_BYTES, .has_ports = true},
	[IPPROTO_ICMP] = {ICMP_BYTES, ICMP_BYTES, .icmp = -1},
	[IPPROTO_ICMPV6] = {ICMP6_BYTES, ICMP6_BYTES, .icmp = -1},
};

/* How far the reading of one packet has come. Offsets count from the IP header. */
struct cursor {
	const uint8_t *bytes;
	uint32_t offset;
	/* Where the bytes at hand end, and where the packet says that it ends. */
	uint32_t readable, length;
	/* What a length of 0 stands for, if anything. */
	uint32_t unstated_length;
};

static bool holds(const struct cursor *cursor, uint32_t bytes)
{
	return cursor->offset + bytes <= MIN(cursor->readable, cursor->length);
}

static bool is_later_fragment(const struct ip_packet *packet)
{
	return packet->fragmented && packet->fragment.start > 0;
}

/* The cursor stands at the fragment's payload. `headers` counts towards the datagram's size. */
static bool note_fragment(const struct cursor *cursor, struct fragment fragment, uint32_t headers,
			  struct ip_packet *packet)
{
	uint32_t size = cursor->length - cursor->offset;

	if (!fragment.start && !fragment.more)
		return true;
	fragment.end = fragment.start + size;
	packet->fragmented = true;
	packet->fragment = fragment;
	return headers + fragment.end <= MAX_DATAGRAM && (size || !fragment.start);
}

static bool read_ipv4(struct cursor *cursor, struct ip_packet *packet)
{
	const uint8_t *ip = cursor->bytes;

	if (cursor->readable < IPV4_BYTES || ip[0] >> 4 != 4)
		return false;
	cursor->offset = (ip[0] & 15) * 4;
	cursor->length = read16(ip + 2) ? read16(ip + 2) : cursor->unstated_length;
	if (cursor->offset < IPV4_BYTES || !holds(cursor, 0))
		return false;
	packet->key.src.lower = read32(ip + 12);
	packet->key.dst.lower = read32(ip + 16);
	packet->key.proto = ip[9];

	uint16_t field = read16(ip + 6);
	struct fragment fragment = {.id = read16(ip + 4),
				    .start = (field & 0x1fff) * FRAGMENT_UNIT,
				    .more = field & 0x2000};

	return note_fragment(cursor, fragment, cursor->offset, packet);
}

/* As in ip6tables, ESP and the mobility header are protocols, and AH is not. */
static bool is_extension(uint8_t proto)
{
	return proto == IPPROTO_HOPOPTS || proto == IPPROTO_ROUTING || proto == IPPROTO_FRAGMENT ||
	       proto == IPPROTO_AH || proto == IPPROTO_DSTOPTS;
}

static uint32_t extension_bytes(uint8_t proto, const uint8_t *header)
{
	if (proto == IPPROTO_FRAGMENT)
		return EXTENSION_MIN_BYTES;
	return proto == IPPROTO_AH ? (header[1] + 2) * 4 : (header[1] + 1) * 8;
}

static enum ip_outcome missing_bytes(const struct ip_packet *packet)
{
	return packet->fragmented ? IP_CUT_SHORT : IP_MALFORMED;
}

static enum ip_outcome skip_extensions(struct cursor *cursor, struct ip_packet *packet)
{
	bool seen_fragment_header = false;

	while (is_extension(packet->key.proto) && !is_later_fragment(packet)) {
		const uint8_t *header = cursor->bytes + cursor->offset;
		uint32_t headers_before = cursor->offset - IPV6_BYTES;
		uint8_t proto = packet->key.proto;

		if (proto == IPPROTO_HOPOPTS && headers_before)
			return IP_MALFORMED;
		if (!holds(cursor, EXTENSION_MIN_BYTES) ||
		    !holds(cursor, extension_bytes(proto, header)))
			return missing_bytes(packet);
		cursor->offset += extension_bytes(proto, header);
		packet->key.proto = header[0];
		if (proto != IPPROTO_FRAGMENT)
			continue;
		struct fragment fragment = {.id = read32(header + 4),
					    .start = read16(header + 2) & 0xfff8,
					    .more = header[3] & 1};

		if (seen_fragment_header ||
		    !note_fragment(cursor, fragment, headers_before, packet))
			return IP_MALFORMED;
		seen_fragment_header = true;
	}
	return IP_VALID;
}

static enum ip_outcome read_ipv6(struct cursor *cursor, struct ip_packet *packet)
{
	const uint8_t *ip = cursor->bytes;

	if (cursor->readable < IPV6_BYTES || ip[0] >> 4 != 6)
		return IP_MALFORMED;
	cursor->offset = IPV6_BYTES;
	cursor->length = read16(ip + 4) ? (uint32_t)IPV6_BYTES + read16(ip + 4)
					: MAX(cursor->unstated_length, IPV6_BYTES);
	packet->key.src = (struct weir_address6){read64(ip + 8), read64(ip + 16)};
	packet->key.dst = (struct weir_address6){read64(ip + 24), read64(ip + 32)};
	packet->key.proto = ip[6];
	return skip_extensions(cursor, packet);
}

static enum ip_outcome read_network(struct cursor *cursor, enum family family,
				    struct ip_packet *packet)
{
	enum ip_outcome outcome;

	*packet = (struct ip_packet){.family = family};
	if (family == FAMILY_IPV6)
		outcome = read_ipv6(cursor, packet);
	else
		outcome = read_ipv4(cursor, packet) ? IP_VALID : IP_MALFORMED;
	packet->transport = (struct transport){cursor->offset, cursor->length - cursor->offset};
	return outcome;
}

static void read_ports(const uint8_t *header, struct ip_packet *packet)
{
	packet->has_ports = protocols[packet->key.proto].has_ports;
	if (packet->has_ports) {
		packet->key.src_port = read16(header);
		packet->key.dst_port = read16(header + 2);
	}
}

static enum ip_outcome read_transport(const struct cursor *cursor, struct ip_packet *packet)
{
	const uint8_t *header = cursor->bytes + cursor->offset;
	uint8_t proto = packet->key.proto;

	if (!holds(cursor, protocols[proto].least_bytes))
		return missing_bytes(packet);
	read_ports(header, packet);
	if (proto == IPPROTO_TCP) {
		packet->tcp_flags = header[13];
		if (tcp_header_bytes(header) < TCP_BYTES)
			return IP_MALFORMED;
		if (tcp_header_bytes(header) > packet->transport.length)
			return missing_bytes(packet);
	} else if (proto == IPPROTO_UDP) {
		uint16_t length = read16(header + 4);

		if (length < UDP_BYTES ||
		    (!packet->fragmented && length > packet->transport.length))
			return IP_MALFORMED;
	} else if (protocols[proto].icmp) {
		packet->icmp = read16(header);
	}
	return IP_VALID;
}

enum ip_outcome ip_parse(struct frame bytes, enum family family, struct ip_packet *packet)
{
	/* Only a capture has such a packet: a segment that was too long for the length field. */
	struct cursor cursor = {.bytes = bytes.bytes,
				.readable = bytes.readable,
				.unstated_length = bytes.length > MAX_DATAGRAM ? bytes.length : 0};
	enum ip_outcome outcome = read_network(&cursor, family, packet);

	if (cursor.length > bytes.length)
		return IP_MALFORMED;
	if (outcome == IP_VALID && !is_later_fragment(packet))
		outcome = read_transport(&cursor, packet);
	if (outcome == IP_VALID && packet->fragment.more &&
	    packet->fragment.end % FRAGMENT_UNIT != 0)
		return IP_MALFORMED;
	return outcome;
}

bool ip_parse_quoted(struct frame bytes, enum family family, struct ip_packet *packet)
{
	struct cursor cursor = {.bytes = bytes.bytes,
				.readable = bytes.readable,
				.unstated_length = bytes.readable};

	if (read_network(&cursor, family, packet) != IP_VALID || is_later_fragment(packet))
		return false;
	const struct protocol *protocol = &protocols[packet->key.proto];

	if (cursor.offset + (protocol->icmp ? ICMP_BYTES : protocol->has_ports * PORT_BYTES) >
	    cursor.readable)
		return false;
	read_ports(cursor.bytes + cursor.offset, packet);
	return true;
}
