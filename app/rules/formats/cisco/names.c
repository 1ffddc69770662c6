/* The names that only routers have, or that they give a meaning of their own. */
#include "rules/formats/cisco/cisco.h"

/* clang-format off */
static const struct name asa_ports[] = {
	NAME("kerberos", 750), NAME("radius", 1645), NAME("radius-acct", 1646),
	{0},
};

static const struct name ports[] = {
	NAME("tcpmux", 1), NAME("systat", 11), NAME("qotd", 17), NAME("tacacs-ds", 65),
	NAME("rtelnet", 107), NAME("imap4", 143), NAME("imap3", 220), NAME("ptp-event", 319),
	NAME("ptp-general", 320), NAME("svrloc", 427), NAME("rsh", 514), NAME("ripv6", 521),
	NAME("timed", 525), NAME("nntps", 563), NAME("http-alt", 591), NAME("msdp", 639),
	NAME("olsr", 698), NAME("kerberos-adm", 749), NAME("netconf-ssh", 830), NAME("iscsi", 860),
	NAME("lotusnotes", 1352), NAME("ms-sql-m", 1434), NAME("citrix-ica", 1494),
	NAME("sqlnet", 1521), NAME("h323", 1720), NAME("gtp-c", 2123), NAME("gtp-u", 2152),
	NAME("ctiqbe", 2748), NAME("cifs", 3020), NAME("cvx-license", 3333),
	NAME("gtp-prime", 3386),
	NAME("bfd", 3784), NAME("bfd-echo", 3785), NAME("mlag", 4432), NAME("nat", 4532),
	NAME("multihop-bfd", 4784), NAME("aol", 5190), NAME("secureid-udp", 5510),
	NAME("pcanywhere-data", 5631), NAME("pcanywhere-status", 5632), NAME("gnmi", 6030),
	NAME("micro-bfd", 6784), NAME("sbfd", 7784), NAME("onep-plain", 15001),
	NAME("onep-tls", 15002), NAME("lanz", 50001), NAME("cvx", 50003),
	NAME("cvx-cluster", 50004),
	{0},
};

static const struct name protocols[] = {
	NAME("pptp", 47), NAME("ipsec", 50), NAME("snp", 109),
	{0},
};

static const struct name icmp[] = {
	NAME_OF_CODE("ttl-exceeded", 11, 0),
	{0},
};

static const struct name icmp6[] = {
	NAME_OF_CODE("destination-unreachable", 1, 3), NAME_OF_CODE("host-unreachable", 1, 3),
	NAME_OF_CODE("source-policy", 1, 5), NAME_OF_CODE("source-address-failed", 1, 5),
	NAME_OF_CODE("hop-limit-exceeded", 3, 0),
	NAME_OF_CODE("fragment-reassembly-exceeded", 3, 1),
	NAME_OF_CODE("erroneous-header", 4, 0), NAME_OF_CODE("unrecognized-next-header", 4, 1),
	NAME_OF_CODE("unrecognized-ipv6-option", 4, 2), NAME_OF_TYPE("echo", 128),
	NAME_OF_TYPE("membership-query", 130), NAME_OF_TYPE("membership-report", 131),
	NAME_OF_TYPE("membership-reduction", 132), NAME_OF_TYPE("neighbor-redirect", 137),
	NAME_OF_TYPE("redirect-message", 137), NAME_OF_CODE("renum-command", 138, 0),
	NAME_OF_CODE("renum-result", 138, 1), NAME_OF_CODE("renum-seq-number", 138, 255),
	NAME_OF_TYPE("mldv2", 143), NAME_OF_TYPE("dhaad-request", 144),
	NAME_OF_TYPE("dhaad-reply", 145), NAME_OF_TYPE("mpd-solicitation", 146),
	NAME_OF_TYPE("mpd-advertisement", 147),
	{0},
};

const struct name cisco_precedence_names[] = {
	NAME("routine", 0), NAME("priority", 1), NAME("immediate", 2), NAME("flash", 3),
	NAME("flash-override", 4), NAME("critical", 5), NAME("internet", 6), NAME("network", 7),
	{0},
};

const struct name cisco_tos_names[] = {
	NAME("normal", 0), NAME("min-monetary-cost", 1), NAME("max-reliability", 2),
	NAME("max-throughput", 4), NAME("min-delay", 8),
	{0},
};
/* clang-format on */

const struct name *cisco_find_port(const struct cisco_entry *entry, struct word word)
{
	const struct name *name = entry->kind == LIST_ASA ? name_find(asa_ports, word) : NULL;

	if (!name)
		name = name_find(ports, word);
	return name ? name : name_find(service_names, word);
}

const struct name *cisco_find_protocol(struct word word)
{
	const struct name *name = name_find(protocols, word);

	return name ? name : name_find(protocol_names, word);
}

const struct name *cisco_find_icmp(int protocol, struct word word)
{
	bool ipv6 = protocol == IPPROTO_ICMPV6;
	const struct name *name = name_find(ipv6 ? icmp6 : icmp, word);

	return name ? name : name_find(ipv6 ? icmp6_names : icmp_names, word);
}
