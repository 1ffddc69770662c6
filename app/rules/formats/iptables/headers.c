/* The matches on the other fields of a packet's headers, and on what routing knows of it. */
#include <netinet/in.h>

#include "rules/formats/iptables/iptables.h"

bool iptables_read_masked(struct reader *reader, struct word word, uint32_t max, uint32_t *value,
			  uint32_t *mask)
{
	struct word head;
	uint64_t number = 0, bits = *mask;
	bool has_mask = word_split(&word, '/', &head);
	bool ok = read_number(reader, head, "value", max, &number) &&
		  (!has_mask || read_number(reader, word, "mask", max, &bits));

	*value = number;
	*mask = bits;
	return ok;
}

bool iptables_use_mark(struct iptables_rule *rule, const struct setting *setting)
{
	uint32_t value, mask = UINT32_MAX;

	return iptables_read_masked(rule->reader, setting->value, UINT32_MAX, &value, &mask) &&
	       iptables_add_bits(rule, setting->option->field, setting->negated, value, mask);
}

static bool use_span(struct iptables_rule *rule, const struct setting *setting)
{
	enum field field = setting->option->field;
	uint16_t low, high;

	/* A segment without the option has 0, and matches only the negation. */
	return iptables_read_ports(rule->reader, setting->value, ':', &low, &high) &&
	       iptables_add_range(rule, field, setting->negated, low + (field == FIELD_MSS && !low),
				  high);
}

bool iptables_hops(struct iptables_rule *rule, unsigned *hops)
{
	*hops = rule->chain->reach & REACH_ROUTED ? 1 : 0;
	return (rule->chain->reach & REACH_PACKETS) != REACH_PACKETS;
}

static bool use_ttl(struct iptables_rule *rule, const struct setting *setting)
{
	char test = setting->option->name[strlen(setting->option->name) - 2];
	unsigned hops;
	uint64_t ttl;

	if (!read_number(rule->reader, setting->value, "time to live", UINT8_MAX, &ttl))
		return false;
	if (!iptables_hops(rule, &hops))
		return rule_mark_unsupported(rule->reader, "%.*s both before and after routing",
					     WORD(setting->name));
	ttl += hops;
	if (test == 'l' && !ttl)
		return iptables_never(rule);

	uint64_t high = test == 'g' ? UINT8_MAX : ttl - (test == 'l');

	return iptables_add_range(rule, FIELD_TTL, setting->negated,
				  test == 'l' ? 0 : ttl + (test == 'g'),
				  high < UINT8_MAX ? high : UINT8_MAX);
}

bool iptables_read_dscp(struct iptables_rule *rule, const struct part *part, const char *number,
			const char *class, uint32_t *dscp)
{
	const struct setting *named = iptables_setting(rule, part, class);

	*dscp = 0;
	if (named)
		return iptables_read_names(rule->reader, named->value, field_rows[FIELD_DSCP].names,
					   "DSCP class", dscp);
	return iptables_setting(rule, part, number) ? iptables_number(rule, part, number, 63, dscp)
						    : iptables_missing(rule, part, number);
}

static bool use_dscp(struct iptables_rule *rule, const struct setting *setting)
{
	uint32_t dscp;

	return iptables_read_dscp(rule, setting->part, "--dscp", "--dscp-class", &dscp) &&
	       iptables_add_range(rule, FIELD_DSCP, setting->negated, dscp, dscp);
}

bool iptables_read_tos(struct reader *reader, struct word word, uint32_t *value, uint32_t *mask)
{
	static const struct name names[] = {
		NAME("Minimize-Delay", 0x10),	    NAME("Maximize-Throughput", 0x08),
		NAME("Maximize-Reliability", 0x04), NAME("Minimize-Cost", 0x02),
		NAME("Normal-Service", 0),	    {0}};

	bool named = word.length && digit_value(*word.text) >= 10;

	*mask = named ? 0x3f : UINT8_MAX;
	return named ? iptables_read_names(reader, word, names, "type of service", value)
		     : iptables_read_masked(reader, word, UINT8_MAX, value, mask);
}

/* The byte is two fields, of which either may differ. */
static bool use_tos(struct iptables_rule *rule, const struct setting *setting)
{
	uint32_t value, mask;

	if (!iptables_read_tos(rule->reader, setting->value, &value, &mask))
		return false;
	if (setting->negated && !iptables_choose(rule))
		return iptables_add_bits(rule, FIELD_DSCP, true, value >> 2, mask >> 2);
	if (value >> 2 & ~(mask >> 2))
		return iptables_never(rule);
	return iptables_add_bits(rule, FIELD_DSCP, false, value >> 2, mask >> 2) &&
	       iptables_add_bits(rule, FIELD_ECN, setting->negated, value & 3, mask & 3);
}

static bool use_ecn(struct iptables_rule *rule, const struct setting *setting)
{
	uint64_t value = strstr(setting->option->name, "cwr") ? 0x80 : 0x40;

	if (!setting->option->values)
		return iptables_add_bits(rule, FIELD_TCP_FLAGS, setting->negated, value, value);
	return read_number(rule->reader, setting->value, "codepoint", 3, &value) &&
	       iptables_add_range(rule, FIELD_ECN, setting->negated, value, value);
}

static bool use_cast(struct iptables_rule *rule, const struct setting *setting)
{
	static const struct name names[] = {NAME("unicast", 1 << CAST_UNICAST),
					    NAME("host", 1 << CAST_UNICAST),
					    NAME("broadcast", 1 << CAST_BROADCAST),
					    NAME("bcast", 1 << CAST_BROADCAST),
					    NAME("multicast", 1 << CAST_MULTICAST),
					    NAME("mcast", 1 << CAST_MULTICAST),
					    NAME("otherhost", 0),
					    {0}};
	unsigned casts;

	return iptables_read_names(rule->reader, setting->value, names, "packet type", &casts) &&
	       iptables_add_choice(rule, FIELD_CAST, setting->negated, casts);
}

enum {
	LOCAL = 1 << ADDRESS_LOCAL | 1 << ADDRESS_LOCAL_IN,
	NO_ROUTE = 1 << ADDRESS_BLACKHOLE | 1 << ADDRESS_UNREACHABLE | 1 << ADDRESS_PROHIBIT,
};

/* For IPv4, Linux looks in the table of local routes only, and all else is unicast. */
static bool use_address_type(struct iptables_rule *rule, const struct setting *setting)
{
	static const struct name names[] = {NAME("UNICAST", 1 << ADDRESS_UNICAST),
					    NAME("LOCAL", LOCAL),
					    NAME("BROADCAST", 1 << ADDRESS_BROADCAST),
					    NAME("ANYCAST", 1 << ADDRESS_ANYCAST),
					    NAME("MULTICAST", 1 << ADDRESS_MULTICAST),
					    NAME("UNREACHABLE", NO_ROUTE),
					    NAME("UNSPEC", 0),
					    NAME("BLACKHOLE", 0),
					    NAME("PROHIBIT", 0),
					    NAME("THROW", 0),
					    NAME("NAT", 0),
					    NAME("XRESOLVE", 0),
					    {0}};
	enum field field = setting->option->field;
	bool ipv4 = rule->family == FAMILY_IPV4;
	unsigned types;

	if (!iptables_read_names(rule->reader, setting->value, names, "address type", &types))
		return false;
	if (ipv4)
		types &= ~(NO_ROUTE | 1 << ADDRESS_ANYCAST);
	/* The address tells this alone, so a wire can test it too. */
	if (types == 1 << ADDRESS_MULTICAST)
		return rule_add_term(rule->reader, field == FIELD_SRC_TYPE ? FIELD_SRC : FIELD_DST,
				     setting->negated) &&
		       (ipv4 ? rule_add_masked(rule->reader, RANGE_IPV4, 0xe0000000, 0xf0000000)
			     : rule_add_masked(rule->reader, RANGE_IPV6, (field_value)0xff << 120,
					       (field_value)0xff << 120));
	if (types & 1 << ADDRESS_UNICAST)
		types |= NO_ROUTE | (ipv4 ? 0 : LOCAL | 1 << ADDRESS_ANYCAST);
	if (iptables_setting(rule, setting->part, "--limit-iface-in"))
		types = (types & ~(1 << ADDRESS_LOCAL)) |
			(types & 1 << ADDRESS_UNICAST ? 1 << ADDRESS_LOCAL : 0);
	return iptables_add_choice(rule, field, setting->negated, types);
}

/* Weir has one table of routes, so the mark changes nothing. */
static bool read_reverse_path(struct iptables_rule *rule, const struct part *part)
{
	return iptables_add_range(
		rule, FIELD_REVERSE_PATH, iptables_setting(rule, part, "--invert"), REVERSE_SAME,
		iptables_setting(rule, part, "--loose") ? REVERSE_OTHER : REVERSE_SAME);
}

static bool need_header(struct iptables_rule *rule, unsigned header)
{
	return iptables_add_bits(rule, FIELD_HEADERS, false, header, header);
}

static bool read_header(struct iptables_rule *rule, const struct part *part)
{
	static const struct name headers[] = {
		NAME("rt", HEADER_ROUTING),	   NAME("hbh", HEADER_OPTIONS),
		NAME("dst", HEADER_DESTINATION),   NAME("frag", HEADER_FRAGMENT),
		NAME("ah", HEADER_AUTHENTICATION), {0}};
	unsigned header = name_find(headers, part->name)->low;

	if (header == HEADER_FRAGMENT && rule->dump->tracks[rule->family])
		return iptables_never(rule);
	return need_header(rule, header);
}

/* ip6tables prints the widest range of an option that was not given. */
static bool use_any_value(struct iptables_rule *rule, const struct setting *setting)
{
	return (!setting->negated && word_is(setting->value, "0:4294967295")) ||
	       iptables_unsupported(rule, setting);
}

static bool use_routing_type(struct iptables_rule *rule, const struct setting *setting)
{
	if (!word_is(setting->value, "0"))
		return iptables_unsupported(rule, setting);
	return iptables_add_bits(rule, FIELD_HEADERS, setting->negated, HEADER_ROUTING_ZERO,
				 HEADER_ROUTING_ZERO);
}

static bool use_fragment_place(struct iptables_rule *rule, const struct setting *setting)
{
	if (!strcmp(setting->option->name, "--fragfirst"))
		return iptables_add_range(rule, FIELD_FRAGMENT, false, 0, 0);
	return iptables_add_bits(rule, FIELD_HEADERS, !strcmp(setting->option->name, "--fraglast"),
				 HEADER_MORE_FRAGMENTS, HEADER_MORE_FRAGMENTS);
}

/* Without --soft, the list must also say what follows the headers. */
static bool use_header_list(struct iptables_rule *rule, const struct setting *setting)
{
	enum {
		OTHER = 1 << 15
	};
	static const struct name names[] = {NAME("hop", HEADER_OPTIONS),
					    NAME("hop-by-hop", HEADER_OPTIONS),
					    NAME("dst", HEADER_DESTINATION),
					    NAME("ipv6-opts", HEADER_DESTINATION),
					    NAME("route", HEADER_ROUTING),
					    NAME("ipv6-route", HEADER_ROUTING),
					    NAME("frag", HEADER_FRAGMENT),
					    NAME("ipv6-frag", HEADER_FRAGMENT),
					    NAME("auth", HEADER_AUTHENTICATION),
					    NAME("ah", HEADER_AUTHENTICATION),
					    NAME("esp", OTHER),
					    NAME("none", OTHER),
					    NAME("ipv6-nonxt", OTHER),
					    NAME("prot", OTHER),
					    NAME("protocol", OTHER),
					    {0}};
	unsigned headers;

	if (!iptables_read_names(rule->reader, setting->value, names, "header", &headers))
		return false;
	if (headers & OTHER || !iptables_setting(rule, setting->part, "--soft") ||
	    (setting->negated && headers & (headers - 1)))
		return iptables_unsupported(rule, setting);
	if (headers & HEADER_FRAGMENT && rule->dump->tracks[rule->family])
		return setting->negated || iptables_never(rule);
	return iptables_add_bits(rule, FIELD_HEADERS, setting->negated, headers, headers);
}

/* clang-format off */
const struct module iptables_header_matches[] = {
	{"length", OPTIONS(MATCH("--length", NULL, use_span, FIELD_LENGTH))},
	{"tcpmss", OPTIONS(MATCH("--mss", NULL, use_span, FIELD_MSS)), .protocol = IPPROTO_TCP},
	{"ttl", OPTIONS(MATCH("--ttl-eq", "--ttl", use_ttl, 0),
			{"--ttl-lt", .values = 1, false, use_ttl},
			{"--ttl-gt", .values = 1, false, use_ttl})},
	{"hl", OPTIONS(MATCH("--hl-eq", "--hl", use_ttl, 0),
		       {"--hl-lt", .values = 1, false, use_ttl},
		       {"--hl-gt", .values = 1, false, use_ttl})},
	{"dscp", OPTIONS(MATCH("--dscp", NULL, use_dscp, 0),
			 MATCH("--dscp-class", NULL, use_dscp, 0))},
	{"tos", OPTIONS(MATCH("--tos", NULL, use_tos, 0))},
	{"ecn", OPTIONS(MATCH("--ecn-ip-ect", NULL, use_ecn, 0),
			FLAG("--ecn-tcp-cwr", NULL, use_ecn, 0),
			FLAG("--ecn-tcp-ece", NULL, use_ecn, 0))},
	{"mark", OPTIONS(MATCH("--mark", NULL, iptables_use_mark, FIELD_MARK))},
	{"pkttype", OPTIONS(MATCH("--pkt-type", NULL, use_cast, 0))},
	{"addrtype", OPTIONS(MATCH("--src-type", NULL, use_address_type, FIELD_SRC_TYPE),
			     MATCH("--dst-type", NULL, use_address_type, FIELD_DST_TYPE),
			     SWITCH("--limit-iface-in"), UNSUPPORTED("--limit-iface-out", 0))},
	{"rpfilter", OPTIONS(SWITCH("--loose"), SWITCH("--invert"), SWITCH("--validmark"),
			     SWITCH("--accept-local")), read_reverse_path},
	{"rt", OPTIONS(MATCH("--rt-type", NULL, use_routing_type, 0),
		       MATCH("--rt-segsleft", NULL, use_any_value, 0), UNSUPPORTED("--rt-len", 1),
		       UNSUPPORTED("--rt-0-res", 0), UNSUPPORTED("--rt-0-addrs", 1),
		       UNSUPPORTED("--rt-0-not-strict", 0)), read_header},
	{"hbh", OPTIONS(UNSUPPORTED("--hbh-len", 1), UNSUPPORTED("--hbh-opts", 1)), read_header},
	{"dst", OPTIONS(UNSUPPORTED("--dst-len", 1), UNSUPPORTED("--dst-opts", 1)), read_header},
	{"ah", OPTIONS(MATCH("--ahspi", NULL, use_any_value, 0), UNSUPPORTED("--ahlen", 1),
		       UNSUPPORTED("--ahres", 0)), read_header},
	{"frag", OPTIONS(MATCH("--fragid", NULL, use_any_value, 0), UNSUPPORTED("--fragres", 0),
			 {"--fragfirst", .read = use_fragment_place},
			 {"--fragmore", .read = use_fragment_place},
			 {"--fraglast", .read = use_fragment_place}), read_header},
	{"ipv6header", OPTIONS(MATCH("--header", NULL, use_header_list, 0), SWITCH("--soft"))},
	{0},
};
/* clang-format on */
