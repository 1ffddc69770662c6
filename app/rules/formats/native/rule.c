/* One native rule: its action, and whether its matches fit together. */
#include <netinet/in.h>

#include "rules/formats/native/native.h"

bool native_is_action(struct word token)
{
	enum operation_kind kind;

	return name_find(verb_names, token) ||
	       native_find_operation(NULL, token, TRAIT_LEADS, &kind);
}

/* For the verbs of other firewalls, where the nearest spelling would mislead. */
static const char *foreign_action_hint(struct word word)
{
	if (word_is(word, "accept") || word_is(word, "allow") || word_is(word, "pass") ||
	    word_is(word, "permit"))
		return "write 'forward' to let packets through";
	if (word_is(word, "deny") || word_is(word, "block"))
		return "write 'drop' to stop packets";
	return word_is(word, "log") ? "write 'continue log' to log a packet and go on" : NULL;
}

static bool fail_action(struct reader *reader, struct word word)
{
	static const char *const known[] = {
		"forward",  "drop",    "queue", "jump",	 "goto",       "return", "continue",
		"default",  "set",     "class", "chain", "include",    "hook",	 "reject",
		"synproxy", "notrack", "dnat",	"snat",	 "masquerade", NULL};
	const char *hint = foreign_action_hint(word);

	if (hint)
		return reader_fail_unknown(reader, word, "action", hint, NULL, 0);
	hint = "a rule starts with forward, drop, queue, jump, goto, return or continue";
	for (const char *const *keyword = known; *keyword; keyword++)
		if (word_is(word, *keyword))
			return reader_fail(
				reader, word.text, hint,
				"'%s' starts a statement, and only a rule can stand here",
				*keyword);
	return reader_fail_unknown(reader, word, "action", hint, known, sizeof *known);
}

static bool read_action(struct reader *reader, struct rule_draft *draft)
{
	struct rule *rule = &reader->rule;
	struct word word;

	if (!native_expect(reader, &word, "an action"))
		return false;
	const struct name *verb = name_find(verb_names, word);

	draft->led = native_find_operation(reader, word, TRAIT_LEADS, &draft->leader.kind);
	if (draft->led) {
		rule->verb = action_rows[draft->leader.kind].verb;
		return native_read_operation(reader, &draft->leader);
	}
	if (!verb)
		return fail_action(reader, word);
	rule->verb = verb->low;
	if (rule->verb == VERB_QUEUE)
		return native_expect(reader, &word, "a class") &&
		       reader_class(reader, word, &rule->target);
	if (rule->verb == VERB_JUMP || rule->verb == VERB_GOTO)
		return native_expect(reader, &word, "a chain") &&
		       reader_chain(reader, word, &rule->target);
	return true;
}

/* Whether the protocol terms of the rule in the making let `proto` through. */
static bool allows_protocol(const struct reader *reader, unsigned proto)
{
	const struct policy *policy = reader->policy;

	for (size_t i = reader->first_term; i < policy->terms.count; i++) {
		const struct term *term = &policy->terms.items[i];
		bool listed = false;

		if (term->field != FIELD_PROTO)
			continue;
		for (size_t j = term->first_range; j < term->first_range + term->range_count; j++)
			listed |= policy->ranges.items[j].low <= proto &&
				  proto <= policy->ranges.items[j].high;
		if (listed == term->negated)
			return false;
	}
	return true;
}

static bool allows_ports(const struct reader *reader)
{
	for (unsigned proto = 0; proto <= UINT8_MAX; proto++)
		if (protocol_has_ports(proto) && allows_protocol(reader, proto))
			return true;
	return false;
}

static bool allows_only(const struct reader *reader, unsigned wanted)
{
	for (unsigned proto = 0; proto <= UINT8_MAX; proto++)
		if (allows_protocol(reader, proto) != (proto == wanted))
			return false;
	return true;
}

bool native_icmp_family(struct reader *reader, struct word keyword, enum family *family)
{
	*family = allows_protocol(reader, IPPROTO_ICMP) ? FAMILY_IPV4 : FAMILY_IPV6;
	return allows_only(reader, *family == FAMILY_IPV4 ? IPPROTO_ICMP : IPPROTO_ICMPV6) ||
	       reader_fail(
		       reader, keyword.text,
		       "put 'proto icmp' or 'proto icmpv6' before it; the two number their types differently",
		       "'type' needs exactly one ICMP protocol");
}

static bool imply_tcp(struct reader *reader, const char *keyword)
{
	if (!allows_protocol(reader, IPPROTO_TCP))
		return reader_fail(reader, keyword, "use 'proto tcp'", "only TCP has flags");
	return allows_only(reader, IPPROTO_TCP) ||
	       (rule_add_term(reader, FIELD_PROTO, false) &&
		rule_add_numbers(reader, IPPROTO_TCP, IPPROTO_TCP));
}

/* The families that the rule's plain address lists leave. */
static unsigned possible_families(const struct reader *reader)
{
	const struct policy *policy = reader->policy;
	unsigned families = reader->rule.families;

	for (size_t i = reader->first_term; i < policy->terms.count; i++) {
		const struct term *term = &policy->terms.items[i];
		unsigned listed = 0;

		if (term->field > FIELD_DST || term->negated)
			continue;
		for (size_t j = term->first_range; j < term->first_range + term->range_count; j++) {
			enum range_kind kind = policy->ranges.items[j].kind;

			listed |= kind == RANGE_SET ? BOTH_FAMILIES : FAMILY_BIT(kind);
		}
		families &= listed;
	}
	for (size_t i = 0; i < reader->rule.operation_count; i++) {
		const struct operation *operation = &rule_operations(policy, &reader->rule)[i];

		if (operation_traits(operation) & TRAIT_ENDS_HOOK &&
		    operation->nat.pool.has_addresses)
			families &= FAMILY_BIT(operation->nat.pool.family);
	}
	return families;
}

/* A rule outside any chain joins the list of the hook that its operations need. */
static bool choose_hook(struct reader *reader)
{
	struct policy *policy = reader->policy;
	struct rule *rule = &reader->rule;
	unsigned hooks = ~0U;

	for (size_t i = 0; i < rule->operation_count; i++)
		hooks &= operation_hooks(&rule_operations(policy, rule)[i]);
	if (rule->chain != policy->entry || !hooks || hooks & HOOK_BIT(HOOK_FORWARD))
		return true;
	/* No name in a file can hold a NUL. */
	const char name[] = {0, (char)__builtin_ctz(hooks)};

	if (!reader_chain(reader, (struct word){name, sizeof name, false}, &rule->chain))
		return false;
	if (policy->chains.items[rule->chain].defined)
		return true;
	policy->chains.items[rule->chain].defined = true;
	return reader_add_base(reader, (struct base_chain){rule->chain,
							   name[1],
							   0,
							   BOTH_FAMILIES,
							   {ACTION_FORWARD, ACTION_FORWARD},
							   .place = {0}});
}

static bool read_matches(struct reader *reader, struct rule_draft *draft)
{
	struct word keyword;
	bool failed = false;

	for (;;) {
		while (draft->led && native_operation_option(reader, &draft->leader, &failed))
			continue;
		if (failed || !native_next(reader, &keyword))
			break;
		if (!native_read_match(reader, draft, keyword))
			return false;
	}
	return !failed && (!draft->led || rule_add_operation(reader, &draft->leader)) &&
	       choose_hook(reader);
}

bool native_read_rule(struct reader *reader, uint32_t chain)
{
	struct rule_draft draft = {.side = FIELD_COUNT};

	rule_begin(reader, chain);
	if (!read_action(reader, &draft) || !read_matches(reader, &draft))
		return false;
	if (draft.flags && !imply_tcp(reader, draft.flags))
		return false;
	if (draft.port && !allows_ports(reader))
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
			    "the rule names ports, which its protocol does not have");
	if (!possible_families(reader))
		return reader_fail(reader, NULL, "write one rule for each family",
				   "the rule mixes IPv4 and IPv6, so no packet can match it");
	if (draft.led && draft.leader.nat.pool.has_addresses &&
	    operation_traits(&draft.leader) & TRAIT_ENDS_HOOK)
		reader->rule.families &= FAMILY_BIT(draft.leader.nat.pool.family);
	return rule_end(reader);
}
