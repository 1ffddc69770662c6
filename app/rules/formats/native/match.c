/* The matches and options that follow a native rule's action. */

#include "rules/formats/native/native.h"
#include "rules/formats/values.h"

enum {
	LEAST_BURST = 5
};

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

static bool read_single(struct match *match, struct word word, uint64_t *number)
{
	uint16_t port = 0;
	uint8_t byte = 0;
	bool ok;

	if (match->field == FIELD_SRC_MAC)
		return read_mac(match->reader, word, number);
	if (match->field == FIELD_VLAN)
		return read_number(match->reader, word, "VLAN", field_max(FIELD_VLAN, 0), number);
	if (match->field == FIELD_PROTO)
		ok = read_protocol(match->reader, word, &byte);
	else if (match->field == FIELD_STATE)
		ok = read_state(match->reader, word, &byte);
	else
		ok = read_port(match->reader, word, &port);
	*number = port | byte;
	return ok;
}

/* A value, or LOW-HIGH. Names such as "ftp-data" and MAC addresses have hyphens of their own. */
static bool read_numbers(struct match *match, struct word item)
{
	struct word rest = item, first;
	uint64_t low, high;

	if (match->field == FIELD_SRC_MAC || digit_value(*item.text) >= 10 ||
	    !word_split(&rest, '-', &first))
		return read_single(match, item, &low) && rule_add_numbers(match->reader, low, low);
	if (!read_single(match, first, &low) || !read_single(match, rest, &high))
		return false;
	if (low > high)
		return reader_fail(match->reader, item.text, "put the lower number first",
				   "the range ends before it starts");
	return rule_add_numbers(match->reader, low, high);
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
	if (reader->rule.verb != VERB_FORWARD)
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
static bool match_flags(struct match *match)
{
	struct reader *reader = match->reader;
	bool negated = native_accept(reader, "not");
	uint8_t lists[2] = {0, 0}, flags;
	unsigned list = 0;
	struct word word, head;

	do {
		if (!native_expect(reader, &word, "TCP flags"))
			return false;
		if (!list && word_split(&word, '/', &head)) {
			if (!read_tcp_flags(reader, head, &flags))
				return false;
			lists[list++] |= flags;
		} else if (!list) {
			word = head;
		}
		if (!read_tcp_flags(reader, word, &flags))
			return false;
		lists[list] |= flags;
	} while (native_accept(reader, ","));
	uint8_t examined = list ? lists[1] : lists[0] ? lists[0] : 0x3f;

	if (lists[0] & ~examined)
		return reader_fail(reader, match->keyword.text,
				   "syn/syn,ack means that of syn and ack, just syn is set",
				   "a flag before the '/' is missing after it");
	match->draft->flags = match->keyword.text;
	return rule_add_term(reader, FIELD_TCP_FLAGS, negated) &&
	       rule_add_masked(reader, RANGE_NUMBER, lists[0], examined);
}

static bool match_fragment(struct match *match)
{
	bool negated = word_is(match->keyword, "not");

	if (negated && !native_accept(match->reader, "fragment"))
		return reader_fail(match->reader, match->keyword.text,
				   "it follows the keyword: 'from not 10.0.0.0/8'",
				   "'not' is out of place");
	return rule_add_term(match->reader, FIELD_FRAGMENT, negated) &&
	       rule_add_numbers(match->reader, 1, 1);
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

static bool option_limit(struct match *match)
{
	struct reader *reader = match->reader;
	struct limit limit = {0};
	struct word word;

	if (reader->rule.limit != NO_LIMIT)
		return fail_repeated(match);
	if (!native_expect(reader, &word, "a rate") || !read_rate(reader, word, &limit))
		return false;
	/* Packets come in bursts, so a high rate is only reached with a tenth of a second's worth.
	 */
	uint64_t burst = limit.packets / limit.seconds / 10;

	burst = burst < LEAST_BURST ? LEAST_BURST : burst;
	if (native_accept(reader, "burst") &&
	    (!native_expect(reader, &word, "a number of packets") ||
	     !read_number(reader, word, "burst", UINT32_MAX, &burst)))
		return false;
	if (!burst)
		return reader_fail(reader, word.text, "give at least 1",
				   "a burst of 0 admits nothing");
	limit.burst = burst;
	return rule_set_limit(reader, limit);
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

static const struct keyword {
	const char *text;
	bool (*read)(struct match *match);
	enum field field;
} keywords[] = {
	{"from", match_addresses, FIELD_SRC},
	{"to", match_addresses, FIELD_DST},
	{"port", match_port, FIELD_COUNT},
	{"proto", match_numbers, FIELD_PROTO},
	{"in", match_port_names, FIELD_IN},
	{"out", match_out, FIELD_OUT},
	{"toward", match_port_names, FIELD_OUT},
	{"vlan", match_numbers, FIELD_VLAN},
	{"state", match_numbers, FIELD_STATE},
	{"mac", match_numbers, FIELD_SRC_MAC},
	{"type", match_type, FIELD_ICMP},
	{"flags", match_flags, FIELD_TCP_FLAGS},
	{"fragment", match_fragment, FIELD_FRAGMENT},
	{"not", match_fragment, FIELD_FRAGMENT},
	{"ipv4", match_family, FIELD_COUNT},
	{"ipv6", match_family, FIELD_COUNT},
	{"limit", option_limit, FIELD_COUNT},
	{"log", option_log, FIELD_COUNT},
	{"name", option_name, FIELD_COUNT},
	{"unsupported", option_unsupported, FIELD_COUNT},
	{0},
};

bool native_read_match(struct reader *reader, struct rule_draft *draft, struct word keyword)
{
	for (const struct keyword *known = keywords; known->text && !keyword.quoted; known++)
		if (word_is(keyword, known->text))
			return known->read(&(struct match){reader, draft, keyword, known->field});
	return reader_fail_unknown(
		reader, keyword, "keyword",
		"expected from, to, port, proto, in, vlan, state, mac, type, flags, limit, log or name",
		&keywords->text, sizeof *keywords);
}
