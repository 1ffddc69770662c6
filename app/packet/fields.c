/* The table of fields. */
#include "packet/fields.h"

#include <stddef.h>
#include <sys/param.h>

#include "packet/ip.h"
#include "packet/names.h"
#include "packet/wire.h"

enum {
	OPTION_END = 0,
	OPTION_NOTHING = 1,
	TCP_OPTION_MSS = 2,
	IP_OPTION_LOOSE_ROUTE = 131,
	IP_OPTION_STRICT_ROUTE = 137,
};

static uint8_t protocol_at(const struct burst *burst, unsigned packet)
{
	return burst->ipv6 >> packet & 1 ? burst->keys6[packet].proto : burst->keys[packet].proto;
}

static uint64_t read_fragment(const struct burst *burst, unsigned packet)
{
	return burst->fragmented >> packet & 1 && burst->fragments[packet].start;
}

/* The protocol whose header is in the frame, or that of no protocol. */
static const struct protocol *transport_at(const struct burst *burst, unsigned packet)
{
	bool absent = read_fragment(burst, packet) || burst->cut_short >> packet & 1;

	return &protocols[absent ? IPPROTO_NONE : protocol_at(burst, packet)];
}

static uint64_t read_portless(const struct burst *burst, unsigned packet)
{
	return !transport_at(burst, packet)->has_ports;
}

static uint64_t read_icmp_type(const struct burst *burst, unsigned packet)
{
	return transport_at(burst, packet)->icmp ? read16(burst_transport(burst, packet)) : 0;
}

static uint64_t read_flags(const struct burst *burst, unsigned packet)
{
	return transport_at(burst, packet)->tcp ? burst_transport(burst, packet)[13] : 0;
}

/* In a list of IPv4 or TCP options, which have one form. */
static const uint8_t *find_option(const uint8_t *at, const uint8_t *end, uint8_t kind)
{
	while (at + 1 < end && *at != OPTION_END) {
		if (*at == OPTION_NOTHING) {
			at++;
			continue;
		}
		if (at[1] < 2 || at + at[1] > end)
			break;
		if (*at == kind)
			return at;
		at += at[1];
	}
	return NULL;
}

static uint64_t read_mss(const struct burst *burst, unsigned packet)
{
	const struct frame *frame = &burst->frames[packet];
	const uint8_t *tcp = burst_transport(burst, packet), *option = NULL;

	if (transport_at(burst, packet)->tcp)
		option = find_option(
			tcp + TCP_BYTES,
			MIN(tcp + tcp_header_bytes(tcp), frame->bytes + frame->readable),
			TCP_OPTION_MSS);
	return option && option[1] == 4 ? read16(option + 2) : 0;
}

/* A tag for VLAN 0 carries only a priority, and hosts look behind it. */
static uint64_t read_vlan(const struct burst *burst, unsigned packet)
{
	uint16_t vlan = 0;

	for (unsigned at = ETHER_BYTES; !vlan && at < burst->networks[packet]; at += VLAN_BYTES)
		vlan = read16(burst->frames[packet].bytes + at) & 0xfff;
	return vlan;
}

static uint64_t read_cast(const struct burst *burst, unsigned packet)
{
	uint64_t mac = read64(burst->frames[packet].bytes) >> 16;

	return mac == 0xffffffffffff ? CAST_BROADCAST
	       : mac >> 40 & 1	     ? CAST_MULTICAST
				     : CAST_UNICAST;
}

static uint64_t ipv4_headers(const uint8_t *ip, const uint8_t *end)
{
	uint16_t fragment = read16(ip + 6);
	bool routed = find_option(ip + IPV4_BYTES, end, IP_OPTION_LOOSE_ROUTE) ||
		      find_option(ip + IPV4_BYTES, end, IP_OPTION_STRICT_ROUTE);

	return (end > ip + IPV4_BYTES ? HEADER_OPTIONS : 0) | (routed ? HEADER_ROUTING : 0) |
	       (fragment & 0x3fff ? HEADER_FRAGMENT : 0) |
	       (fragment & 0x2000 ? HEADER_MORE_FRAGMENTS : 0) |
	       (fragment & 0x4000 ? HEADER_DONT_FRAGMENT : 0) |
	       (ip[9] == IPPROTO_AH ? HEADER_AUTHENTICATION : 0);
}

/* The parser has been over every header before `end`. */
static uint64_t read_headers(const struct burst *burst, unsigned packet)
{
	const uint8_t *ip = burst->frames[packet].bytes + burst->networks[packet];
	const uint8_t *end = burst_transport(burst, packet);
	uint64_t headers = 0;
	uint8_t next = ip[6];

	if (burst_family(burst, packet) == FAMILY_IPV4)
		return ipv4_headers(ip, end);
	for (const uint8_t *at = ip + IPV6_BYTES; at < end;) {
		size_t bytes = next == IPPROTO_AH ? (at[1] + 2) * 4 : (at[1] + 1) * 8;

		if (next == IPPROTO_FRAGMENT) {
			headers |= HEADER_FRAGMENT | (at[3] & 1 ? HEADER_MORE_FRAGMENTS : 0);
			bytes = 8;
		} else {
			headers |= next == IPPROTO_HOPOPTS ? HEADER_OPTIONS
				   : next == IPPROTO_ROUTING
					   ? HEADER_ROUTING | (at[2] ? 0 : HEADER_ROUTING_ZERO)
				   : next == IPPROTO_AH ? HEADER_AUTHENTICATION
							: HEADER_DESTINATION;
		}
		next = *at;
		at += bytes;
	}
	return headers;
}

static uint64_t read_in(const struct burst *burst, unsigned packet __attribute__((unused)))
{
	return burst->in;
}

static uint64_t read_out(const struct burst *burst, unsigned packet __attribute__((unused)))
{
	return burst->out;
}

/* clang-format off */
static const struct name cast_names[] = {
	NAME("unicast", CAST_UNICAST), NAME("broadcast", CAST_BROADCAST),
	NAME("multicast", CAST_MULTICAST), {0},
};

static const struct name dscp_classes[] = {
	NAME("cs0", 0), NAME("cs1", 8), NAME("cs2", 16), NAME("cs3", 24), NAME("cs4", 32),
	NAME("cs5", 40), NAME("cs6", 48), NAME("cs7", 56), NAME("af11", 10), NAME("af12", 12),
	NAME("af13", 14), NAME("af21", 18), NAME("af22", 20), NAME("af23", 22), NAME("af31", 26),
	NAME("af32", 28), NAME("af33", 30), NAME("af41", 34), NAME("af42", 36), NAME("af43", 38),
	NAME("ef", 46), NAME("va", 44), NAME("le", 1), NAME("be", 0), {0},
};

static const struct name ecn_names[] = {
	NAME("not-ect", 0), NAME("ect1", 1), NAME("ect0", 2), NAME("ce", 3), {0},
};

static const struct name header_names[] = {
	NAME("options", HEADER_OPTIONS), NAME("routing", HEADER_ROUTING),
	NAME("fragment", HEADER_FRAGMENT), NAME("destination", HEADER_DESTINATION),
	NAME("ah", HEADER_AUTHENTICATION), NAME("more-fragments", HEADER_MORE_FRAGMENTS),
	NAME("dont-fragment", HEADER_DONT_FRAGMENT), NAME("routing-0", HEADER_ROUTING_ZERO),
	NAME("none", 0), {0},
};

static const struct name status_names[] = {
	NAME("expected", STATUS_EXPECTED), NAME("seen-reply", STATUS_SEEN_REPLY),
	NAME("assured", STATUS_ASSURED), NAME("confirmed", STATUS_CONFIRMED),
	NAME("snat", STATUS_SNAT), NAME("dnat", STATUS_DNAT), NAME("none", 0), {0},
};

static const struct name direction_names[] = {NAME("original", 0), NAME("reply", 1), {0}};

static const struct name address_type_names[] = {
	NAME("unicast", ADDRESS_UNICAST), NAME("local-elsewhere", ADDRESS_LOCAL),
	NAME("local-here", ADDRESS_LOCAL_IN), {"local", ADDRESS_LOCAL, ADDRESS_LOCAL_IN},
	NAME("broadcast", ADDRESS_BROADCAST), NAME("anycast", ADDRESS_ANYCAST),
	NAME("multicast", ADDRESS_MULTICAST), NAME("blackhole", ADDRESS_BLACKHOLE),
	NAME("unreachable", ADDRESS_UNREACHABLE), NAME("prohibit", ADDRESS_PROHIBIT), {0},
};

static const struct name reverse_path_names[] = {
	NAME("same", REVERSE_SAME), NAME("other", REVERSE_OTHER), NAME("none", REVERSE_NONE), {0},
};

#define IN_LINK(first, count) .layer = LAYER_LINK, .places = {{first, count}, {first, count}}
#define IN_IP(...) .layer = LAYER_NETWORK, .places = {__VA_ARGS__}

const struct field_row field_rows[FIELD_COUNT] = {
	[FIELD_SRC] = {"from", UINT32_MAX, .form = FORM_ADDRESS},
	[FIELD_DST] = {"to", UINT32_MAX, .form = FORM_ADDRESS},
	[FIELD_SRC_PORT] = {"sport", UINT16_MAX, .names = service_names},
	[FIELD_DST_PORT] = {"dport", UINT16_MAX, .names = service_names},
	[FIELD_PROTO] = {"proto", UINT8_MAX, .names = protocol_names},
	[FIELD_IN] = {"in", UINT16_MAX, .form = FORM_INTERFACE, .read = read_in},
	[FIELD_OUT] = {"toward", UINT16_MAX, .form = FORM_INTERFACE, .read = read_out},
	[FIELD_VLAN] = {"vlan", 4095, .read = read_vlan},
	[FIELD_SRC_MAC] = {"mac", 0xffffffffffff, .form = FORM_MAC, IN_LINK(48, 48)},
	[FIELD_DST_MAC] = {"to-mac", 0xffffffffffff, .form = FORM_MAC, IN_LINK(0, 48)},
	[FIELD_CAST] = {"cast", CAST_MULTICAST, 0, FORM_NAME, cast_names, .read = read_cast},
	[FIELD_ICMP] = {"type", UINT16_MAX, .form = FORM_ICMP, .read = read_icmp_type},
	[FIELD_TCP_FLAGS] = {"flags", UINT8_MAX, 0, FORM_BITS, tcp_flag_names, .read = read_flags},
	[FIELD_MSS] = {"mss", UINT16_MAX, .read = read_mss},
	[FIELD_TTL] = {"ttl", UINT8_MAX, 64, IN_IP({64, 8}, {56, 8}), .settable = true},
	[FIELD_LENGTH] = {"length", UINT16_MAX + IPV6_BYTES, 60, IN_IP({16, 16}, {32, 16, IPV6_BYTES})},
	[FIELD_DSCP] = {"dscp", 63, .names = dscp_classes, IN_IP({8, 6}, {4, 6}), .settable = true},
	[FIELD_ECN] = {"ecn", 3, .names = ecn_names, IN_IP({14, 2}, {10, 2}), .settable = true},
	[FIELD_FLOW_LABEL] = {"flow-label", 0xfffff, IN_IP({0, 0}, {12, 20})},
	[FIELD_HEADERS] = {"headers", UINT8_MAX, 0, FORM_BITS, header_names, .read = read_headers},
	[FIELD_STATE] = {"state", STATE_COUNT - 1, STATE_UNTRACKED, FORM_NAME, state_names},
	[FIELD_STATUS] = {"status", 63, 0, FORM_BITS, status_names},
	[FIELD_DIRECTION] = {"direction", 1, 0, FORM_NAME, direction_names},
	[FIELD_ZONE] = {"zone", UINT16_MAX, .settable = true},
	[FIELD_MARK] = {"mark", UINT32_MAX, .form = FORM_MARK, .settable = true},
	[FIELD_FLOW_MARK] = {"flow-mark", UINT32_MAX, .form = FORM_MARK, .settable = true},
	[FIELD_PICK] = {"picked", UINT32_MAX},
	[FIELD_SRC_TYPE] = {"from-type", ADDRESS_PROHIBIT, 0, FORM_NAME, address_type_names},
	[FIELD_DST_TYPE] = {"to-type", ADDRESS_PROHIBIT, 0, FORM_NAME, address_type_names},
	[FIELD_REVERSE_PATH] = {"reverse-path", REVERSE_NONE, 0, FORM_NAME, reverse_path_names},
	[FIELD_IN_GROUP] = {"in-group", UINT32_MAX},
	[FIELD_OUT_GROUP] = {"toward-group", UINT32_MAX},
	[FIELD_PORTLESS] = {NULL, 1, .read = read_portless},
	[FIELD_FRAGMENT] = {"fragment", 1, .form = FORM_SWITCH, .read = read_fragment},
};
/* clang-format on */
