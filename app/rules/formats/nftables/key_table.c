/* The keys that have fixed words, and how each follows from a field. */
#include "rules/formats/nftables/translator.h"

static struct interval exactly(uint32_t value)
{
	return (struct interval){value, value};
}

static struct interval state_bit(uint32_t state, uint32_t unused)
{
	static const uint8_t bits[] = {[STATE_INVALID] = 1,
				       [STATE_ESTABLISHED] = 2,
				       [STATE_RELATED] = 4,
				       [STATE_NEW] = 8,
				       [STATE_UNTRACKED] = 64};

	(void)unused;
	return exactly(bits[state]);
}

static struct interval has_bit(uint32_t field, uint32_t bit)
{
	return exactly(!!(field & bit));
}

static struct interval is_at_most(uint32_t field, uint32_t most)
{
	return exactly(field <= most);
}

static struct interval header_length(uint32_t headers, uint32_t unused)
{
	(void)unused;
	return headers & HEADER_OPTIONS ? (struct interval){6, 15} : exactly(5);
}

static struct interval routing_type(uint32_t headers, uint32_t unused)
{
	(void)unused;
	return headers & HEADER_ROUTING_ZERO ? exactly(0) : (struct interval){1, UINT8_MAX};
}

/* The flags and the offset of IPv4. */
static struct interval fragment_word(uint32_t headers, uint32_t unused)
{
	uint32_t flags = (headers & HEADER_DONT_FRAGMENT ? 0x4000 : 0) |
			 (headers & HEADER_MORE_FRAGMENTS ? 0x2000 : 0);

	(void)unused;
	if (!(headers & HEADER_FRAGMENT))
		return exactly(flags);
	return (struct interval){flags | !(flags & 0x2000), flags | 0x1fff};
}

static struct interval fragment_offset(uint32_t later, uint32_t unused)
{
	(void)unused;
	return later ? (struct interval){1, 0x1fff} : exactly(0);
}

/* With `on_ingress`, the box's addresses on other interfaces are ordinary ones. */
static struct interval route_type(uint32_t type, uint32_t on_ingress)
{
	static const uint8_t types[] = {
		[ADDRESS_UNICAST] = 1,	 [ADDRESS_LOCAL] = 2,	    [ADDRESS_LOCAL_IN] = 2,
		[ADDRESS_BROADCAST] = 3, [ADDRESS_ANYCAST] = 4,	    [ADDRESS_MULTICAST] = 5,
		[ADDRESS_BLACKHOLE] = 6, [ADDRESS_UNREACHABLE] = 7, [ADDRESS_PROHIBIT] = 8};

	return exactly(on_ingress && type == ADDRESS_LOCAL ? 1 : types[type]);
}

/* clang-format off */
#define V4 NEEDS_IPV4
#define V6 NEEDS_IPV6
#define KEY(w, t, f, ...) {.words = w, .type = TYPE_##t, .field = FIELD_##f, __VA_ARGS__}
#define DECODED(function, value) .form = KEY_DECODED, .decode = (function), .argument = (value)
#define CONSTANT(w, t, value, ...) KEY(w, t, PROTO, .form = KEY_CONSTANT, .argument = (value), __VA_ARGS__)
#define ABSENT(w) KEY(w, INTEGER, PROTO, .form = KEY_ABSENT)
#define PORTS(w, number) \
	KEY(w " sport", SERVICE, SRC_PORT, .protocol = (number)), \
	KEY(w " dport", SERVICE, DST_PORT, .protocol = (number))
#define TUPLE(w, t, family, end) \
	KEY(w, t, STATE, .needs = (family) | NEEDS_FLOW, .form = KEY_TUPLE, .argument = (end))
#define TUPLE_END(direction, address, port, end) \
	TUPLE("ct " direction " ip " address, IPV4, V4, end), \
	TUPLE("ct " direction " ip6 " address, IPV6, V6, end), \
	TUPLE("ct " direction " " address, ADDRESS, 0, end), \
	TUPLE("ct " direction " " port, SERVICE, 0, end)
#define FLOW_KEYS(w) \
	KEY(w "protocol", PROTOCOL, PROTO, .needs = NEEDS_FLOW), \
	KEY(w "l3proto", NFPROTO, PROTO, .needs = NEEDS_FLOW, .form = KEY_NFPROTO)
#define BITS(w, t, base, first, count, ...) \
	KEY(w, t, PORTLESS, .form = KEY_BITS, .argument = BITS_AT(BITS_##base, first, count), __VA_ARGS__)
#define EXTENSION(w, bit) KEY("exthdr " w, BOOLEAN, HEADERS, .needs = V6, DECODED(has_bit, bit))

static const struct nft_key keys[] = {
	KEY("ip saddr", IPV4, SRC, .needs = V4),
	KEY("ip daddr", IPV4, DST, .needs = V4),
	PORTS("tcp", 6), PORTS("udp", 17), PORTS("th", 0),
	KEY("meta iifname", INTERFACE_NAME, IN),
	KEY("meta oifname", INTERFACE_NAME, OUT),
	KEY("ip6 saddr", IPV6, SRC, .needs = V6),
	KEY("ip6 daddr", IPV6, DST, .needs = V6),
	KEY("ip protocol", PROTOCOL, PROTO, .needs = V4),
	KEY("meta l4proto", PROTOCOL, PROTO),
	KEY("ct state", STATE, STATE, DECODED(state_bit, 0)),

	KEY("ip dscp", DSCP, DSCP, .needs = V4),
	KEY("ip ecn", ECN, ECN, .needs = V4),
	KEY("ip length", SHORT, LENGTH, .needs = V4),
	KEY("ip ttl", BYTE, TTL, .needs = V4, .form = KEY_TTL),
	KEY("ip hdrlength", BYTE, HEADERS, .needs = V4, DECODED(header_length, 0)),
	KEY("ip frag-off", SHORT, HEADERS, .needs = V4, DECODED(fragment_word, 0)),
	CONSTANT("ip version", BYTE, 4, .needs = V4),
	KEY("ip6 nexthdr", PROTOCOL, PROTO, .needs = V6, .form = KEY_NEXT_HEADER),
	KEY("ip6 dscp", DSCP, DSCP, .needs = V6),
	KEY("ip6 ecn", ECN, ECN, .needs = V6),
	KEY("ip6 flowlabel", INTEGER, FLOW_LABEL, .needs = V6),
	KEY("ip6 length", SHORT, LENGTH, .needs = V6, .form = KEY_BIASED, .argument = 40),
	KEY("ip6 hoplimit", BYTE, TTL, .needs = V6, .form = KEY_TTL),
	CONSTANT("ip6 version", BYTE, 6, .needs = V6),
	EXTENSION("hbh", HEADER_OPTIONS), EXTENSION("rt", HEADER_ROUTING),
	EXTENSION("frag", HEADER_FRAGMENT), EXTENSION("dst", HEADER_DESTINATION),
	KEY("rt type", BYTE, HEADERS, .needs = V6 | NEEDS_ROUTING, DECODED(routing_type, 0)),
	KEY("frag more-fragments", BYTE, HEADERS, .needs = V6 | NEEDS_FRAGMENT,
	    DECODED(has_bit, HEADER_MORE_FRAGMENTS)),
	KEY("frag frag-off", SHORT, FRAGMENT, .needs = V6 | NEEDS_FRAGMENT, DECODED(fragment_offset, 0)),
	KEY("frag nexthdr", PROTOCOL, PROTO, .needs = V6 | NEEDS_FRAGMENT),

	PORTS("sctp", 132), PORTS("dccp", 33), PORTS("udplite", 136),
	KEY("tcp flags", TCP_FLAGS, TCP_FLAGS, .protocol = 6),
	KEY("tcp option maxseg size", SHORT, MSS, .needs = NEEDS_NONZERO, .protocol = 6),
	KEY("tcp option maxseg", BOOLEAN, MSS, .protocol = 6, DECODED(has_bit, UINT16_MAX)),
	KEY("icmp type", ICMP_TYPE, ICMP, .needs = V4, .protocol = 1, .form = KEY_ICMP_TYPE),
	KEY("icmp code", ICMP_CODE, ICMP, .needs = V4, .protocol = 1, .form = KEY_ICMP_CODE),
	KEY("icmpv6 type", ICMP6_TYPE, ICMP, .needs = V6, .protocol = 58, .form = KEY_ICMP_TYPE),
	KEY("icmpv6 code", ICMP6_CODE, ICMP, .needs = V6, .protocol = 58, .form = KEY_ICMP_CODE),

	BITS("ip id", SHORT, NETWORK, 32, 16, .needs = V4),
	BITS("tcp sequence", INTEGER, TRANSPORT, 32, 32, .protocol = 6),
	BITS("tcp ackseq", INTEGER, TRANSPORT, 64, 32, .protocol = 6),
	BITS("tcp doff", BYTE, TRANSPORT, 96, 4, .protocol = 6),
	BITS("tcp window", SHORT, TRANSPORT, 112, 16, .protocol = 6),
	BITS("tcp urgptr", SHORT, TRANSPORT, 144, 16, .protocol = 6),
	BITS("udp length", SHORT, TRANSPORT, 32, 16, .protocol = 17),
	BITS("igmp type", IGMP_TYPE, TRANSPORT, 0, 8, .needs = V4, .protocol = 2),
	BITS("esp spi", INTEGER, TRANSPORT, 0, 32, .protocol = 50),
	BITS("vlan pcp", BYTE, TAG, 0, 3),
	BITS("vlan dei", BYTE, TAG, 3, 1),
	BITS("vlan cfi", BYTE, TAG, 3, 1),

	KEY("ether saddr", MAC, SRC_MAC),
	KEY("ether daddr", MAC, DST_MAC),
	/* In these, `argument` says that a tag hides the type behind it. */
	KEY("ether type", ETHER_TYPE, PROTO, .form = KEY_ETHER_TYPE, .argument = true),
	KEY("vlan type", ETHER_TYPE, VLAN, .needs = NEEDS_NONZERO, .form = KEY_ETHER_TYPE),
	KEY("meta protocol", ETHER_TYPE, PROTO, .form = KEY_ETHER_TYPE),
	KEY("vlan id", SHORT, VLAN, .needs = NEEDS_NONZERO),

	KEY("meta iif", INTERFACE, IN),
	KEY("meta oif", INTERFACE, OUT),
	KEY("meta iifgroup", GROUP, IN_GROUP),
	KEY("meta oifgroup", GROUP, OUT_GROUP),
	KEY("meta nfproto", NFPROTO, PROTO, .form = KEY_NFPROTO),
	KEY("meta length", INTEGER, LENGTH),
	KEY("meta mark", INTEGER, MARK),
	KEY("meta pkttype", PACKET_TYPE, CAST),
	CONSTANT("meta iiftype", LINK_TYPE, 1), CONSTANT("meta oiftype", LINK_TYPE, 1),
	CONSTANT("meta ipsec", BOOLEAN, 0), CONSTANT("meta secpath", BOOLEAN, 0),
	CONSTANT("rt ipsec", BOOLEAN, 0),
	ABSENT("meta skuid"), ABSENT("meta skgid"), ABSENT("meta cgroup"), ABSENT("socket"),
	ABSENT("ipsec"), ABSENT("arp"),

	KEY("ct status", STATUS, STATUS, .needs = NEEDS_FLOW),
	KEY("ct direction", DIRECTION, DIRECTION, .needs = NEEDS_FLOW),
	KEY("ct mark", INTEGER, FLOW_MARK, .needs = NEEDS_FLOW),
	KEY("ct zone", SHORT, ZONE, .needs = NEEDS_FLOW),
	KEY("ct helper", HELPER, STATUS, .needs = NEEDS_FLOW, .form = KEY_HELPER),
	FLOW_KEYS("ct "), FLOW_KEYS("ct original "), FLOW_KEYS("ct reply "),
	TUPLE_END("original", "saddr", "proto-src", TUPLE_ORIGINAL_SRC),
	TUPLE_END("original", "daddr", "proto-dst", TUPLE_ORIGINAL_DST),
	TUPLE_END("reply", "saddr", "proto-src", TUPLE_REPLY_SRC),
	TUPLE_END("reply", "daddr", "proto-dst", TUPLE_REPLY_DST),

	KEY("fib saddr type", ROUTE_TYPE, SRC_TYPE, DECODED(route_type, false)),
	KEY("fib daddr type", ROUTE_TYPE, DST_TYPE, DECODED(route_type, false)),
	KEY("fib saddr iif type", ROUTE_TYPE, SRC_TYPE, DECODED(route_type, true)),
	KEY("fib daddr iif type", ROUTE_TYPE, DST_TYPE, DECODED(route_type, true)),
	KEY("fib saddr iif oif", BOOLEAN, REVERSE_PATH, DECODED(is_at_most, REVERSE_SAME)),
	KEY("fib saddr oif", BOOLEAN, REVERSE_PATH, DECODED(is_at_most, REVERSE_OTHER)),
};
/* clang-format on */

const struct nft_key *key_find(const char *words)
{
	for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
		if (*keys[i].words == *words && strcmp(keys[i].words, words) == 0)
			return &keys[i];
	return NULL;
}

bool key_has_prefix(const char *words)
{
	size_t length = strlen(words);

	for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
		if (*keys[i].words == *words && strncmp(keys[i].words, words, length) == 0 &&
		    keys[i].words[length] <= ' ')
			return true;
	return false;
}
