/* The targets of the nat table. */
#include "rules/formats/iptables/iptables.h"

static bool read_pool_ports(struct iptables_rule *rule, struct word word, struct pool_range *pool)
{
	if (holds(word, '/'))
		return rule_mark_unsupported(rule->reader, "a shifted range of ports");
	pool->has_ports = true;
	return iptables_read_ports(rule->reader, word, '-', &pool->low_port, &pool->high_port);
}

static struct word unbracket(struct word word)
{
	if (word.length && word.text[0] == '[')
		word = (struct word){word.text + 1, word.length - 1, false};
	word.length -= word.length && word.text[word.length - 1] == ']';
	return word;
}

/* [FIRST[-LAST]][:PORT[-PORT]]. IPv6 addresses stand in brackets where ports follow. */
static bool read_pool(struct iptables_rule *rule, struct word word, struct pool_range *pool)
{
	const char *colon = memrchr(word.text, ':', word.length);
	struct word addresses = word, first;
	struct range range;

	if (colon && (rule->family == FAMILY_IPV4 || colon[-1] == ']' ||
		      (colon == word.text && word.length > 1))) {
		addresses.length = colon - word.text;
		if (!read_pool_ports(
			    rule,
			    (struct word){colon + 1, word.length - addresses.length - 1, false},
			    pool))
			return false;
		if (!addresses.length)
			return true;
	}

	struct word last = addresses;

	if (!(word_split(&last, '-', &first)
		      ? read_address_range(rule->reader, unbracket(first), unbracket(last), &range)
		      : read_addresses(rule->reader, unbracket(first), &range)) ||
	    !iptables_check_family(rule, addresses, range))
		return false;
	pool->low = range.low;
	pool->high = range.high;
	pool->family = rule->family;
	pool->has_addresses = true;
	return true;
}

static bool read_nat(struct iptables_rule *rule, const struct part *part)
{
	static const struct name kinds[] = {NAME("DNAT", OPERATION_DNAT),
					    NAME("SNAT", OPERATION_SNAT),
					    NAME("REDIRECT", OPERATION_REDIRECT),
					    NAME("MASQUERADE", OPERATION_MASQUERADE),
					    {0}};
	const struct name *kind = name_find(kinds, part->name);
	const char *option = part->module->options->name;
	const struct setting *to = iptables_setting(rule, part, option);
	bool routed = rule->chain->reach & REACH_ROUTED, ports_only = !strcmp(option, "--to-ports");
	/* NETMAP changes the source after routing, and the destination before. */
	struct operation nat = {kind	 ? kind->low
				: routed ? OPERATION_SNAT
					 : OPERATION_DNAT,
				.nat = {.random = iptables_setting(rule, part, "--random") ||
						  iptables_setting(rule, part, "--random-fully"),
					.persistent = iptables_setting(rule, part, "--persistent"),
					.netmap = !kind}};

	if (rule->table != TABLE_NAT)
		return reader_fail(rule->reader, part->name.text, NULL,
				   "%s belongs in the nat table", part->module->name);
	if (!to && !ports_only)
		return iptables_missing(rule, part, option);
	rule->reader->rule.verb = VERB_FORWARD;
	return (!to ||
		(ports_only ? read_pool_ports : read_pool)(rule, to->value, &nat.nat.pool)) &&
	       rule_add_operation(rule->reader, &nat);
}

/* clang-format off */
#define NAT_OPTIONS(to) \
	OPTIONS(VALUE(to), SWITCH("--random"), SWITCH("--random-fully"), SWITCH("--persistent"))

const struct module iptables_nat_targets[] = {
	{"DNAT", NAT_OPTIONS("--to-destination"), read_nat},
	{"SNAT", NAT_OPTIONS("--to-source"), read_nat},
	{"REDIRECT", NAT_OPTIONS("--to-ports"), read_nat},
	{"MASQUERADE", NAT_OPTIONS("--to-ports"), read_nat},
	{"NETMAP", OPTIONS(VALUE("--to")), read_nat},
	{0},
};
/* clang-format on */
