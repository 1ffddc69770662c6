/* What may follow the addresses and ports of an entry, in any order. */
#include <netinet/tcp.h>
#include <stdlib.h>

#include "rules/formats/cisco/cisco.h"

/* After match-any or match-all: flags with + or - before each. */
static bool read_flag_list(struct entry *entry, bool any)
{
	struct reader *reader = entry->reader;
	uint8_t set = 0, mask = 0, flag;

	do {
		struct word word = cisco_advance(entry);
		struct word name = {word.text + 1, word.length - 1, false};

		if (word.length < 2 || !strchr("+-", word.text[0]))
			return reader_fail(reader, word.text, NULL, "expected a flag such as +syn");
		if (!read_tcp_flags(reader, name, &flag))
			return false;
		if (mask & flag)
			return reader_fail(reader, word.text, NULL, "this flag is named twice");
		mask |= flag;
		set |= word.text[0] == '+' ? flag : 0;
	} while (entry->word.length && strchr("+-", entry->word.text[0]));
	return rule_add_term(reader, FIELD_TCP_FLAGS, any) &&
	       rule_add_masked(reader, RANGE_NUMBER, any ? mask & ~set : set, mask);
}

static bool is_one_of(struct word word, const char *const *keywords)
{
	for (; *keywords; keywords++)
		if (word_is(word, *keywords))
			return true;
	return false;
}

static bool is_unsupported(const struct entry *entry, struct word word)
{
	static const char *const keywords[] = {"auth",
					       "authen",
					       "dest-option",
					       "dest-option-type",
					       "destopts",
					       "dscp",
					       "ecn",
					       "first-fragment",
					       "flow-label",
					       "fragment-offset",
					       "fragment-type",
					       "hbh",
					       "hop-by-hop",
					       "hop-limit",
					       "hoplimit",
					       "http-method",
					       "mobility",
					       "mobility-type",
					       "nexthop-group",
					       "nexthop1",
					       "default",
					       "option",
					       "packet-length",
					       "payload",
					       "police",
					       "precedence",
					       "priority",
					       "redirect",
					       "routing",
					       "routing-type",
					       "set",
					       "tcp-flags-mask",
					       "tcp-option-length",
					       "time-range",
					       "tos",
					       "ttl",
					       "udf",
					       "undetermined-transport",
					       "vlan",
					       "vni",
					       NULL};

	/* What else can follow IGMP is a type of message. */
	return is_one_of(word, keywords) || entry->protocol == IPPROTO_IGMP;
}

/* The ASA's "log [LEVEL] [interval SECONDS]", "log default" and "log disable". */
static void read_asa_log(struct entry *entry)
{
	static const char *const levels[] = {
		"emergencies",	 "alerts",	  "critical",  "errors",  "warnings",
		"notifications", "informational", "debugging", "default", NULL};

	entry->reader->rule.log = !cisco_take(entry, "disable");
	if (is_number(entry->word) || is_one_of(entry->word, levels))
		cisco_advance(entry);
	if (cisco_take(entry, "interval"))
		cisco_advance(entry);
}

/* What "show" adds: "(12 matches)", "[match=12]", "(hitcnt=0) 0x5d1c3a0f". */
static bool skip_remark(struct entry *entry, struct word word)
{
	char closer = word.text[0] == '(' ? ')' : ']';

	if (entry->kind == LIST_ASA && word.length > 2 && !strncmp(word.text, "0x", 2))
		return true;
	if (word.text[0] != '(' && word.text[0] != '[')
		return false;
	while (word.length && word.text[word.length - 1] != closer)
		word = cisco_advance(entry);
	return true;
}

static bool read_qualifier(struct entry *entry)
{
	/* No verdict depends on these. "reflect" only feeds an "evaluate" elsewhere. */
	static const char *const idle[] = {"capture", "icmp-off", "copy", NULL};
	static const char *const idle_with_value[] = {"reflect", "timeout",   "sequence", "counter",
						      "rule-id", "event-log", "session",  NULL};
	struct reader *reader = entry->reader;
	struct word word = cisco_advance(entry);
	const struct name *flag = name_find(tcp_flag_names, word);

	if (entry->protocol == IPPROTO_TCP) {
		if (word_is(word, "match-any") || word_is(word, "match-all"))
			return read_flag_list(entry, word_is(word, "match-any"));
		if ((flag && __builtin_popcount(flag->low) == 1) || word_is(word, "established")) {
			entry->any_flags |= flag ? flag->low : TH_ACK | TH_RST;
			return true;
		}
	}
	if (word_is(word, "fragments"))
		return add_one(reader, FIELD_FRAGMENT, 1, 1);
	if (word_is(word, "tracked"))
		return add_one(reader, FIELD_STATE, STATE_ESTABLISHED, STATE_RELATED);
	if (word_is(word, "log") || word_is(word, "log-input")) {
		reader->rule.log = true;
		if (entry->kind == LIST_ASA)
			read_asa_log(entry);
		return true;
	}
	entry->inactive |= entry->kind == LIST_ASA && word_is(word, "inactive");
	if (entry->inactive || is_one_of(word, idle) || skip_remark(entry, word))
		return true;
	if (is_one_of(word, idle_with_value))
		return cisco_expect(entry, "a value") && cisco_advance(entry).length;
	if (is_unsupported(entry, word)) {
		cisco_advance(entry);
		return rule_mark_unsupported(reader, "%.*s", WORD(word));
	}
	if (reader->rule.unsupported)
		return true;
	/* IOS lets a tag follow "log". */
	if (reader->rule.log && !reader->rule.log_prefix && entry->kind != LIST_ASA)
		return reader_string(reader, word, &reader->rule.log_prefix);
	return reader_fail(reader, word.text, NULL, "unexpected '%.*s'", WORD(word));
}

bool cisco_read_qualifiers(struct entry *entry)
{
	while (entry->word.length)
		if (!read_qualifier(entry))
			return false;
	return !entry->any_flags ||
	       (rule_add_term(entry->reader, FIELD_TCP_FLAGS, true) &&
		rule_add_masked(entry->reader, RANGE_NUMBER, 0, entry->any_flags));
}
