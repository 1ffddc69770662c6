/* One iptables rule: its run of options, the modules that they belong to, and its target. */
#include <ctype.h>
#include <netinet/in.h>
#include <string.h>

#include "base/suggest.h"
#include "packet/names.h"
#include "rules/formats/iptables/iptables.h"

static const struct {
	const char *name;
	unsigned modules;
	/* The -p that it needs, which also loads it. */
	int protocol;
} matches[] = {
	{"tcp", MODULE_PORTS | MODULE_TCP, IPPROTO_TCP},
	{"udp", MODULE_PORTS, IPPROTO_UDP},
	{"sctp", MODULE_PORTS, IPPROTO_SCTP},
	{"dccp", MODULE_PORTS, IPPROTO_DCCP},
	{"udplite", MODULE_PORTS, IPPROTO_UDPLITE},
	{"icmp", MODULE_ICMP, IPPROTO_ICMP},
	{"icmp6", MODULE_ICMP6, IPPROTO_ICMPV6},
	{"icmpv6", MODULE_ICMP6, IPPROTO_ICMPV6},
	{"multiport", MODULE_MULTIPORT, NO_PROTOCOL},
	{"iprange", MODULE_IPRANGE, NO_PROTOCOL},
	{"state", MODULE_STATE, NO_PROTOCOL},
	{"conntrack", MODULE_CONNTRACK, NO_PROTOCOL},
	{"mac", MODULE_MAC, NO_PROTOCOL},
	{"set", MODULE_SET, NO_PROTOCOL},
	{"limit", MODULE_LIMIT, NO_PROTOCOL},
	{"comment", MODULE_COMMENT, NO_PROTOCOL},
};

static const struct {
	const char *name;
	enum verb verb;
	unsigned modules;
} targets[] = {
	{"ACCEPT", VERB_FORWARD, 0},
	{"DROP", VERB_DROP, 0},
	{"REJECT", VERB_DROP, MODULE_REJECT},
	{"RETURN", VERB_RETURN, 0},
	{"LOG", VERB_CONTINUE, MODULE_LOG},
	{"NFLOG", VERB_CONTINUE, MODULE_LOG},
	/* Weir does not do what these do, but they let every packet go on. */
	{"AUDIT", VERB_CONTINUE, MODULE_FOREIGN},
	{"CLASSIFY", VERB_CONTINUE, MODULE_FOREIGN},
	{"CONNMARK", VERB_CONTINUE, MODULE_FOREIGN},
	{"IDLETIMER", VERB_CONTINUE, MODULE_FOREIGN},
	{"LED", VERB_CONTINUE, MODULE_FOREIGN},
	{"MARK", VERB_CONTINUE, MODULE_FOREIGN},
	{"RATEEST", VERB_CONTINUE, MODULE_FOREIGN},
	{"TCPMSS", VERB_CONTINUE, MODULE_FOREIGN},
	{"TEE", VERB_CONTINUE, MODULE_FOREIGN},
	{"ULOG", VERB_CONTINUE, MODULE_FOREIGN},
};

#define COUNT(array) (sizeof(array) / sizeof *(array))

static bool use_match(struct iptables_rule *rule, const struct iptables_option *option,
		      struct word name)
{
	(void)option;
	if (rule->modules & MODULE_LIMIT && !word_is(name, "comment"))
		rule->after_limit = name;
	for (size_t i = 0; i < COUNT(matches); i++) {
		if (!word_is(name, matches[i].name))
			continue;
		if (matches[i].modules & rule->modules & MODULE_LIMIT)
			return rule_mark_unsupported(rule->reader, "a second -m limit");
		if (matches[i].protocol != NO_PROTOCOL && matches[i].protocol != rule->protocol)
			return reader_fail(rule->reader, name.text, NULL,
					   "-m %s needs the same protocol in a -p before it",
					   matches[i].name);
		rule->modules |= matches[i].modules;
		return true;
	}
	rule->modules |= MODULE_FOREIGN;
	return rule_mark_unsupported(rule->reader, "-m %.*s", WORD(name));
}

bool iptables_read_protocol(struct reader *reader, struct word word, uint8_t *protocol)
{
	const struct name *name = name_find(linux_protocol_names, word);

	if (name)
		*protocol = name->low;
	return name || read_protocol(reader, word, protocol);
}

static bool use_protocol(struct iptables_rule *rule, const struct iptables_option *option,
			 struct word name)
{
	struct reader *reader = rule->reader;
	uint8_t protocol = 0;

	/* Behind -m policy, --proto names the IPsec protocol, and not the packet's. */
	if (rule->modules & MODULE_FOREIGN && word_is(rule->option, "--proto"))
		return true;
	if (rule->protocol != NO_PROTOCOL)
		return reader_fail(reader, rule->option.text, NULL, "a rule has one -p");
	if (!word_is(name, "all") && !iptables_read_protocol(reader, name, &protocol))
		return false;
	if (!protocol)
		return !rule->negated || reader_fail(reader, name.text, NULL,
						     "'! -p %.*s' matches nothing", WORD(name));
	if (!rule->negated)
		rule->protocol = protocol;
	for (size_t i = 0; i < COUNT(matches); i++)
		if (!rule->negated && matches[i].protocol == protocol)
			rule->modules |= matches[i].modules;
	return rule_add_term(reader, option->field, rule->negated) &&
	       rule_add_numbers(reader, protocol, protocol);
}

static bool use_extension(struct iptables_rule *rule, struct word name)
{
	struct reader *reader = rule->reader;
	unsigned modules = MODULE_FOREIGN;

	reader->rule.verb = VERB_DROP;
	for (size_t i = 0; i < COUNT(targets); i++) {
		if (word_is(name, targets[i].name)) {
			reader->rule.verb = targets[i].verb;
			modules = targets[i].modules;
		}
	}
	rule->modules |= modules;
	reader->rule.log = modules == MODULE_LOG;
	if (modules != MODULE_FOREIGN)
		return true;
	/* Extensions have capital names, so any other word was meant for a chain. */
	for (size_t i = 0; i < name.length; i++)
		if (!isupper((unsigned char)name.text[i]))
			return reader_fail(reader, name.text, "declare it with :NAME - or -N NAME",
					   "chain '%.*s' is not declared", WORD(name));
	return rule_mark_unsupported(reader, "-j %.*s", WORD(name));
}

static bool use_target(struct iptables_rule *rule, const struct iptables_option *option,
		       struct word name)
{
	struct reader *reader = rule->reader;
	uint32_t chain = iptables_find_chain(reader->policy, name);
	bool jumps = option->name[1] == 'j';

	if (rule->has_target)
		return reader_fail(reader, rule->option.text, NULL, "a rule has one target");
	rule->has_target = true;
	if (chain == NO_INDEX && jumps)
		return use_extension(rule, name);
	if (chain == NO_INDEX || iptables_is_built_in(reader->policy->chains.items[chain].name))
		return reader_fail(reader, name.text, NULL, "'%.*s' is not a declared user chain",
				   WORD(name));
	reader->rule.verb = jumps ? VERB_JUMP : VERB_GOTO;
	reader->rule.target = chain;
	return true;
}

static bool use_prefix(struct iptables_rule *rule, const struct iptables_option *option,
		       struct word text)
{
	(void)option;
	return reader_string(rule->reader, text, &rule->reader->rule.log_prefix);
}

static bool skip_counters(struct iptables_rule *rule, const struct iptables_option *option,
			  struct word packets)
{
	(void)option;
	return memchr(packets.text, ',', packets.length) ||
	       reader_expect_word(rule->reader, &packets, "a count of bytes");
}

/* Those without a reader have no bearing on the verdict. */
static const struct iptables_option rule_options[] = {
	{"-m", "--match", MODULE_CORE, .read = use_match},
	{"-p", "--protocol", MODULE_CORE, use_protocol, FIELD_PROTO, .negatable = true},
	{"--proto", NULL, MODULE_CORE, use_protocol, FIELD_PROTO, .negatable = true},
	{"-j", "--jump", MODULE_CORE, .read = use_target},
	{"-g", "--goto", MODULE_CORE, .read = use_target},
	{"-c", "--set-counters", MODULE_CORE, .read = skip_counters},
	{"--reject-with", .modules = MODULE_REJECT},
	{"--log-prefix", "--nflog-prefix", MODULE_LOG, .read = use_prefix},
	{"--log-level", "--nflog-group", .modules = MODULE_LOG},
	{"--nflog-range", "--nflog-size", .modules = MODULE_LOG},
	{"--nflog-threshold", .modules = MODULE_LOG},
	{"--log-tcp-sequence", "--log-tcp-options", MODULE_LOG, .is_switch = true},
	{"--log-ip-options", "--log-uid", MODULE_LOG, .is_switch = true},
	{"--log-macdecode", .modules = MODULE_LOG, .is_switch = true},
	{0},
};

static const struct iptables_option *const option_tables[] = {rule_options, iptables_match_options,
							      NULL};

static const struct iptables_option *find_option(struct word name, unsigned modules)
{
	for (size_t i = 0; option_tables[i] && !name.quoted; i++)
		for (const struct iptables_option *option = option_tables[i]; option->name;
		     option++)
			if (option->modules & modules &&
			    (word_is(name, option->name) ||
			     (option->alias && word_is(name, option->alias))))
				return option;
	return NULL;
}

void iptables_skip_values(struct reader *reader)
{
	struct cursor before = reader->cursor;
	struct word word;

	while (reader_next_word(reader, &word) &&
	       (word.quoted || (word.text[0] != '-' && !word_is(word, "!"))))
		before = reader->cursor;
	reader->cursor = before;
}

static bool refuse_option(struct iptables_rule *rule)
{
	char name[32], hint[64] = "";
	struct suggestion suggestion = {.word = name};

	if (find_option(rule->option, ~0U))
		return reader_fail(rule->reader, rule->option.text, NULL,
				   "%.*s needs the -p, -m or -j that it belongs to before it",
				   WORD(rule->option));
	snprintf(name, sizeof name, "%.*s", WORD(rule->option));
	for (size_t i = 0; option_tables[i]; i++)
		for (const struct iptables_option *option = option_tables[i]; option->name;
		     option++)
			if (option->modules & rule->modules && option->name[1] == '-')
				suggestion_offer(&suggestion, option->name);
	if (suggestion.best)
		snprintf(hint, sizeof hint, "did you mean %s?", suggestion.best);
	return reader_fail(rule->reader, rule->option.text, hint[0] ? hint : NULL,
			   "unknown option '%.*s'", WORD(rule->option));
}

static bool read_option(struct iptables_rule *rule)
{
	struct reader *reader = rule->reader;
	const struct iptables_option *option = find_option(rule->option, rule->modules);
	struct word value = {0};

	if (!option && rule->modules & MODULE_FOREIGN && !strncmp(rule->option.text, "--", 2)) {
		iptables_skip_values(reader);
		return true;
	}
	if (!option)
		return refuse_option(rule);
	if (rule->negated && !option->negatable)
		return reader_fail(reader, rule->option.text, NULL, "%.*s cannot be negated",
				   WORD(rule->option));
	if (!option->is_switch) {
		/* Before version 1.4.3 the "!" came after the option. */
		if (option->negatable && !rule->negated)
			rule->negated = reader_accept(reader, "!");
		if (!reader_expect_word(reader, &value, "a value"))
			return false;
	}
	return !option->read || option->read(rule, option, value);
}

/* The halves of --ports must share one limit, so both jump to a chain that holds it. */
static bool defer_action(struct iptables_rule *rule)
{
	struct reader *reader = rule->reader;
	struct rule *half = &reader->rule;
	char name[48];

	if (half->verb == VERB_RETURN || half->verb == VERB_GOTO)
		return rule_mark_unsupported(reader, "--ports and -m limit with RETURN or -g");
	rule->deferred = *half;
	rule->deferred.unsupported = 0;
	half->verb = VERB_JUMP;
	half->log = false;
	half->name = half->log_prefix = 0;
	/* No chain in a dump has a blank in its name. */
	snprintf(name, sizeof name, "limit of line %u", half->place.line);
	if (!reader_chain(reader, (struct word){name, strlen(name), false}, &half->target))
		return false;
	rule->deferred.chain = half->target;
	reader->policy->chains.items[half->target].defined = true;
	return true;
}

static bool add_deferred(const struct iptables_rule *rule)
{
	rule_begin(rule->reader, rule->deferred.chain);
	rule->reader->rule = rule->deferred;
	return rule_add_operation(rule->reader,
				  &(struct operation){OPERATION_LIMIT, .rate = rule->limit}) &&
	       rule_end(rule->reader);
}

static bool apply_limit(struct iptables_rule *rule)
{
	struct reader *reader = rule->reader;

	if (rule->after_limit.text && reader->rule.verb != VERB_CONTINUE &&
	    !reader->rule.unsupported)
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
			    "the limit counts only packets that match the whole rule; Linux "
			    "also counts those that then fail -m %.*s",
			    WORD(rule->after_limit));
	return rule->either_port.text
		       ? defer_action(rule)
		       : rule_add_operation(
				 reader, &(struct operation){OPERATION_LIMIT, .rate = rule->limit});
}

static bool read_half(struct iptables_rule *rule, uint32_t chain)
{
	struct reader *reader = rule->reader;

	rule_begin(reader, chain);
	reader->rule.families = FAMILY_BIT(rule->family);
	while (reader_next_word(reader, &rule->option)) {
		rule->negated = word_is(rule->option, "!");
		if (rule->negated && !reader_expect_word(reader, &rule->option, "an option"))
			return false;
		if (!read_option(rule))
			return false;
	}
	return (!(rule->modules & MODULE_LIMIT) || apply_limit(rule)) && rule_end(reader);
}

bool iptables_read_rule(struct reader *reader, enum family family, uint32_t chain, bool *rejects)
{
	struct cursor start = reader->cursor;
	struct iptables_rule first = {
		.reader = reader,
		.family = family,
		.modules = MODULE_CORE,
		.protocol = NO_PROTOCOL,
		.tracked_protocol = NO_PROTOCOL,
		.limit = {.amount = 3, .seconds = 3600, .burst = 5},
	};
	struct iptables_rule second = first;

	if (!read_half(&first, chain))
		return false;
	*rejects = first.modules & MODULE_REJECT;
	if (!first.either_port.text)
		return true;
	reader->cursor = start;
	second.second_half = true;
	return read_half(&second, chain) && (!first.deferred.chain || add_deferred(&first));
}
