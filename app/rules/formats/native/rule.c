/* One native rule: its action, and whether its matches fit together. */
#include <netinet/in.h>

#include "rules/formats/native/native.h"

static const struct action_word {
	const char *keyword;
	enum verb verb;
} actions[] = {
	{"forward", VERB_FORWARD},   {"drop", VERB_DROP},
	{"queue", VERB_QUEUE},	     {"jump", VERB_JUMP},
	{"goto", VERB_GOTO},	     {"return", VERB_RETURN},
	{"continue", VERB_CONTINUE}, {0},
};

static const struct action_word *find_action(struct word token)
{
	for (const struct action_word *action = actions; action->keyword; action++)
		if (word_is(token, action->keyword))
			return action;
	return NULL;
}

bool native_is_action(struct word token)
{
	return find_action(token);
}

/* For the verbs of other firewalls, where the nearest spelling would mislead. */
static const char *foreign_action_hint(struct word word)
{
	if (word_is(word, "accept") || word_is(word, "allow") || word_is(word, "pass") ||
	    word_is(word, "permit"))
		return "write 'forward' to let packets through";
	if (word_is(word, "deny") || word_is(word, "block") || word_is(word, "reject"))
		return "write 'drop' to stop packets";
	return word_is(word, "log") ? "write 'continue log' to log a packet and go on" : NULL;
}

static bool fail_action(struct reader *reader, struct word word)
{
	static const char *const known[] = {"forward", "drop",	   "queue",   "jump", "goto",
					    "return",  "continue", "default", "set",  "class",
					    "chain",   "include",  NULL};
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

static bool read_action(struct reader *reader)
{
	struct rule *rule = &reader->rule;
	struct word word;

	if (!native_expect(reader, &word, "an action"))
		return false;
	const struct action_word *action = find_action(word);

	if (!action)
		return fail_action(reader, word);
	rule->verb = action->verb;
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
	return families;
}

bool native_read_rule(struct reader *reader, uint32_t chain)
{
	struct rule_draft draft = {.side = FIELD_COUNT};
	struct word keyword;

	rule_begin(reader, chain);
	if (!read_action(reader))
		return false;
	while (native_next(reader, &keyword))
		if (!native_read_match(reader, &draft, keyword))
			return false;
	if (draft.flags && !imply_tcp(reader, draft.flags))
		return false;
	if (draft.port && !allows_ports(reader))
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
			    "the rule names ports, which its protocol does not have");
	if (!possible_families(reader))
		return reader_fail(reader, NULL, "write one rule for each family",
				   "the rule mixes IPv4 and IPv6, so no packet can match it");
	return rule_end(reader);
}
