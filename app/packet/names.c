#include "packet/names.h"

#include "packet/fields.h"

/* clang-format off */
#define VALUE NAME
#define TYPE NAME_OF_TYPE
#define CODE NAME_OF_CODE

/* IANA's numbers, under the names of the native language. */
const struct name protocol_names[] = {
	VALUE("icmp", 1), VALUE("igmp", 2), VALUE("ggp", 3), VALUE("ipencap", 4), VALUE("ipip", 4),
	VALUE("ipinip", 4), VALUE("tcp", 6), VALUE("egp", 8), VALUE("igp", 9), VALUE("igrp", 9),
	VALUE("udp", 17), VALUE("rdp", 27), VALUE("dccp", 33), VALUE("ipv6", 41),
	VALUE("ipv6-route", 43), VALUE("ipv6-frag", 44), VALUE("rsvp", 46), VALUE("gre", 47),
	VALUE("esp", 50), VALUE("ipv6-crypt", 50), VALUE("ah", 51), VALUE("ahp", 51),
	VALUE("ipv6-auth", 51), VALUE("icmpv6", 58), VALUE("ipv6-icmp", 58), VALUE("icmp6", 58),
	VALUE("ipv6-nonxt", 59), VALUE("ipv6-opts", 60), VALUE("eigrp", 88), VALUE("ospf", 89),
	VALUE("nos", 94), VALUE("etherip", 97), VALUE("encap", 98), VALUE("pim", 103),
	VALUE("ipcomp", 108), VALUE("pcp", 108), VALUE("vrrp", 112), VALUE("carp", 112),
	VALUE("l2tp", 115), VALUE("isis", 124), VALUE("sctp", 132), VALUE("fc", 133),
	VALUE("mh", 135), VALUE("mobility-header", 135), VALUE("ipv6-mh", 135),
	VALUE("udplite", 136), VALUE("mpls-in-ip", 137), VALUE("manet", 138), VALUE("hip", 139),
	VALUE("shim6", 140), VALUE("wesp", 141), VALUE("rohc", 142),
	{0},
};

/* Where iptables and nft differ from the above, or know more: they read /etc/protocols. */
const struct name linux_protocol_names[] = {
	VALUE("ip", 0), VALUE("hopopt", 0), VALUE("ip-encap", 4), VALUE("st", 5), VALUE("pup", 12),
	VALUE("hmp", 20), VALUE("xns-idp", 22), VALUE("iso-tp4", 29), VALUE("xtp", 36),
	VALUE("ddp", 37), VALUE("idpr-cmtp", 38), VALUE("idrp", 45), VALUE("ipsec-esp", 50),
	VALUE("ipsec-ah", 51), VALUE("skip", 57), VALUE("rspf", 73), VALUE("cphb", 73),
	VALUE("vmtp", 81), VALUE("ospfigp", 89), VALUE("ax.25", 93), VALUE("ipip", 94),
	VALUE("ethernet", 143),
	{0},
};

const struct name service_names[] = {
	VALUE("echo", 7), VALUE("discard", 9), VALUE("daytime", 13), VALUE("chargen", 19),
	VALUE("ftp-data", 20), VALUE("ftp", 21), VALUE("ssh", 22), VALUE("telnet", 23),
	VALUE("smtp", 25), VALUE("time", 37), VALUE("nameserver", 42), VALUE("whois", 43),
	VALUE("tacacs", 49), VALUE("domain", 53), VALUE("dns", 53), VALUE("bootps", 67),
	VALUE("bootpc", 68), VALUE("tftp", 69), VALUE("gopher", 70), VALUE("finger", 79),
	VALUE("http", 80), VALUE("www", 80), VALUE("kerberos", 88), VALUE("hostname", 101),
	VALUE("pop2", 109), VALUE("pop3", 110), VALUE("sunrpc", 111), VALUE("rpcbind", 111),
	VALUE("ident", 113), VALUE("auth", 113), VALUE("nntp", 119), VALUE("ntp", 123),
	VALUE("msrpc", 135), VALUE("epmap", 135), VALUE("netbios-ns", 137),
	VALUE("netbios-dgm", 138), VALUE("netbios-ssn", 139), VALUE("netbios-ss", 139),
	VALUE("imap", 143), VALUE("imap2", 143), VALUE("snmp", 161), VALUE("snmptrap", 162),
	VALUE("snmp-trap", 162), VALUE("xdmcp", 177), VALUE("bgp", 179), VALUE("irc", 194),
	VALUE("dnsix", 195), VALUE("ldap", 389), VALUE("mobile-ip", 434), VALUE("https", 443),
	VALUE("microsoft-ds", 445), VALUE("kpasswd", 464), VALUE("submissions", 465),
	VALUE("smtps", 465), VALUE("pim-auto-rp", 496), VALUE("isakmp", 500), VALUE("exec", 512),
	VALUE("biff", 512), VALUE("login", 513), VALUE("who", 513), VALUE("syslog", 514),
	VALUE("cmd", 514), VALUE("shell", 514), VALUE("printer", 515), VALUE("lpd", 515),
	VALUE("talk", 517), VALUE("rip", 520), VALUE("ripng", 521), VALUE("uucp", 540),
	VALUE("klogin", 543), VALUE("kshell", 544), VALUE("dhcpv6-client", 546),
	VALUE("dhcpv6-server", 547), VALUE("rtsp", 554), VALUE("submission", 587),
	VALUE("ipp", 631), VALUE("ldaps", 636), VALUE("ldp", 646), VALUE("domain-s", 853),
	VALUE("rsync", 873), VALUE("ftps-data", 989), VALUE("ftps", 990), VALUE("imaps", 993),
	VALUE("pop3s", 995), VALUE("socks", 1080), VALUE("openvpn", 1194), VALUE("ms-sql-s", 1433),
	VALUE("l2tp", 1701), VALUE("pptp", 1723), VALUE("radius", 1812),
	VALUE("radius-acct", 1813), VALUE("mqtt", 1883), VALUE("ssdp", 1900), VALUE("nfs", 2049),
	VALUE("iscsi-target", 3260), VALUE("mysql", 3306), VALUE("ms-wbt-server", 3389),
	VALUE("rdp", 3389), VALUE("stun", 3478), VALUE("svn", 3690), VALUE("drip", 3949),
	VALUE("ipsec-nat-t", 4500), VALUE("non500-isakmp", 4500), VALUE("vxlan", 4789),
	VALUE("sip", 5060), VALUE("sip-tls", 5061), VALUE("xmpp-client", 5222),
	VALUE("xmpp-server", 5269), VALUE("mdns", 5353), VALUE("postgresql", 5432),
	VALUE("amqp", 5672), VALUE("x11", 6000), VALUE("redis", 6379), VALUE("http-alt", 8080),
	VALUE("git", 9418),
	{0},
};

const struct name icmp_names[] = {
	TYPE("echo-reply", 0), TYPE("pong", 0), TYPE("destination-unreachable", 3),
	TYPE("unreachable", 3), CODE("network-unreachable", 3, 0), CODE("net-unreachable", 3, 0),
	CODE("host-unreachable", 3, 1), CODE("protocol-unreachable", 3, 2),
	CODE("port-unreachable", 3, 3), CODE("fragmentation-needed", 3, 4),
	CODE("packet-too-big", 3, 4), CODE("source-route-failed", 3, 5),
	CODE("network-unknown", 3, 6), CODE("host-unknown", 3, 7), CODE("host-isolated", 3, 8),
	CODE("network-prohibited", 3, 9), CODE("dod-net-prohibited", 3, 9),
	CODE("host-prohibited", 3, 10), CODE("dod-host-prohibited", 3, 10),
	CODE("tos-network-unreachable", 3, 11), CODE("net-tos-unreachable", 3, 11),
	CODE("tos-host-unreachable", 3, 12), CODE("host-tos-unreachable", 3, 12),
	CODE("communication-prohibited", 3, 13), CODE("administratively-prohibited", 3, 13),
	CODE("host-precedence-violation", 3, 14), CODE("host-precedence-unreachable", 3, 14),
	CODE("precedence-cutoff", 3, 15), CODE("precedence-unreachable", 3, 15),
	TYPE("source-quench", 4), TYPE("redirect", 5), CODE("network-redirect", 5, 0),
	CODE("net-redirect", 5, 0), CODE("host-redirect", 5, 1),
	CODE("tos-network-redirect", 5, 2), CODE("net-tos-redirect", 5, 2),
	CODE("tos-host-redirect", 5, 3), CODE("host-tos-redirect", 5, 3),
	TYPE("alternate-address", 6), TYPE("echo-request", 8), TYPE("ping", 8), TYPE("echo", 8),
	TYPE("router-advertisement", 9), TYPE("router-solicitation", 10),
	TYPE("time-exceeded", 11), CODE("ttl-zero-during-transit", 11, 0),
	CODE("ttl-zero-during-reassembly", 11, 1), CODE("reassembly-timeout", 11, 1),
	TYPE("parameter-problem", 12), CODE("ip-header-bad", 12, 0),
	CODE("general-parameter-problem", 12, 0), CODE("required-option-missing", 12, 1),
	CODE("option-missing", 12, 1), CODE("no-room-for-option", 12, 2),
	TYPE("timestamp-request", 13), TYPE("timestamp-reply", 14),
	TYPE("information-request", 15), TYPE("information-reply", 16),
	TYPE("address-mask-request", 17), TYPE("mask-request", 17), TYPE("address-mask-reply", 18),
	TYPE("mask-reply", 18), TYPE("traceroute", 30), TYPE("conversion-error", 31),
	TYPE("mobile-redirect", 32),
	{0},
};

const struct name icmp6_names[] = {
	TYPE("destination-unreachable", 1), TYPE("unreachable", 1), CODE("no-route", 1, 0),
	CODE("communication-prohibited", 1, 1), CODE("no-admin", 1, 1), CODE("beyond-scope", 1, 2),
	CODE("address-unreachable", 1, 3), CODE("port-unreachable", 1, 4),
	CODE("failed-policy", 1, 5), CODE("reject-route", 1, 6), TYPE("packet-too-big", 2),
	TYPE("time-exceeded", 3), CODE("ttl-zero-during-transit", 3, 0), CODE("hop-limit", 3, 0),
	CODE("ttl-zero-during-reassembly", 3, 1), CODE("reassembly-timeout", 3, 1),
	TYPE("parameter-problem", 4), CODE("bad-header", 4, 0), CODE("header", 4, 0),
	CODE("unknown-header-type", 4, 1), CODE("next-header", 4, 1), CODE("unknown-option", 4, 2),
	CODE("parameter-option", 4, 2), TYPE("echo-request", 128), TYPE("ping", 128),
	TYPE("echo-reply", 129), TYPE("pong", 129), TYPE("mld-listener-query", 130),
	TYPE("mld-query", 130), TYPE("mld-listener-report", 131), TYPE("mld-report", 131),
	TYPE("mld-listener-done", 132), TYPE("mld-listener-reduction", 132),
	TYPE("mld-reduction", 132), TYPE("router-solicitation", 133),
	TYPE("router-advertisement", 134), TYPE("neighbor-solicitation", 135),
	TYPE("neighbour-solicitation", 135), TYPE("nd-ns", 135),
	TYPE("neighbor-advertisement", 136), TYPE("neighbour-advertisement", 136),
	TYPE("nd-na", 136), TYPE("redirect", 137), TYPE("router-renumbering", 138),
	TYPE("mld2-listener-report", 143),
	{0},
};

const struct name tcp_flag_names[] = {
	VALUE("fin", 0x01), VALUE("syn", 0x02), VALUE("rst", 0x04), VALUE("psh", 0x08),
	VALUE("ack", 0x10), VALUE("urg", 0x20), VALUE("ece", 0x40), VALUE("cwr", 0x80),
	VALUE("all", 0x3f), VALUE("none", 0),
	{0},
};

const struct name state_names[] = {
	VALUE("new", STATE_NEW), VALUE("established", STATE_ESTABLISHED),
	VALUE("related", STATE_RELATED), VALUE("invalid", STATE_INVALID),
	VALUE("untracked", STATE_UNTRACKED),
	{0},
};
/* clang-format on */

const struct name *name_find(const struct name *names, struct word word)
{
	for (; names->text; names++)
		if (word_is(word, names->text))
			return names;
	return NULL;
}

const char *name_of(const struct name *names, unsigned low, unsigned high)
{
	for (; names->text; names++)
		if (names->low == low && names->high == high)
			return names->text;
	return NULL;
}

bool word_is_one_of(struct word word, const char *const *keywords)
{
	for (; *keywords; keywords++)
		if (word_is(word, *keywords))
			return true;
	return false;
}
