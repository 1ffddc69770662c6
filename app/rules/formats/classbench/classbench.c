/*
 * ClassBench filter sets and the rule files of DPDK's l3fwd, in IPv4 and IPv6:
 *
 *	@SRC/LEN DST/LEN LOW : HIGH LOW : HIGH PROTO/MASK [FLAGS/MASK]
 *	RSRC/LEN DST/LEN LOW : HIGH LOW : HIGH PROTO/MASK PORT
 */
#include <string.h>

#include "rules/formats/values.h"

#define LINE_HINT "a line looks like @10.0.0.0/8 192.0.2.1/32 0 : 65535 80 : 80 0x06/0xFF"

/*
 * The quick_ functions take the usual spelling of an IPv4 line, which is all that large files hold.
 * They return NULL for anything else, right or wrong, and leave it to read_line().
 */
static inline const char *quick_number(const char *at, uint32_t max, uint32_t *number)
{
	const char *start = at;
	uint32_t value = 0;

	for (; (unsigned)(*at - '0') < 10; at++)
		value = value * 10 + (*at - '0');
	*number = value;
	return at == start || at - start > 5 || value > max || (*start == '0' && at - start > 1)
		       ? NULL
		       : at;
}

static inline const char *quick_prefix(const char *at, uint32_t *low, uint32_t *high)
{
	uint32_t address = 0, part;

	for (unsigned i = 0; i < 4; i++) {
		at = quick_number(at, UINT8_MAX, &part);
		if (!at || *at++ != (i < 3 ? '.' : '/'))
			return NULL;
		address = address << 8 | part;
	}
	at = quick_number(at, 32, &part);
	if (!at)
		return NULL;
	uint32_t host_bits = (uint64_t)UINT32_MAX >> part;

	*low = address;
	*high = address | host_bits;
	return address & host_bits ? NULL : skip_blanks(at);
}

static inline const char *quick_ports(const char *at, uint16_t *low, uint16_t *high)
{
	uint32_t first, last;

	at = quick_number(at, UINT16_MAX, &first);
	if (!at || at[0] != ' ' || at[1] != ':' || at[2] != ' ')
		return NULL;
	at = quick_number(at + 3, UINT16_MAX, &last);
	*low = first;
	*high = last;
	return at && first <= last ? skip_blanks(at) : NULL;
}

static inline const char *quick_hex(const char *at, unsigned digits, unsigned *number)
{
	*number = 0;
	if (at[0] != '0' || at[1] != 'x')
		return NULL;
	for (at += 2; digits--; at++) {
		if (digit_value(*at) == 16)
			return NULL;
		*number = *number << 4 | digit_value(*at);
	}
	return at;
}

static inline const char *quick_masked(const char *at, unsigned digits, unsigned *value,
				       unsigned *mask)
{
	at = quick_hex(at, digits, value);
	return at && *at == '/' ? quick_hex(at + 1, digits, mask) : NULL;
}

static bool quick_line(const char *at, struct weir_box *box, bool *has_flags)
{
	unsigned value = 0, mask = 0;

	*box = (struct weir_box){.high = {.tag = UINT8_MAX, .context = UINT16_MAX}};
	at = *at == '@' ? quick_prefix(at + 1, &box->low.src, &box->high.src) : NULL;
	at = at ? quick_prefix(at, &box->low.dst, &box->high.dst) : NULL;
	at = at ? quick_ports(at, &box->low.src_port, &box->high.src_port) : NULL;
	at = at ? quick_ports(at, &box->low.dst_port, &box->high.dst_port) : NULL;
	at = at ? quick_masked(at, 2, &value, &mask) : NULL;
	if (!at || (mask && mask != UINT8_MAX))
		return false;
	box->low.proto = value & mask;
	box->high.proto = value | ~mask;
	mask = 0;
	if (*at == '\t' || *at == ' ')
		at = quick_masked(at + 1, 4, &value, &mask);
	*has_flags = mask;
	return at && !*at;
}

static bool read_prefix(struct reader *reader, enum field field, enum range_kind *kind)
{
	struct range range;
	struct word word;

	if (!reader_expect_word(reader, &word, "a prefix") || !read_addresses(reader, word, &range))
		return false;
	if (field == FIELD_DST && range.kind != *kind)
		return reader_fail(reader, word.text, "both prefixes must be of one family",
				   "the rule mixes IPv4 and IPv6");
	*kind = range.kind;
	return rule_add_term(reader, field, false) && rule_add_range(reader, range);
}

static bool read_bound(struct reader *reader, uint64_t *port)
{
	const char *at = skip_blanks(reader->cursor.at);
	struct word word = {at, strcspn(at, ": \t"), false};

	reader->cursor.at = skip_blanks(at + word.length);
	if (!word.length)
		return reader_fail(reader, at, LINE_HINT, "expected a port");
	return read_number(reader, word, "port", UINT16_MAX, port);
}

static bool read_ports(struct reader *reader, enum field field)
{
	const char *start = skip_blanks(reader->cursor.at);
	uint64_t low = 0, high = 0;

	if (!read_bound(reader, &low))
		return false;
	if (*reader->cursor.at != ':')
		return reader_fail(reader, reader->cursor.at, LINE_HINT,
				   "expected ':' between the two ports of a range");
	reader->cursor.at++;
	if (!read_bound(reader, &high))
		return false;
	if (low > high)
		return reader_fail(reader, start, "put the lower port first",
				   "the range ends before it starts");
	return rule_add_term(reader, field, false) && rule_add_numbers(reader, low, high);
}

static bool read_masked(struct reader *reader, struct word word, const char *what, uint64_t max,
			uint64_t *value, uint64_t *mask)
{
	struct word head;

	if (!word_split(&word, '/', &head))
		return reader_fail(reader, head.text, LINE_HINT, "expected a %s and its mask",
				   what);
	return read_number(reader, head, what, max, value) &&
	       read_number(reader, word, "mask", max, mask);
}

static bool read_route_port(struct reader *reader)
{
	struct word word;
	char digits[8];
	uint64_t port;

	if (!reader_expect_word(reader, &word, "the number of the port to forward to") ||
	    !read_number(reader, word, "port number", UINT16_MAX, &port))
		return false;
	word = (struct word){digits, snprintf(digits, sizeof digits, "%u", (unsigned)port), false};
	reader->rule.verb = VERB_FORWARD_OUT;
	return reader_string(reader, word, &reader->rule.target);
}

/* ClassBench's flags, which name no field of a packet, and a number after an l3fwd '@' line. */
static bool skip_extra_columns(struct reader *reader, bool *has_flags)
{
	uint64_t value, mask = 0;
	struct word word;

	while (reader_next_word(reader, &word) && *word.text != '#') {
		if (memchr(word.text, '/', word.length)) {
			if (!read_masked(reader, word, "flags value", UINT32_MAX, &value, &mask))
				return false;
			*has_flags |= mask != 0;
		} else if (digit_value(*word.text) >= 10) {
			return reader_fail(reader, word.text, LINE_HINT,
					   "unexpected '%.*s' after the rule", WORD(word));
		} else if (!read_number(reader, word, "number", UINT32_MAX, &value)) {
			return false;
		}
	}
	return true;
}

static bool read_line(struct reader *reader, bool *has_flags)
{
	const char *lead = reader->cursor.at++;
	enum range_kind kind = RANGE_IPV4;
	uint64_t proto = 0, mask = 0;
	struct word word;

	if (!strchr("@Rr", *lead))
		return reader_fail(reader, lead, LINE_HINT, "a rule starts with '@' or 'R'");
	return read_prefix(reader, FIELD_SRC, &kind) && read_prefix(reader, FIELD_DST, &kind) &&
	       read_ports(reader, FIELD_SRC_PORT) && read_ports(reader, FIELD_DST_PORT) &&
	       reader_expect_word(reader, &word, "a protocol and its mask") &&
	       read_masked(reader, word, "protocol", UINT8_MAX, &proto, &mask) &&
	       rule_add_term(reader, FIELD_PROTO, false) &&
	       rule_add_masked(reader, RANGE_NUMBER, proto, mask) &&
	       (*lead == '@' || read_route_port(reader)) && skip_extra_columns(reader, has_flags) &&
	       rule_end(reader);
}

static bool read_classbench(struct reader *reader)
{
	bool forward = reader->options->match_action == CHOICE_FORWARD;
	struct weir_box box;
	bool warned = false;

	while (reader_next_line(reader)) {
		bool has_flags = false;

		if (*reader->cursor.at == '#')
			continue;
		rule_begin(reader, 0);
		reader->rule.verb = forward ? VERB_FORWARD : VERB_DROP;
		if (quick_line(reader->cursor.at, &box, &has_flags))
			rule_end_as_box(reader, &box);
		else
			read_line(reader, &has_flags);
		if (has_flags && !warned)
			policy_warn(reader->policy, WARNING_STYLE, reader->cursor.place,
				    "the flags column is not matched, here and below");
		warned |= has_flags;
	}
	return !reader->error_count;
}

static bool detect_classbench(struct reader *reader)
{
	while (reader_next_line(reader)) {
		const char *at = reader->cursor.at;

		if (*at == '#')
			continue;
		if (*at != 'R' && *at != 'r')
			return at[0] == '@' && at[1] != '@';
		at = skip_blanks(at + 1);
		at += strspn(at, "0123456789abcdefABCDEF");
		return *at == '.' || *at == ':';
	}
	return false;
}

const struct format classbench_format = {"classbench", detect_classbench, read_classbench};
