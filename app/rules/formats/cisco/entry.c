/* One entry of a Cisco IOS access list. */
#include <ctype.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>

#include "rules/formats/cisco/cisco.h"

enum {
	ANY_PROTOCOL = -1
};

/* The names that only IOS has, or that it gives a meaning of its own. */
static const struct name ios_ports[] = {
	{"tacacs-ds", 65, 65},
	{"ripv6", 521, 521},
	{"onep-plain", 15001, 15001},
	{"onep-tls", 15002, 15002},
	{0},
};
static const struct name ios_icmp[] = {{"ttl-exceeded", 0x0b00, 0x0b00}, {0}};
static const struct name ios_icmp6[] = {
	{"destination-unreachable", 0x0103, 0x0103},
	{"source-policy", 0x0105, 0x0105},
	{"renum-command", 0x8a00, 0x8a00},
	{"renum-result", 0x8a01, 0x8a01},
	{"renum-seq-number", 0x8aff, 0x8aff},
	{"dhaad-request", 0x9000, 0x90ff},
	{"dhaad-reply", 0x9100, 0x91ff},
	{"mpd-solicitation", 0x9200, 0x92ff},
	{"mpd-advertisement", 0x9300, 0x93ff},
	{0},
};

struct entry {
	struct reader *reader;
	enum list_kind kind;
	int protocol;
	/* The older way to name TCP flags, of which any one will do. */
	uint8_t any_flags;
	/* The next word. It is empty at the end of the line. */
	struct word word;
};

/* Returns the word that it moves past. */
static struct word advance(struct entry *entry)
{
	struct word word = entry->word;

	if (!reader_next_word(entry->reader, &entry->word))
		entry->word = (struct word){entry->reader->cursor.at, 0, false};
	return word;
}

static bool take(struct entry *entry, const char *keyword)
{
	return word_is(entry->word, keyword) && advance(entry).length;
}

static bool expect(struct entry *entry, const char *what)
{
	return entry->word.length ||
	       reader_fail(entry->reader, entry->word.text, NULL, "expected %s", what);
}

static bool is_number(struct word word)
{
	return word.length && strspn(word.text, "0123456789") >= word.length;
}

static bool add_one(struct reader *reader, enum field field, unsigned low, unsigned high)
{
	return rule_add_term(reader, field, false) && rule_add_numbers(reader, low, high);
}

static bool skip_object_group(struct entry *entry)
{
	if (!expect(entry, "the name of a group"))
		return false;

	struct word name = advance(entry);

	return rule_mark_unsupported(entry->reader, "object-group %.*s", WORD(name));
}

static bool read_entry_protocol(struct entry *entry)
{
	bool ipv6 = entry->kind == LIST_IPV6;

	if (take(entry, "object-group"))
		return skip_object_group(entry);
	if (take(entry, ipv6 ? "ipv6" : "ip") || (!ipv6 && take(entry, "0")))
		return true;
	if (!expect(entry, "a protocol"))
		return false;

	struct word word = advance(entry);
	uint8_t protocol = IPPROTO_ICMPV6;

	/* IOS finds these among the extension headers, which Weir looks past. */
	if (ipv6 && (word_is(word, "hbh") || word_is(word, "ahp")))
		return rule_mark_unsupported(entry->reader, "the header %.*s", WORD(word));
	if (!(ipv6 && word_is(word, "icmp")) && !read_protocol(entry->reader, word, &protocol))
		return false;
	entry->protocol = protocol;
	return add_one(entry->reader, FIELD_PROTO, protocol, protocol);
}

static bool read_in_family(struct entry *entry, __typeof__(read_address) *read, struct word word,
			   struct range *range)
{
	enum family family = list_family(entry->kind);

	return read(entry->reader, word, range) &&
	       (range->kind == (enum range_kind)family ||
		reader_fail(entry->reader, word.text, NULL, "'%.*s' is not IPv%d, as this list is",
			    WORD(word), family == FAMILY_IPV4 ? 4 : 6));
}

static bool read_wildcard(struct entry *entry, struct range address)
{
	struct reader *reader = entry->reader;
	struct word word = advance(entry);
	struct range wildcard;

	if (!read_in_family(entry, read_address, word, &wildcard))
		return false;

	field_value mask = field_max(FIELD_SRC, list_family(entry->kind)) & ~wildcard.low;

	if (mask && wildcard.low && !(mask & (mask + 1)))
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
			    "%.*s looks like a netmask, but IOS reads it as the bits to ignore",
			    WORD(word));
	else if (address.low & wildcard.low)
		policy_warn(reader->policy, WARNING_STYLE, reader->cursor.place,
			    "the address has host bits set, which %.*s ignores", WORD(word));
	return rule_add_masked(reader, address.kind, address.low & mask, mask);
}

static bool read_entry_addresses(struct entry *entry, enum field field)
{
	struct reader *reader = entry->reader;
	struct range range;

	if (take(entry, "any"))
		return true;
	if (take(entry, "object-group") || take(entry, "addrgroup"))
		return skip_object_group(entry);

	bool host = take(entry, "host");

	if (!expect(entry, "an address") || !rule_add_term(reader, field, false))
		return false;

	struct word word = advance(entry);

	if (!host && memchr(word.text, '/', word.length))
		return read_in_family(entry, read_addresses, word, &range) &&
		       rule_add_range(reader, range);
	/* "show access-lists" prints "ADDRESS, wildcard bits MASK". */
	if (word.text[word.length - 1] == ',' && take(entry, "wildcard") && take(entry, "bits"))
		word.length--;
	if (!read_in_family(entry, read_address, word, &range))
		return false;
	if (host || (entry->kind == LIST_STANDARD && !isdigit((unsigned char)entry->word.text[0])))
		return rule_add_range(reader, range);
	return expect(entry, "a wildcard mask") && read_wildcard(entry, range);
}

static bool is_port(struct word word)
{
	return is_number(word) || name_find(ios_ports, word) || name_find(service_names, word);
}

static bool read_entry_port(struct entry *entry, uint16_t *port)
{
	if (!expect(entry, "a port"))
		return false;

	struct word word = advance(entry);
	const struct name *name = name_find(ios_ports, word);

	if (name)
		*port = name->low;
	return name || read_port(entry->reader, word, port);
}

static bool read_entry_ports(struct entry *entry, enum field field)
{
	struct reader *reader = entry->reader;
	struct word test = entry->word;
	uint16_t port, last;

	if (take(entry, "portgroup"))
		return skip_object_group(entry);
	if (!take(entry, "eq") && !take(entry, "neq") && !take(entry, "lt") && !take(entry, "gt") &&
	    !take(entry, "range"))
		return true;
	if (entry->protocol == ANY_PROTOCOL || !protocol_has_ports(entry->protocol))
		return reader_fail(reader, test.text, NULL, "this protocol has no ports");
	if (!rule_add_term(reader, field, word_is(test, "neq")) || !read_entry_port(entry, &port))
		return false;
	if (word_is(test, "eq") || word_is(test, "neq")) {
		while (is_port(entry->word))
			if (!rule_add_numbers(reader, port, port) || !read_entry_port(entry, &port))
				return false;
		return rule_add_numbers(reader, port, port);
	}

	int low = word_is(test, "lt") ? 0 : port + word_is(test, "gt");
	int high = word_is(test, "lt") ? port - 1 : UINT16_MAX;

	if (word_is(test, "range")) {
		if (!read_entry_port(entry, &last))
			return false;
		high = last;
	}
	return low <= high ? rule_add_numbers(reader, low, high)
			   : reader_fail(reader, test.text, NULL, "no port passes this test");
}

static bool read_entry_icmp(struct entry *entry)
{
	struct reader *reader = entry->reader;
	bool ipv6 = entry->kind == LIST_IPV6;
	const struct name *name = name_find(ipv6 ? ios_icmp6 : ios_icmp, entry->word);
	uint64_t type, code;

	if (!name)
		name = name_find(ipv6 ? icmp6_names : icmp_names, entry->word);
	if (name) {
		advance(entry);
		return add_one(reader, FIELD_ICMP, name->low, name->high);
	}
	if (!is_number(entry->word))
		return true;
	if (!read_number(reader, advance(entry), "ICMP type", UINT8_MAX, &type))
		return false;
	if (!is_number(entry->word))
		return add_one(reader, FIELD_ICMP, type << 8, type << 8 | UINT8_MAX);
	return read_number(reader, advance(entry), "ICMP code", UINT8_MAX, &code) &&
	       add_one(reader, FIELD_ICMP, type << 8 | code, type << 8 | code);
}

/* After match-any or match-all: flags with + or - before each. */
static bool read_flag_list(struct entry *entry, bool any)
{
	struct reader *reader = entry->reader;
	uint8_t set = 0, mask = 0, flag;

	do {
		struct word word = advance(entry), name = {word.text + 1, word.length - 1, false};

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

static bool is_unsupported(const struct entry *entry, struct word word)
{
	static const char *const keywords[] = {
		"auth",
		"dest-option",
		"dest-option-type",
		"dscp",
		"flow-label",
		"hbh",
		"mobility",
		"mobility-type",
		"option",
		"precedence",
		"routing",
		"routing-type",
		"time-range",
		"tos",
		"ttl",
		"undetermined-transport",
	};

	for (size_t i = 0; i < sizeof keywords / sizeof *keywords; i++)
		if (word_is(word, keywords[i]))
			return true;
	/* What else can follow IGMP is a type of message. */
	return entry->protocol == IPPROTO_IGMP;
}

static bool read_qualifier(struct entry *entry)
{
	struct reader *reader = entry->reader;
	struct word word = advance(entry);
	const struct name *flag = name_find(tcp_flag_names, word);

	if (entry->protocol == IPPROTO_TCP) {
		if (word_is(word, "match-any") || word_is(word, "match-all"))
			return read_flag_list(entry, word_is(word, "match-any"));
		if (flag || word_is(word, "established")) {
			entry->any_flags |= flag ? flag->low : TH_ACK | TH_RST;
			return true;
		}
	}
	if (word_is(word, "fragments"))
		return add_one(reader, FIELD_FRAGMENT, 1, 1);
	if (word_is(word, "log") || word_is(word, "log-input")) {
		reader->rule.log = true;
		return true;
	}
	/* "reflect" only feeds an "evaluate" elsewhere, and the sequence number is already known.
	 */
	if (word_is(word, "reflect") || word_is(word, "timeout") || word_is(word, "sequence"))
		return expect(entry, "a value") && advance(entry).length;
	/* A remark of "show access-lists", such as "(12 matches)". */
	if (word.text[0] == '(') {
		while (word.length && word.text[word.length - 1] != ')')
			word = advance(entry);
		return true;
	}
	if (is_unsupported(entry, word)) {
		advance(entry);
		return rule_mark_unsupported(reader, "%.*s", WORD(word));
	}
	if (reader->rule.unsupported)
		return true;
	if (reader->rule.log && !reader->rule.log_prefix)
		return reader_string(reader, word, &reader->rule.log_prefix);
	return reader_fail(reader, word.text, NULL, "unexpected '%.*s'", WORD(word));
}

static bool read_match(struct entry *entry)
{
	int icmp = entry->kind == LIST_IPV6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP;

	if (entry->kind == LIST_STANDARD)
		return read_entry_addresses(entry, FIELD_SRC);
	return read_entry_protocol(entry) && read_entry_addresses(entry, FIELD_SRC) &&
	       read_entry_ports(entry, FIELD_SRC_PORT) && read_entry_addresses(entry, FIELD_DST) &&
	       read_entry_ports(entry, FIELD_DST_PORT) &&
	       (entry->protocol != icmp || read_entry_icmp(entry));
}

bool cisco_read_entry(struct reader *reader, enum list_kind kind)
{
	struct entry entry = {.reader = reader, .kind = kind, .protocol = ANY_PROTOCOL};

	rule_begin(reader, 0);
	reader->rule.families = FAMILY_BIT(list_family(kind));
	advance(&entry);

	struct word verb = advance(&entry);

	reader->rule.verb = word_is(verb, "deny") ? VERB_DROP : VERB_FORWARD;
	if (word_is(verb, "dynamic") && strcasestr(verb.text, " deny "))
		reader->rule.verb = VERB_DROP;
	if (word_is(verb, "evaluate") || word_is(verb, "dynamic"))
		return rule_mark_unsupported(reader, "%.*s", WORD(verb)) && rule_end(reader);
	if (!word_is(verb, "permit") && !word_is(verb, "deny"))
		return reader_fail(reader, verb.text, NULL, "expected permit, deny or remark");
	if (!read_match(&entry))
		return false;
	while (entry.word.length && entry.word.text[0] != '!')
		if (!read_qualifier(&entry))
			return false;
	if (entry.any_flags && !(rule_add_term(reader, FIELD_TCP_FLAGS, true) &&
				 rule_add_masked(reader, RANGE_NUMBER, 0, entry.any_flags)))
		return false;
	return rule_end(reader);
}
