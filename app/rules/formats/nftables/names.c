/* The symbolic constants of nft's types. */
#include "rules/formats/nftables/translator.h"

/* clang-format off */
#define NAMES(...) (const struct name[]){__VA_ARGS__, {0}}

static const struct name *const names[] = {
	[TYPE_PROTOCOL] = NAMES(NAME("ip", 0), NAME("hopopt", 0), NAME("ipip", 94), NAME("comp", 108)),
	[TYPE_BOOLEAN] = NAMES(NAME("missing", 0), NAME("exists", 1)),
	[TYPE_GROUP] = NAMES(NAME("default", 0)),
	[TYPE_NFPROTO] = NAMES(NAME("ipv4", 2), NAME("ipv6", 10)),
	[TYPE_ETHER_TYPE] = NAMES(NAME("ip", 0x0800), NAME("arp", 0x0806), NAME("ip6", 0x86dd),
		NAME("vlan", 0x8100), NAME("8021q", 0x8100), NAME("8021ad", 0x88a8)),
	[TYPE_LINK_TYPE] = NAMES(NAME("ether", 1), NAME("ppp", 512), NAME("ipip", 768),
		NAME("ipip6", 769), NAME("loopback", 772), NAME("sit", 776), NAME("ipgre", 778)),
	[TYPE_PACKET_TYPE] = NAMES(NAME("host", 0), NAME("unicast", 0), NAME("broadcast", 1),
		NAME("multicast", 2), NAME("other", 3)),
	[TYPE_ROUTE_TYPE] = NAMES(NAME("unspec", 0), NAME("unicast", 1), NAME("local", 2),
		NAME("broadcast", 3), NAME("anycast", 4), NAME("multicast", 5), NAME("blackhole", 6),
		NAME("unreachable", 7), NAME("prohibit", 8)),
	[TYPE_ICMP_TYPE] = NAMES(NAME("echo-reply", 0), NAME("destination-unreachable", 3),
		NAME("source-quench", 4), NAME("redirect", 5), NAME("echo-request", 8),
		NAME("router-advertisement", 9), NAME("router-solicitation", 10),
		NAME("time-exceeded", 11), NAME("parameter-problem", 12),
		NAME("timestamp-request", 13), NAME("timestamp-reply", 14), NAME("info-request", 15),
		NAME("info-reply", 16), NAME("address-mask-request", 17),
		NAME("address-mask-reply", 18)),
	[TYPE_ICMP_CODE] = NAMES(NAME("net-unreachable", 0), NAME("host-unreachable", 1),
		NAME("prot-unreachable", 2), NAME("port-unreachable", 3), NAME("frag-needed", 4),
		NAME("net-prohibited", 9), NAME("host-prohibited", 10), NAME("admin-prohibited", 13)),
	[TYPE_ICMP6_TYPE] = NAMES(NAME("destination-unreachable", 1), NAME("packet-too-big", 2),
		NAME("time-exceeded", 3), NAME("parameter-problem", 4), NAME("echo-request", 128),
		NAME("echo-reply", 129), NAME("mld-listener-query", 130),
		NAME("mld-listener-report", 131), NAME("mld-listener-done", 132),
		NAME("mld-listener-reduction", 132), NAME("nd-router-solicit", 133),
		NAME("nd-router-advert", 134), NAME("nd-neighbor-solicit", 135),
		NAME("nd-neighbor-advert", 136), NAME("nd-redirect", 137),
		NAME("router-renumbering", 138), NAME("ind-neighbor-solicit", 141),
		NAME("ind-neighbor-advert", 142), NAME("mld2-listener-report", 143)),
	[TYPE_ICMP6_CODE] = NAMES(NAME("no-route", 0), NAME("admin-prohibited", 1),
		NAME("addr-unreachable", 3), NAME("port-unreachable", 4), NAME("policy-fail", 5),
		NAME("reject-route", 6)),
	[TYPE_IGMP_TYPE] = NAMES(NAME("membership-query", 17), NAME("membership-report-v1", 18),
		NAME("membership-report-v2", 22), NAME("leave-group", 23),
		NAME("membership-report-v3", 34)),
	[TYPE_DSCP] = NAMES(NAME("cs0", 0), NAME("df", 0), NAME("be", 0), NAME("lephb", 1),
		NAME("cs1", 8), NAME("af11", 10), NAME("af12", 12), NAME("af13", 14), NAME("cs2", 16),
		NAME("af21", 18), NAME("af22", 20), NAME("af23", 22), NAME("cs3", 24),
		NAME("af31", 26), NAME("af32", 28), NAME("af33", 30), NAME("cs4", 32),
		NAME("af41", 34), NAME("af42", 36), NAME("af43", 38), NAME("cs5", 40), NAME("va", 44),
		NAME("ef", 46), NAME("cs6", 48), NAME("cs7", 56)),
	[TYPE_ECN] = NAMES(NAME("not-ect", 0), NAME("ect1", 1), NAME("ect0", 2), NAME("ce", 3)),
	[TYPE_DIRECTION] = NAMES(NAME("original", 0), NAME("reply", 1)),
	/* By the protocol of the flows that they expect. */
	[TYPE_HELPER] = NAMES(NAME("ftp", 6), NAME("tftp", 17)),
	[TYPE_TCP_FLAGS] = NAMES(NAME("fin", 1), NAME("syn", 2), NAME("rst", 4), NAME("psh", 8),
		NAME("ack", 16), NAME("urg", 32), NAME("ecn", 64), NAME("cwr", 128)),
	[TYPE_STATE] = NAMES(NAME("invalid", 1), NAME("established", 2), NAME("related", 4),
		NAME("new", 8), NAME("untracked", 64)),
	[TYPE_STATUS] = NAMES(NAME("expected", STATUS_EXPECTED), NAME("seen-reply", STATUS_SEEN_REPLY),
		NAME("assured", STATUS_ASSURED), NAME("confirmed", STATUS_CONFIRMED),
		NAME("snat", STATUS_SNAT), NAME("dnat", STATUS_DNAT), NAME("dying", 512)),
};

static const struct {
	const char *name;
	uint8_t bits;
} types[] = {
	[TYPE_IPV4] = {"IPv4 address", 32}, [TYPE_IPV6] = {"IPv6 address", 128},
	[TYPE_ADDRESS] = {"address", 128}, [TYPE_MAC] = {"MAC address", 48},
	[TYPE_INTERFACE_NAME] = {"interface", 32}, [TYPE_INTERFACE] = {"interface", 32},
	[TYPE_VERDICT] = {"verdict", 32}, [TYPE_PROTOCOL] = {"protocol", 8},
	[TYPE_SERVICE] = {"port", 16}, [TYPE_BYTE] = {"number", 8}, [TYPE_SHORT] = {"number", 16},
	[TYPE_INTEGER] = {"number", 32}, [TYPE_WIDE] = {"number", 64}, [TYPE_BOOLEAN] = {"truth value", 1},
	[TYPE_GROUP] = {"interface group", 32}, [TYPE_NFPROTO] = {"family", 8},
	[TYPE_ETHER_TYPE] = {"Ethernet type", 16}, [TYPE_LINK_TYPE] = {"interface type", 16},
	[TYPE_PACKET_TYPE] = {"packet type", 8}, [TYPE_ROUTE_TYPE] = {"address type", 32},
	[TYPE_ICMP_TYPE] = {"ICMP type", 8}, [TYPE_ICMP_CODE] = {"ICMP code", 8},
	[TYPE_ICMP6_TYPE] = {"ICMPv6 type", 8}, [TYPE_ICMP6_CODE] = {"ICMPv6 code", 8},
	[TYPE_IGMP_TYPE] = {"IGMP type", 8},
	[TYPE_DSCP] = {"DSCP", 6}, [TYPE_ECN] = {"ECN value", 2}, [TYPE_DIRECTION] = {"direction", 8},
	[TYPE_HELPER] = {"helper", 8}, [TYPE_TCP_FLAGS] = {"TCP flag", 8},
	[TYPE_STATE] = {"state", 32}, [TYPE_STATUS] = {"status", 32},
};
/* clang-format on */

const struct name *type_names(enum value_type type)
{
	static const struct name none[1];

	return names[type] ? names[type] : none;
}

const char *type_name(enum value_type type)
{
	return types[type].name;
}

field_value type_max(enum value_type type)
{
	return ~(field_value)0 >> (128 - types[type].bits);
}
