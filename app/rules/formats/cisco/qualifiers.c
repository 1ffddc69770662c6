/* What may follow the addresses and ports of an entry, in any order. */
#include <netinet/tcp.h>
#include <stdlib.h>

#include "rules/formats/cisco/cisco.h"

/* After match-any or match-all: flags with + or - before each. */
static bool read_flag_list(struct cisco_entry *entry, bool any)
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

static bool is_unsupported(const struct cisco_entry *entry, struct word word)
{
	/* clang-format off */
	static const char *const keywords[] = {
		"default", "dest-option-type", "first-fragment", "fragment-offset", "fragment-type",
		"http-method", "mobility", "mobility-type", "nexthop-group", "nexthop1", "nve",
		"option", "ecn",
		"payload", "police", "priority", "redirect", "routing-type", "set",
		"tcp-flags-mask", "tcp-option-length",
		"time-range", "udf", "undetermined-transport", "vni", NULL};
	/* clang-format on */

	/* What else can follow IGMP is a type of message. */
	return word_is_one_of(word, keywords) || entry->protocol == IPPROTO_IGMP;
}

/* A field that an entry compares with numbers, each of which stands for 2^shift of its values. */
static const struct scale {
	const char *keyword;
	enum field field;
	uint16_t max;
	const struct name *names;
	unsigned shift;
} scales[] = {
	{"dscp", .field = FIELD_DSCP, 63},
	{"precedence", .field = FIELD_DSCP, 7, cisco_precedence_names, 3},
	{"ttl", .field = FIELD_TTL, UINT8_MAX},
	{"hop-limit", .field = FIELD_TTL, UINT8_MAX},
	{"hoplimit", .field = FIELD_TTL, UINT8_MAX},
	{"packet-length", .field = FIELD_LENGTH, UINT16_MAX},
	{"vlan", .field = FIELD_VLAN, 4095},
};

bool cisco_need_header(struct reader *reader, unsigned header)
{
	return rule_add_term(reader, FIELD_HEADERS, false) &&
	       rule_add_masked(reader, RANGE_NUMBER, header, header);
}

static bool read_scale(struct cisco_entry *entry, const struct scale *scale)
{
	service_list values = {0};
	bool ok = (scale->field == FIELD_DSCP && cisco_take(entry, "default"))
			  ? vector_push(&values, (struct service){0}) ||
				    reader_no_memory(entry->reader)
			  : cisco_read_comparison(entry, scale->keyword, scale->max,
						  scale->names ? scale->names
							       : field_rows[scale->field].names,
						  &values);

	for (size_t i = 0; i < values.count; i++) {
		struct span *span = &values.items[i].target;

		*span = (struct span){span->low << scale->shift,
				      ((span->high + 1) << scale->shift) - 1};
	}
	ok = ok && cisco_add_targets(entry->reader, scale->field, values.items, values.count);
	free(values.items);
	return ok;
}

/* The four bits after the precedence: the last three of the DSCP, and the first of the ECN. */
static bool read_tos(struct cisco_entry *entry)
{
	struct reader *reader = entry->reader;
	struct word word = cisco_advance(entry);
	const struct name *name = name_find(cisco_tos_names, word);
	uint64_t tos = name ? name->low : 0;

	return (name || read_number(reader, word, "type of service", 15, &tos)) &&
	       rule_add_term(reader, FIELD_DSCP, false) &&
	       rule_add_masked(reader, RANGE_NUMBER, tos >> 1, 7) &&
	       add_one(reader, FIELD_ECN, (tos & 1) * 2, (tos & 1) * 2 + 1);
}

/* Returns false with `*known` false for a word that names no field of the IP header. */
static bool read_header_field(struct cisco_entry *entry, struct word word, bool *known)
{
	static const struct name headers[] = {
		NAME("hbh", HEADER_OPTIONS),	       NAME("hop-by-hop", HEADER_OPTIONS),
		NAME("routing", HEADER_ROUTING),       NAME("dest-option", HEADER_DESTINATION),
		NAME("destopts", HEADER_DESTINATION),  NAME("auth", HEADER_AUTHENTICATION),
		NAME("authen", HEADER_AUTHENTICATION), {0}};
	const struct name *header = name_find(headers, word);
	uint64_t label;

	*known = true;
	for (size_t i = 0; i < sizeof scales / sizeof *scales; i++)
		if (word_is(word, scales[i].keyword))
			return read_scale(entry, &scales[i]);
	if (header || (word_is(word, "option") && cisco_take(entry, "any-options")))
		return cisco_need_header(entry->reader, header ? header->low : HEADER_OPTIONS);
	if (word_is(word, "routing-type") && cisco_take(entry, "0"))
		return cisco_need_header(entry->reader, HEADER_ROUTING_ZERO);
	if (word_is(word, "tos"))
		return read_tos(entry);
	*known = word_is(word, "flow-label");
	if (*known)
		cisco_take(entry, "eq");
	return *known &&
	       read_number(entry->reader, cisco_advance(entry), "flow label", 0xfffff, &label) &&
	       add_one(entry->reader, FIELD_FLOW_LABEL, label, label);
}

/* The ASA's "log [LEVEL] [interval SECONDS]", "log default" and "log disable". */
static void read_asa_log(struct cisco_entry *entry)
{
	static const char *const levels[] = {
		"emergencies",	 "alerts",	  "critical",  "errors",  "warnings",
		"notifications", "informational", "debugging", "default", NULL};

	entry->reader->rule.log = !cisco_take(entry, "disable");
	if (is_number(entry->word) || word_is_one_of(entry->word, levels))
		cisco_advance(entry);
	if (cisco_take(entry, "interval"))
		cisco_advance(entry);
}

/* What "show" adds: "(12 matches)", "[match=12]", "(hitcnt=0) 0x5d1c3a0f". */
static bool skip_remark(struct cisco_entry *entry, struct word word)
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

static bool read_qualifier(struct cisco_entry *entry)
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
	if (entry->inactive || word_is_one_of(word, idle) || skip_remark(entry, word))
		return true;

	bool known, ok = read_header_field(entry, word, &known);

	if (known)
		return ok;
	if (word_is_one_of(word, idle_with_value))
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

bool cisco_read_qualifiers(struct cisco_entry *entry)
{
	while (entry->word.length)
		if (!read_qualifier(entry))
			return false;
	return !entry->any_flags ||
	       (rule_add_term(entry->reader, FIELD_TCP_FLAGS, true) &&
		rule_add_masked(entry->reader, RANGE_NUMBER, 0, entry->any_flags));
}
