/* The core options of a rule, and the matches on addresses, ports and interfaces. */
#include <ctype.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "rules/formats/iptables/iptables.h"

bool iptables_check_family(struct iptables_rule *rule, struct word word, struct range range)
{
	return range.kind == (enum range_kind)rule->family ||
	       reader_fail(rule->reader, word.text, NULL, "'%.*s' is not IPv%d, as this table is",
			   WORD(word), family_number(rule->family));
}

static bool add_addresses(struct iptables_rule *rule, struct word word)
{
	struct reader *reader = rule->reader;
	struct word mask_word = word, address_word;
	struct range range, mask;

	if (word_is(word, "0/0") || word_is(word, "any/0"))
		return rule_add_masked(reader, (enum range_kind)rule->family, 0, 0);
	if (!word_split(&mask_word, '/', &address_word) ||
	    !(holds(mask_word, '.') || holds(mask_word, ':')))
		return read_addresses(reader, word, &range) &&
		       iptables_check_family(rule, word, range) && rule_add_range(reader, range);
	return read_address(reader, address_word, &range) &&
	       iptables_check_family(rule, address_word, range) &&
	       read_address(reader, mask_word, &mask) &&
	       iptables_check_family(rule, mask_word, mask) &&
	       rule_add_masked(reader, range.kind, range.low & mask.low, mask.low);
}

bool iptables_use_addresses(struct iptables_rule *rule, const struct setting *setting)
{
	struct word list = setting->value, item;

	if (isalpha((unsigned char)list.text[0]) && !holds(list, ':') && !word_is(list, "any/0"))
		return rule_mark_unsupported(rule->reader, "the host name %.*s", WORD(list));
	if (!rule_add_term(rule->reader, setting->option->field, setting->negated))
		return false;
	for (bool more = true; more;) {
		more = word_split(&list, ',', &item);
		if (!add_addresses(rule, item))
			return false;
	}
	return true;
}

static bool use_interface(struct iptables_rule *rule, const struct setting *setting)
{
	return rule_add_term(rule->reader, setting->option->field, setting->negated) &&
	       rule_add_port_name(rule->reader, setting->value);
}

static bool use_protocol(struct iptables_rule *rule, const struct setting *setting)
{
	uint8_t protocol;

	if (!read_linux_protocol(rule->reader, setting->value, &protocol))
		return false;
	if (protocol)
		return iptables_add_range(rule, FIELD_PROTO, setting->negated, protocol, protocol);
	return !setting->negated ||
	       reader_fail(rule->reader, setting->value.text, NULL, "'! -p %.*s' matches nothing",
			   WORD(setting->value));
}

/* Where Linux tracks connections, it has joined the fragments before any table sees them. */
static bool use_fragment(struct iptables_rule *rule, const struct setting *setting)
{
	if (rule->dump->tracks[rule->family])
		return setting->negated || iptables_never(rule);
	return iptables_add_range(rule, FIELD_FRAGMENT, setting->negated, 1, 1);
}

static bool use_family(struct iptables_rule *rule, const struct setting *setting)
{
	return setting->option->name[1] - '0' == family_number(rule->family) ||
	       iptables_never(rule);
}

bool iptables_read_ports(struct reader *reader, struct word word, char joint, uint16_t *low,
			 uint16_t *high)
{
	struct word last = word, first = word;
	bool is_range = !name_find(service_names, word) && word_split(&last, joint, &first);

	*low = 0;
	*high = UINT16_MAX;
	if ((first.length || !is_range) && !read_port(reader, first, low))
		return false;
	if (!is_range)
		*high = *low;
	else if (last.length && !read_port(reader, last, high))
		return false;
	return *low <= *high ||
	       reader_fail(reader, word.text, NULL, "the range '%.*s' runs backwards", WORD(word));
}

/* iptables has let such a range through for UDP, where it matches nothing. */
static bool runs_backwards(struct iptables_rule *rule, struct word word)
{
	char *end;
	unsigned long first = strtoul(word.text, &end, 10);

	if (*end != ':' || !isdigit((unsigned char)end[1]) || strtoul(end + 1, &end, 10) >= first ||
	    end != word.text + word.length || first > UINT16_MAX)
		return false;
	policy_warn(rule->reader->policy, WARNING_GENERAL, rule->reader->cursor.place,
		    "the range %.*s runs backwards, and holds no port", WORD(word));
	return true;
}

static bool add_ports(struct iptables_rule *rule, const struct setting *setting, enum field field,
		      bool negated)
{
	struct reader *reader = rule->reader;
	struct word list = setting->value, item;
	uint16_t low, high;

	if (rule->protocol == NO_PROTOCOL || !protocol_has_ports(rule->protocol))
		return reader_fail(reader, setting->name.text, NULL,
				   "%.*s needs -p tcp, udp, udplite, sctp or dccp",
				   WORD(setting->name));
	if (!rule_add_term(reader, field, negated))
		return false;
	for (bool more = true; more;) {
		more = word_split(&list, ',', &item);
		if (!iptables_read_ports(reader, item, ':', &low, &high) ||
		    !rule_add_numbers(reader, low, high))
			return false;
	}
	return true;
}

static bool use_ports(struct iptables_rule *rule, const struct setting *setting)
{
	if (setting->part->module->protocol == IPPROTO_UDP && runs_backwards(rule, setting->value))
		return setting->negated || iptables_never(rule);
	return add_ports(rule, setting, setting->option->field, setting->negated);
}

static bool use_either_port(struct iptables_rule *rule, const struct setting *setting)
{
	if (!setting->negated && !iptables_choose(rule))
		return add_ports(rule, setting, FIELD_SRC_PORT, false);
	return add_ports(rule, setting, FIELD_SRC_PORT, true) &&
	       add_ports(rule, setting, FIELD_DST_PORT, setting->negated);
}

static bool use_tcp_flags(struct iptables_rule *rule, const struct setting *setting)
{
	uint8_t mask = TH_FIN | TH_SYN | TH_RST | TH_ACK, wanted = TH_SYN;

	return (!setting->option->values ||
		(read_tcp_flags(rule->reader, setting->value, &mask) &&
		 read_tcp_flags(rule->reader, setting->second, &wanted))) &&
	       iptables_add_bits(rule, FIELD_TCP_FLAGS, setting->negated, wanted, mask);
}

/* Of TCP's options, Weir sees only the one for the segment size. */
static bool use_tcp_option(struct iptables_rule *rule, const struct setting *setting)
{
	return word_is(setting->value, "2")
		       ? iptables_add_range(rule, FIELD_MSS, !setting->negated, 0, 0)
		       : iptables_unsupported(rule, setting);
}

static bool use_icmp(struct iptables_rule *rule, const struct setting *setting)
{
	enum family family = rule->protocol == IPPROTO_ICMP ? FAMILY_IPV4 : FAMILY_IPV6;
	struct range every = {0, UINT16_MAX, RANGE_NUMBER}, range = every;
	struct word value = setting->value;

	/* Here it means the whole type. IOS has the name for one code. */
	if (word_is(value, "ttl-exceeded"))
		value = (struct word){"time-exceeded", strlen("time-exceeded"), false};
	if (!word_is(value, "any") && !read_icmp(rule->reader, value, family, &range))
		return false;
	/* "any" is stored as type 255, for IPv4 only. */
	if (family == FAMILY_IPV4 && range.low >> 8 == UINT8_MAX)
		range = every;
	return iptables_add_range(rule, FIELD_ICMP, setting->negated, range.low, range.high);
}

static bool use_mac(struct iptables_rule *rule, const struct setting *setting)
{
	uint64_t mac;

	if (holds(setting->value, 'X') || holds(setting->value, 'x'))
		return rule_mark_unsupported(rule->reader, "a masked MAC address");
	return read_mac(rule->reader, setting->value, &mac) &&
	       iptables_add_range(rule, FIELD_SRC_MAC, setting->negated, mac, mac);
}

/* Weir's ports stand for the members of a bridge. A test that names none sees a routed packet. */
static bool use_bridged(struct iptables_rule *rule, const struct setting *setting)
{
	bool bridged = iptables_setting(rule, setting->part, "--physdev-in") ||
		       iptables_setting(rule, setting->part, "--physdev-out");

	return bridged != setting->negated || iptables_never(rule);
}

/* Weir ends no IPsec tunnel. */
static bool read_policy(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *policy = iptables_setting(rule, part, "--pol");

	if (policy && !word_is(policy->value, "none") && !word_is(policy->value, "ipsec"))
		return reader_fail(rule->reader, policy->value.text, NULL,
				   "expected none or ipsec");
	return (policy && word_is(policy->value, "none")) || iptables_never(rule);
}

/* A packet that passes through has no socket. */
static bool use_owner(struct iptables_rule *rule, const struct setting *setting)
{
	if (strcmp(rule->dump->entry_name, "FORWARD") != 0)
		return iptables_unsupported(rule, setting);
	return setting->negated || iptables_never(rule);
}

static bool read_socket(struct iptables_rule *rule, const struct part *part)
{
	if (strcmp(rule->dump->entry_name, "FORWARD") != 0)
		return rule_mark_unsupported(rule->reader, "-m %s", part->module->name);
	return iptables_never(rule);
}

/* clang-format off */
#define PORTS \
	MATCH("--sport", "--source-port", use_ports, FIELD_SRC_PORT), \
	MATCH("--dport", "--destination-port", use_ports, FIELD_DST_PORT)

const struct module iptables_core = {"a rule", OPTIONS(
	MATCH("-s", "--source", iptables_use_addresses, FIELD_SRC),
	MATCH("-d", "--destination", iptables_use_addresses, FIELD_DST),
	MATCH("--src", NULL, iptables_use_addresses, FIELD_SRC),
	MATCH("--dst", NULL, iptables_use_addresses, FIELD_DST),
	MATCH("-i", "--in-interface", use_interface, FIELD_IN),
	MATCH("-o", "--out-interface", use_interface, FIELD_OUT),
	MATCH("-p", "--protocol", use_protocol, 0),
	FLAG("-f", "--fragments", use_fragment, 0),
	{"-4", "--ipv4", .read = use_family}, {"-6", "--ipv6", .read = use_family},
	{"-m", "--match", .values = 1}, {"-j", "--jump", .values = 1},
	{"-g", "--goto", .values = 1}, {"-c", "--set-counters", .values = 1})};

const struct module iptables_matches[] = {
	{"tcp", OPTIONS(PORTS, {"--tcp-flags", .values = 2, true, use_tcp_flags},
			FLAG("--syn", NULL, use_tcp_flags, 0),
			MATCH("--tcp-option", NULL, use_tcp_option, 0)), .protocol = IPPROTO_TCP},
	{"udp", OPTIONS(PORTS), .protocol = IPPROTO_UDP},
	{"udplite", OPTIONS(PORTS), .protocol = IPPROTO_UDPLITE},
	{"sctp", OPTIONS(PORTS, UNSUPPORTED("--chunk-types", 2)), .protocol = IPPROTO_SCTP},
	{"dccp", OPTIONS(PORTS, UNSUPPORTED("--dccp-types", 1), UNSUPPORTED("--dccp-option", 1)),
	 .protocol = IPPROTO_DCCP},
	{"icmp", OPTIONS(MATCH("--icmp-type", NULL, use_icmp, 0)), .protocol = IPPROTO_ICMP},
	{"icmp6", OPTIONS(MATCH("--icmpv6-type", NULL, use_icmp, 0)), .protocol = IPPROTO_ICMPV6},
	{"icmpv6", OPTIONS(MATCH("--icmpv6-type", NULL, use_icmp, 0)), .protocol = IPPROTO_ICMPV6},
	{"esp", OPTIONS(UNSUPPORTED("--espspi", 1)), .protocol = IPPROTO_ESP},
	{"multiport", OPTIONS(MATCH("--sports", "--source-ports", use_ports, FIELD_SRC_PORT),
			      MATCH("--dports", "--destination-ports", use_ports, FIELD_DST_PORT),
			      MATCH("--ports", NULL, use_either_port, 0))},
	{"iprange", OPTIONS(MATCH("--src-range", NULL, iptables_use_addresses, FIELD_SRC),
			    MATCH("--dst-range", NULL, iptables_use_addresses, FIELD_DST))},
	{"mac", OPTIONS(MATCH("--mac-source", NULL, use_mac, 0))},
	{"physdev", OPTIONS(MATCH("--physdev-in", NULL, use_interface, FIELD_IN),
			    MATCH("--physdev-out", NULL, use_interface, FIELD_OUT),
			    FLAG("--physdev-is-in", NULL, use_bridged, 0),
			    FLAG("--physdev-is-out", NULL, use_bridged, 0),
			    FLAG("--physdev-is-bridged", NULL, use_bridged, 0))},
	{"policy", OPTIONS(VALUE("--dir"), VALUE("--pol"), SWITCH("--strict"), SWITCH("--next"),
			   NEGATABLE("--reqid", 1), NEGATABLE("--spi", 1), NEGATABLE("--proto", 1),
			   NEGATABLE("--mode", 1), NEGATABLE("--tunnel-src", 1),
			   NEGATABLE("--tunnel-dst", 1)), read_policy},
	{"owner", OPTIONS(MATCH("--uid-owner", NULL, use_owner, 0),
			  MATCH("--gid-owner", NULL, use_owner, 0),
			  FLAG("--socket-exists", NULL, use_owner, 0), SWITCH("--suppl-groups"))},
	{"socket", OPTIONS(SWITCH("--transparent"), SWITCH("--nowildcard"),
			   SWITCH("--restore-skmark")), read_socket},
	{"comment", OPTIONS(VALUE("--comment")), .termless = true},
	{"nfacct", OPTIONS(VALUE("--nfacct-name")), .termless = true},
	{0},
};
/* clang-format on */
