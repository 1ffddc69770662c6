/* The matches and options that follow a native rule's action. */

#include "rules/formats/native/native.h"
#include "rules/formats/values.h"

struct match {
	struct reader *reader;
	struct rule_draft *draft;
	struct word keyword;
	enum field field;
};

typedef bool item_reader(struct match *match, struct word item);

/* Reads "[not] ITEM,ITEM" or "[not] { ITEM, ITEM }" as one term. */
static bool read_list(struct match *match, const char *what, item_reader *read_item)
{
	struct reader *reader = match->reader;
	bool negated = native_accept(reader, "not"), braces = native_accept(reader, "{");
	struct word item;

	if (!rule_add_term(reader, match->field, negated))
		return false;
	for (bool more = true; more;) {
		if (!native_expect(reader, &item, what) || !read_item(match, item))
			return false;
		more = native_accept(reader, ",");
		if (braces)
			more = !native_accept(reader, "}");
	}
	return true;
}

/* A value, or LOW-HIGH. Names such as "ftp-data" and MAC addresses have hyphens of their own. */
static bool read_numbers(struct match *match, struct word item)
{
	struct reader *reader = match->reader;
	enum text_form form = field_rows[match->field].form;
	struct word rest = item, first;
	struct range low, high;

	if (form == FORM_MARK && word_split(&rest, '/', &first)) {
		struct term *term = &reader->policy->terms.items[reader->policy->terms.count - 1];

		if (!read_field_value(reader, match->field, rest, &high))
			return false;
		if (!high.low || (term->range_count && term->mask != high.low))
			return reader_fail(reader, rest.text, "write 0x100/0xff00,0x200/0xff00",
					   "the values of a list must have one mask, other than 0");
		term->mask = high.low;
		item = first;
	} else if (form == FORM_MARK &&
		   reader->policy->terms.items[reader->policy->terms.count - 1].mask) {
		return reader_fail(reader, item.text, NULL,
				   "this value lacks the mask of the others");
	}
	rest = item;
	if (form == FORM_MAC && item.length == 35 && item.text[17] == '-') {
		first = (struct word){item.text, 17, false};
		rest = (struct word){item.text + 18, 17, false};
	} else if (form == FORM_MAC || digit_value(*item.text) >= 10 ||
		   !word_split(&rest, '-', &first)) {
		return read_field_value(reader, match->field, item, &low) &&
		       rule_add_range(reader, low);
	}
	if (!read_field_value(reader, match->field, first, &low) ||
	    !read_field_value(reader, match->field, rest, &high))
		return false;
	if (low.low > high.high)
		return reader_fail(reader, item.text, "put the lower number first",
				   "the range ends before it starts");
	return rule_add_numbers(reader, low.low, high.high);
}

static bool read_address_item(struct match *match, struct word item)
{
	struct reader *reader = match->reader;
	struct range range;
	uint32_t set;

	if (word_is(item, "any"))
		return rule_add_masked(reader, RANGE_IPV4, 0, 0) &&
		       rule_add_masked(reader, RANGE_IPV6, 0, 0);
	if (*item.text != '@')
		return read_addresses(reader, item, &range) && rule_add_range(reader, range);
	/* As in @"two words". */
	reader->cursor.at = item.text + 1;
	return native_expect(reader, &item, "a set's name") && reader_set(reader, item, &set) &&
	       rule_add_range(reader, (struct range){set, set, RANGE_SET});
}

static bool match_addresses(struct match *match)
{
	struct reader *reader = match->reader;
	const char *start = reader->cursor.at;
	bool everything = native_accept(reader, "port");

	match->draft->side = match->field;
	if (!everything && native_accept(reader, "any") && !native_accept(reader, ","))
		return true;
	reader->cursor.at = start;
	return everything || read_list(match, "an address", read_address_item);
}

static bool match_port(struct match *match)
{
	if (match->draft->side == FIELD_COUNT)
		return reader_fail(match->reader, match->keyword.text,
				   "write 'to any port ...' or 'from any port ...'",
				   "'port' needs a 'from' or 'to' before it");
	match->field = match->draft->side == FIELD_SRC ? FIELD_SRC_PORT : FIELD_DST_PORT;
	match->draft->port = match->keyword.text;
	return native_accept(match->reader, "any") || read_list(match, "a port", read_numbers);
}

static bool match_numbers(struct match *match)
{
	if (match->field == FIELD_SRC_PORT || match->field == FIELD_DST_PORT)
		match->draft->port = match->keyword.text;
	if (match->field == FIELD_PROTO && native_accept(match->reader, "any"))
		return true;
	return read_list(match, "a value", read_numbers);
}

static bool read_port_name(struct match *match, struct word item)
{
	return rule_add_port_name(match->reader, item);
}

static bool match_port_names(struct match *match)
{
	return native_accept(match->reader, "any") ||
	       read_list(match, "a port's name", read_port_name);
}

/* On a rule that sends the packet, `out` says where. On any other it can only be a match. */
static bool match_out(struct match *match)
{
	struct reader *reader = match->reader;
	struct word name;

	if (reader->rule.verb == VERB_QUEUE || reader->rule.verb == VERB_FORWARD_OUT)
		return reader_fail(reader, match->keyword.text,
				   "to match on the ingress port's partner, write 'toward'",
				   "this rule already says where the packet goes");
	if (reader->rule.verb != VERB_FORWARD || match->draft->led)
		return match_port_names(match);
	reader->rule.verb = VERB_FORWARD_OUT;
	if (!native_expect(reader, &name, "a port's name"))
		return false;
	if (!name.length || name.text[name.length - 1] == '+' || word_is(name, "not"))
		return reader_fail(reader, name.text,
				   "to match on the ingress port's partner, write 'toward'",
				   "'forward out' needs one port to send to");
	return reader_string(reader, name, &reader->rule.target);
}

static bool read_icmp_item(struct match *match, struct word item)
{
	enum family family;
	struct range range;

	return native_icmp_family(match->reader, match->keyword, &family) &&
	       read_icmp(match->reader, item, family, &range) &&
	       rule_add_range(match->reader, range);
}

static bool match_type(struct match *match)
{
	return read_list(match, "an ICMP type", read_icmp_item);
}

/* SET/EXAMINED. Without the second list, the flags of the first are set and others are free. */
static bool match_bits(struct match *match)
{
	struct reader *reader = match->reader;
	bool negated = native_accept(reader, "not");
	bool tcp = match->field == FIELD_TCP_FLAGS;
	uint8_t lists[2] = {0, 0}, flags;
	unsigned list = 0;
	struct word word, head;

	do {
		if (!native_expect(reader, &word, tcp ? "TCP flags" : "a value"))
			return false;
		if (!list && word_split(&word, '/', &head)) {
			if (!read_bits(reader, match->field, head, &flags))
				return false;
			lists[list++] |= flags;
		} else if (!list) {
			word = head;
		}
		if (!read_bits(reader, match->field, word, &flags))
			return false;
		lists[list] |= flags;
	} while (native_accept(reader, ","));
	uint8_t examined = list	      ? lists[1]
			   : lists[0] ? lists[0]
			   : tcp      ? 0x3f
				      : field_rows[match->field].max;

	if (lists[0] & ~examined)
		return reader_fail(reader, match->keyword.text,
				   "syn/syn,ack means that of syn and ack, just syn is set",
				   "a flag before the '/' is missing after it");
	if (tcp)
		match->draft->flags = match->keyword.text;
	return rule_add_term(reader, match->field, negated) &&
	       rule_add_masked(reader, RANGE_NUMBER, lists[0], examined);
}

static bool match_switch(struct match *match)
{
	return rule_add_term(match->reader, match->field, word_is(match->keyword, "not")) &&
	       rule_add_numbers(match->reader, 1, 1);
}

static bool add_operation(struct reader *reader, enum operation_kind kind, bool negated)
{
	struct operation operation = {.kind = kind, .negated = negated};

	return native_read_operation(reader, &operation) && rule_add_operation(reader, &operation);
}

static enum field find_field(struct word keyword)
{
	enum field field = 0;

	while (field < FIELD_COUNT &&
	       !(field_rows[field].keyword && word_is(keyword, field_rows[field].keyword)))
		field++;
	return field;
}

/* It stands before a match without values, and before a test. */
static bool match_not(struct match *match)
{
	struct reader *reader = match->reader;
	enum operation_kind kind;
	struct word word;

	if (native_next(reader, &word) && !word.quoted) {
		match->field = find_field(word);
		if (match->field < FIELD_COUNT && field_rows[match->field].form == FORM_SWITCH)
			return match_switch(match);
		if (native_find_operation(reader, word, TRAIT_TEST, &kind) &&
		    action_rows[kind].traits & TRAIT_OPTION)
			return add_operation(reader, kind, true);
	}
	return reader_fail(reader, match->keyword.text,
			   "it follows the keyword: 'from not 10.0.0.0/8'",
			   "'not' is out of place");
}

static bool match_family(struct match *match)
{
	match->reader->rule.families &=
		FAMILY_BIT(word_is(match->keyword, "ipv4") ? FAMILY_IPV4 : FAMILY_IPV6);
	return true;
}

static bool fail_repeated(struct match *match)
{
	return reader_fail(match->reader, match->keyword.text, "remove one of them",
			   "the rule has '%.*s' twice", WORD(match->keyword));
}

static bool option_log(struct match *match)
{
	struct reader *reader = match->reader;
	struct word prefix;

	if (reader->rule.log)
		return fail_repeated(match);
	reader->rule.log = true;
	return *skip_blanks(reader->cursor.at) != '"' ||
	       (native_expect(reader, &prefix, "a prefix") &&
		reader_string(reader, prefix, &reader->rule.log_prefix));
}

static bool option_name(struct match *match)
{
	struct word name;

	if (match->reader->rule.name)
		return fail_repeated(match);
	return native_expect(match->reader, &name, "a name") &&
	       reader_string(match->reader, name, &match->reader->rule.name);
}

static bool option_unsupported(struct match *match)
{
	struct reader *reader = match->reader;
	struct word word;
	uint32_t string;

	return native_expect(reader, &word, "a description") &&
	       reader_string(reader, word, &string) &&
	       rule_mark_unsupported(reader, "%s", policy_string(reader->policy, string));
}

typedef bool match_reader(struct match *match);

/* The keywords that are neither a field's nor an operation's. */
static const struct keyword {
	const char *text;
	match_reader *read;
} keywords[] = {
	{"port", match_port},	{"out", match_out},
	{"not", match_not},	{"ipv4", match_family},
	{"ipv6", match_family}, {"log", option_log},
	{"name", option_name},	{"unsupported", option_unsupported},
};

static match_reader *const form_readers[] = {
	[FORM_NUMBER] = match_numbers,	     [FORM_MARK] = match_numbers,
	[FORM_NAME] = match_numbers,	     [FORM_BITS] = match_bits,
	[FORM_ADDRESS] = match_addresses,    [FORM_MAC] = match_numbers,
	[FORM_INTERFACE] = match_port_names, [FORM_ICMP] = match_type,
	[FORM_SWITCH] = match_switch,
};

enum {
	OWN_KEYWORDS = sizeof keywords / sizeof *keywords
};

static bool fail_keyword(struct reader *reader, struct word keyword)
{
	const char *known[FIELD_COUNT + OWN_KEYWORDS + OPERATION_KINDS + 1] = {0}, **next = known;

	for (enum field field = 0; field < FIELD_COUNT; field++)
		if (field_rows[field].keyword)
			*next++ = field_rows[field].keyword;
	for (size_t i = 0; i < OWN_KEYWORDS; i++)
		*next++ = keywords[i].text;
	for (enum operation_kind kind = 0; kind < OPERATION_KINDS; kind++)
		if (action_rows[kind].traits & TRAIT_OPTION)
			*next++ = action_rows[kind].keyword;
	return reader_fail_unknown(
		reader, keyword, "keyword",
		"expected from, to, port, proto, in, vlan, state, mac, type, flags, limit, log or name",
		known, sizeof *known);
}

bool native_read_match(struct reader *reader, struct rule_draft *draft, struct word keyword)
{
	struct match match = {reader, draft, keyword, FIELD_OUT};
	enum operation_kind kind;

	for (size_t i = 0; i < OWN_KEYWORDS && !keyword.quoted; i++)
		if (word_is(keyword, keywords[i].text))
			return keywords[i].read(&match);
	match.field = keyword.quoted ? FIELD_COUNT : find_field(keyword);
	if (match.field < FIELD_COUNT)
		return form_readers[field_rows[match.field].form](&match);
	if (native_find_operation(reader, keyword, TRAIT_OPTION, &kind))
		return add_operation(reader, kind, false);
	return fail_keyword(reader, keyword);
}
