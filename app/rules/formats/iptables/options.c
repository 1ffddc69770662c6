/* The options of iptables' matches, each of which becomes a term. */
#include <netinet/tcp.h>
#include <string.h>

#include "rules/formats/iptables/iptables.h"

#define OPTION_READER(name)                                                            \
	static bool name(struct iptables_rule *rule,                                   \
			 const struct iptables_option *option __attribute__((unused)), \
			 struct word value __attribute__((unused)))

static bool holds(struct word word, char character)
{
	return memchr(word.text, character, word.length);
}

static bool check_family(struct iptables_rule *rule, struct word word, struct range range)
{
	return range.kind == (enum range_kind)rule->family ||
	       reader_fail(rule->reader, word.text, NULL, "'%.*s' is not IPv%d, as this table is",
			   WORD(word), rule->family == FAMILY_IPV4 ? 4 : 6);
}

static bool add_addresses(struct iptables_rule *rule, struct word word)
{
	struct reader *reader = rule->reader;
	struct word mask_word = word, address_word;
	struct range range, mask;

	if (word_is(word, "0/0"))
		return rule_add_masked(reader, (enum range_kind)rule->family, 0, 0);
	if (!word_split(&mask_word, '/', &address_word) ||
	    !(holds(mask_word, '.') || holds(mask_word, ':')))
		return read_addresses(reader, word, &range) && check_family(rule, word, range) &&
		       rule_add_range(reader, range);
	return read_address(reader, address_word, &range) &&
	       check_family(rule, address_word, range) && read_address(reader, mask_word, &mask) &&
	       check_family(rule, mask_word, mask) &&
	       rule_add_masked(reader, range.kind, range.low & mask.low, mask.low);
}

OPTION_READER(use_addresses)
{
	struct word item;

	if (!rule_add_term(rule->reader, option->field, rule->negated))
		return false;
	for (bool more = true; more;) {
		more = word_split(&value, ',', &item);
		if (!add_addresses(rule, item))
			return false;
	}
	return true;
}

OPTION_READER(use_interface)
{
	return rule_add_term(rule->reader, option->field, rule->negated) &&
	       rule_add_port_name(rule->reader, value);
}

OPTION_READER(use_fragment)
{
	return rule_add_term(rule->reader, FIELD_FRAGMENT, rule->negated) &&
	       rule_add_numbers(rule->reader, 1, 1);
}

/* PORT or FIRST:LAST, where either end may be left out. */
static bool add_port_range(struct reader *reader, struct word word)
{
	struct word last = word, first;
	bool is_range = word_split(&last, ':', &first);
	uint16_t low = 0, high = UINT16_MAX;

	if ((first.length || !is_range) && !read_port(reader, first, &low))
		return false;
	if (!is_range)
		high = low;
	else if (last.length && !read_port(reader, last, &high))
		return false;
	if (low > high)
		return reader_fail(reader, word.text, NULL, "the range '%.*s' runs backwards",
				   WORD(word));
	return rule_add_numbers(reader, low, high);
}

static bool add_ports(struct reader *reader, enum field field, bool negated, struct word list)
{
	struct word item;

	if (!rule_add_term(reader, field, negated))
		return false;
	for (bool more = true; more;) {
		more = word_split(&list, ',', &item);
		if (!add_port_range(reader, item))
			return false;
	}
	return true;
}

static bool check_has_ports(struct iptables_rule *rule)
{
	return (rule->protocol != NO_PROTOCOL && protocol_has_ports(rule->protocol)) ||
	       reader_fail(rule->reader, rule->option.text, NULL,
			   "%.*s needs -p tcp, udp, udplite, sctp or dccp before it",
			   WORD(rule->option));
}

OPTION_READER(use_ports)
{
	return check_has_ports(rule) &&
	       add_ports(rule->reader, option->field, rule->negated, value);
}

/* The halves are disjoint, so a packet is not logged twice or sent through a chain twice. */
OPTION_READER(use_either_port)
{
	struct reader *reader = rule->reader;

	if (!check_has_ports(rule))
		return false;
	if (!rule->negated) {
		if (rule->either_port.text)
			return rule_mark_unsupported(reader, "a second --ports");
		rule->either_port = rule->option;
		if (!rule->second_half)
			return add_ports(reader, FIELD_SRC_PORT, false, value);
	}
	return add_ports(reader, FIELD_SRC_PORT, true, value) &&
	       add_ports(reader, FIELD_DST_PORT, rule->negated, value);
}

OPTION_READER(use_tcp_flags)
{
	struct reader *reader = rule->reader;
	uint8_t mask = TH_FIN | TH_SYN | TH_RST | TH_ACK, wanted = TH_SYN;

	if (!option->is_switch && !(read_tcp_flags(reader, value, &mask) &&
				    reader_expect_word(reader, &value, "the flags that are set") &&
				    read_tcp_flags(reader, value, &wanted)))
		return false;
	/* Linux compares the masked flags with all of the second list, so this never holds. */
	if (wanted & ~mask)
		return rule_add_term(reader, FIELD_TCP_FLAGS, !rule->negated) &&
		       rule_add_numbers(reader, 0, UINT8_MAX);
	return rule_add_term(reader, FIELD_TCP_FLAGS, rule->negated) &&
	       rule_add_masked(reader, RANGE_NUMBER, wanted, mask);
}

OPTION_READER(use_icmp)
{
	enum family family = option->modules == MODULE_ICMP ? FAMILY_IPV4 : FAMILY_IPV6;
	struct range every = {0, UINT16_MAX, RANGE_NUMBER}, range = every;

	/* Here it means the whole type. IOS has the name for one code. */
	if (word_is(value, "ttl-exceeded"))
		value = (struct word){"time-exceeded", strlen("time-exceeded"), false};
	if (!word_is(value, "any") && !read_icmp(rule->reader, value, family, &range))
		return false;
	/* "any" is stored as type 255, for IPv4 only. */
	if (family == FAMILY_IPV4 && range.low >> 8 == UINT8_MAX)
		range = every;
	return rule_add_term(rule->reader, FIELD_ICMP, rule->negated) &&
	       rule_add_range(rule->reader, range);
}

OPTION_READER(use_states)
{
	struct reader *reader = rule->reader;
	struct word item;
	unsigned states = 0;

	for (bool more = true; more;) {
		uint8_t state;

		more = word_split(&value, ',', &item);
		if (word_is(item, "SNAT") || word_is(item, "DNAT"))
			return rule_mark_unsupported(reader, "--ctstate %.*s", WORD(item));
		if (!read_state(reader, item, &state))
			return false;
		states |= 1U << state;
	}
	rule->only_new |= !rule->negated && states == 1U << STATE_NEW;
	if (!rule_add_term(reader, FIELD_STATE, rule->negated))
		return false;
	for (unsigned state = 0; state < STATE_COUNT; state++)
		if (states & 1U << state && !rule_add_numbers(reader, state, state))
			return false;
	return true;
}

OPTION_READER(use_unsupported)
{
	iptables_skip_values(rule->reader);
	return rule_mark_unsupported(rule->reader, "%.*s", WORD(rule->option));
}

/* A packet that opens a connection carries the connection's original tuple itself. */
OPTION_READER(use_original)
{
	struct reader *reader = rule->reader;
	int protocol =
		rule->tracked_protocol == NO_PROTOCOL ? rule->protocol : rule->tracked_protocol;
	uint8_t number;

	if (!rule->only_new)
		return use_unsupported(rule, option, value);
	if (option->field == FIELD_SRC || option->field == FIELD_DST)
		return use_addresses(rule, option, value);
	if (option->field != FIELD_PROTO)
		return protocol != NO_PROTOCOL && protocol_has_ports(protocol)
			       ? add_ports(reader, option->field, rule->negated, value)
			       : use_unsupported(rule, option, value);
	if (!iptables_read_protocol(reader, value, &number))
		return false;
	if (!rule->negated)
		rule->tracked_protocol = number;
	return rule_add_term(reader, FIELD_PROTO, rule->negated) &&
	       rule_add_numbers(reader, number, number);
}

OPTION_READER(use_mac)
{
	uint64_t mac;

	if (holds(value, 'X') || holds(value, 'x'))
		return rule_mark_unsupported(rule->reader, "a masked MAC address");
	return read_mac(rule->reader, value, &mac) &&
	       rule_add_term(rule->reader, FIELD_SRC_MAC, rule->negated) &&
	       rule_add_numbers(rule->reader, mac, mac);
}

OPTION_READER(use_set)
{
	struct reader *reader = rule->reader;
	uint32_t set = intern_find(&reader->policy->set_names, value.text, value.length);
	struct word directions, direction;

	if (!reader_expect_word(reader, &directions, "src or dst"))
		return false;
	/* A set of addresses has one dimension, and Linux ignores the directions of any others. */
	word_split(&directions, ',', &direction);
	if (!word_is(direction, "src") && !word_is(direction, "dst"))
		return reader_fail(reader, direction.text, NULL, "expected src or dst");
	if (set == INTERN_NONE || !reader->policy->sets.items[set].defined)
		return rule_mark_unsupported(
			reader, "set %.*s, whose addresses --ipset does not give", WORD(value));
	return rule_add_term(reader, word_is(direction, "src") ? FIELD_SRC : FIELD_DST,
			     rule->negated) &&
	       rule_add_range(reader, (struct range){set, set, RANGE_SET});
}

OPTION_READER(use_rate)
{
	return read_rate(rule->reader, value, &rule->limit);
}

OPTION_READER(use_burst)
{
	uint64_t burst;

	if (!read_number(rule->reader, value, "burst", UINT32_MAX, &burst))
		return false;
	if (burst)
		rule->limit.burst = burst;
	return true;
}

OPTION_READER(use_comment)
{
	return reader_string(rule->reader, value, &rule->reader->rule.name);
}

#define MATCH(name, alias, modules, read, field)               \
	{                                                      \
		name, alias, modules, read, field, false, true \
	}
#define SWITCH(name, alias, modules, read)                \
	{                                                 \
		name, alias, modules, read, 0, true, true \
	}
#define UNSUPPORTED(name, alias, modules) SWITCH(name, alias, modules, use_unsupported)

const struct iptables_option iptables_match_options[] = {
	MATCH("-s", "--source", MODULE_CORE, use_addresses, FIELD_SRC),
	MATCH("-d", "--destination", MODULE_CORE, use_addresses, FIELD_DST),
	MATCH("--src", NULL, MODULE_CORE, use_addresses, FIELD_SRC),
	MATCH("--dst", NULL, MODULE_CORE, use_addresses, FIELD_DST),
	MATCH("-i", "--in-interface", MODULE_CORE, use_interface, FIELD_IN),
	MATCH("-o", "--out-interface", MODULE_CORE, use_interface, FIELD_OUT),
	SWITCH("-f", "--fragment", MODULE_CORE, use_fragment),

	MATCH("--sport", "--source-port", MODULE_PORTS, use_ports, FIELD_SRC_PORT),
	MATCH("--dport", "--destination-port", MODULE_PORTS, use_ports, FIELD_DST_PORT),
	MATCH("--sports", "--source-ports", MODULE_MULTIPORT, use_ports, FIELD_SRC_PORT),
	MATCH("--dports", "--destination-ports", MODULE_MULTIPORT, use_ports, FIELD_DST_PORT),
	MATCH("--ports", "--port", MODULE_MULTIPORT, use_either_port, FIELD_SRC_PORT),
	MATCH("--tcp-flags", NULL, MODULE_TCP, use_tcp_flags, FIELD_TCP_FLAGS),
	SWITCH("--syn", NULL, MODULE_TCP, use_tcp_flags),
	UNSUPPORTED("--tcp-option", NULL, MODULE_TCP),
	UNSUPPORTED("--chunk-types", NULL, MODULE_PORTS),
	UNSUPPORTED("--dccp-types", "--dccp-option", MODULE_PORTS),
	MATCH("--icmp-type", NULL, MODULE_ICMP, use_icmp, FIELD_ICMP),
	MATCH("--icmpv6-type", NULL, MODULE_ICMP6, use_icmp, FIELD_ICMP),

	MATCH("--src-range", NULL, MODULE_IPRANGE, use_addresses, FIELD_SRC),
	MATCH("--dst-range", NULL, MODULE_IPRANGE, use_addresses, FIELD_DST),
	MATCH("--mac-source", NULL, MODULE_MAC, use_mac, FIELD_SRC_MAC),
	MATCH("--match-set", NULL, MODULE_SET, use_set, FIELD_SRC),
	UNSUPPORTED("--return-nomatch", NULL, MODULE_SET),
	UNSUPPORTED("--update-counters", "--update-subcounters", MODULE_SET),
	UNSUPPORTED("--packets-eq", "--bytes-eq", MODULE_SET),
	UNSUPPORTED("--packets-lt", "--bytes-lt", MODULE_SET),
	UNSUPPORTED("--packets-gt", "--bytes-gt", MODULE_SET),

	MATCH("--state", NULL, MODULE_STATE, use_states, FIELD_STATE),
	MATCH("--ctstate", NULL, MODULE_CONNTRACK, use_states, FIELD_STATE),
	MATCH("--ctproto", NULL, MODULE_CONNTRACK, use_original, FIELD_PROTO),
	MATCH("--ctorigsrc", NULL, MODULE_CONNTRACK, use_original, FIELD_SRC),
	MATCH("--ctorigdst", NULL, MODULE_CONNTRACK, use_original, FIELD_DST),
	MATCH("--ctorigsrcport", NULL, MODULE_CONNTRACK, use_original, FIELD_SRC_PORT),
	MATCH("--ctorigdstport", NULL, MODULE_CONNTRACK, use_original, FIELD_DST_PORT),
	UNSUPPORTED("--ctreplsrc", "--ctrepldst", MODULE_CONNTRACK),
	UNSUPPORTED("--ctreplsrcport", "--ctrepldstport", MODULE_CONNTRACK),
	UNSUPPORTED("--ctstatus", "--ctexpire", MODULE_CONNTRACK),
	UNSUPPORTED("--ctdir", NULL, MODULE_CONNTRACK),

	{"--limit", NULL, MODULE_LIMIT, .read = use_rate},
	{"--limit-burst", NULL, MODULE_LIMIT, .read = use_burst},
	{"--comment", NULL, MODULE_COMMENT, .read = use_comment},
	{0},
};
