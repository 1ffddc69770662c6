#include "rules/formats/values.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "packet/names.h"

bool read_number(struct reader *reader, struct word word, const char *what, uint64_t max,
		 uint64_t *number)
{
	bool hex = word.length > 2 && word.text[0] == '0' && (word.text[1] | 0x20) == 'x';
	unsigned base = hex ? 16 : 10;
	bool valid = word.length, too_large = false;
	char hint[80];

	*number = 0;
	for (size_t i = hex ? 2 : 0; i < word.length && valid; i++) {
		valid = digit_value(word.text[i]) < base;
		too_large |= __builtin_mul_overflow(*number, base, number) ||
			     __builtin_add_overflow(*number, digit_value(word.text[i]), number);
	}
	/* Below 8, octal and decimal agree. */
	if (valid && !hex && word.text[0] == '0' && *number >= 8)
		return reader_fail(
			reader, word.text, "remove the leading zero",
			"'%.*s' is ambiguous: some programs read a number with a leading zero as octal",
			WORD(word));
	if (valid && !too_large && *number <= max)
		return true;
	snprintf(hint, sizeof hint, "give a whole number from 0 to %" PRIu64, max);
	if (valid)
		return reader_fail(reader, word.text, hint, "%s %.*s is out of range", what,
				   WORD(word));
	return reader_fail(reader, word.text, hint, "'%.*s' is not a valid %s", WORD(word), what);
}

static bool read_name(struct reader *reader, struct word word, const struct name *names,
		      const char *what, const char *hint, const struct name **name)
{
	*name = name_find(names, word);
	if (*name)
		return true;
	reader_fail_unknown(reader, word, what, hint, &names->text, sizeof *names);
	return false;
}

static bool is_numeric(struct word word)
{
	return !word.length || digit_value(*word.text) < 10;
}

static bool read_number_or_name(struct reader *reader, struct word word, const struct name *names,
				const char *what, uint64_t max, uint64_t *number)
{
	const struct name *name;

	if (is_numeric(word))
		return read_number(reader, word, what, max, number);
	if (!read_name(reader, word, names, what, "give its number instead", &name))
		return false;
	*number = name->low;
	return true;
}

bool read_protocol(struct reader *reader, struct word word, uint8_t *proto)
{
	uint64_t number = 0;
	bool ok = read_number_or_name(reader, word, protocol_names, "protocol", UINT8_MAX, &number);

	*proto = number;
	return ok;
}

bool read_port(struct reader *reader, struct word word, uint16_t *port)
{
	uint64_t number = 0;
	bool ok = read_number_or_name(reader, word, service_names, "port", UINT16_MAX, &number);

	*port = number;
	return ok;
}

/* Six pairs with ':' or '-' between them, or Cisco's three groups with '.'. */
bool read_mac(struct reader *reader, struct word word, uint64_t *mac)
{
	size_t group = word.length == 14 ? 5 : 3;
	const char *separators = group == 5 ? "." : ":-";
	bool valid = word.length == 14 || word.length == 17;

	*mac = 0;
	for (size_t i = 0; i < word.length && valid; i++) {
		if (i % group == group - 1) {
			valid = strchr(separators, word.text[i]);
		} else {
			valid = digit_value(word.text[i]) < 16;
			*mac = *mac << 4 | digit_value(word.text[i]);
		}
	}
	return valid || reader_fail(reader, word.text, "one looks like 02:00:5e:10:00:01",
				    "'%.*s' is not a MAC address", WORD(word));
}

bool read_icmp(struct reader *reader, struct word word, enum family family, struct range *range)
{
	const struct name *name;
	struct word type_word;
	uint64_t type, code = 0;

	if (!is_numeric(word)) {
		if (!read_name(reader, word, family == FAMILY_IPV4 ? icmp_names : icmp6_names,
			       family == FAMILY_IPV4 ? "ICMP type" : "ICMPv6 type",
			       "give TYPE or TYPE/CODE as numbers instead", &name))
			return false;
		*range = (struct range){name->low, name->high, RANGE_NUMBER};
		return true;
	}
	bool has_code = word_split(&word, '/', &type_word);

	if (!read_number(reader, type_word, "ICMP type", UINT8_MAX, &type) ||
	    (has_code && !read_number(reader, word, "ICMP code", UINT8_MAX, &code)))
		return false;
	*range = (struct range){type << 8 | code, type << 8 | (has_code ? code : UINT8_MAX),
				RANGE_NUMBER};
	return true;
}

bool read_tcp_flags(struct reader *reader, struct word word, uint8_t *flags)
{
	*flags = 0;
	for (bool more = true; more;) {
		const struct name *name;
		struct word flag;

		more = word_split(&word, ',', &flag);
		if (!read_name(reader, flag, tcp_flag_names, "TCP flag",
			       "the flags are fin, syn, rst, psh, ack, urg, ece, cwr, all and none",
			       &name))
			return false;
		*flags |= name->low;
	}
	return true;
}

bool read_state(struct reader *reader, struct word word, uint8_t *state)
{
	const struct name *name;

	if (!read_name(reader, word, state_names, "state",
		       "the states are new, established, related, invalid and untracked", &name))
		return false;
	*state = name->low;
	return true;
}

/* For an error: "the states are new, ...". */
static void list_names(const struct name *names, char *hint, size_t size)
{
	size_t length = snprintf(hint, size, "the choices are");

	for (const struct name *name = names; name->text && length < size; name++)
		length += snprintf(hint + length, size - length, "%s %s", name > names ? "," : "",
				   name->text);
}

bool read_field_value(struct reader *reader, enum field field, struct word word,
		      struct range *range)
{
	const struct field_row *row = &field_rows[field];
	const char *what = field == FIELD_PROTO	 ? "protocol"
			   : field < KEY_FIELDS	 ? "port"
			   : field == FIELD_VLAN ? "VLAN"
						 : row->keyword;
	char hint[256] = "give its number instead";
	const struct name *name;
	uint64_t number = 0;
	bool ok;

	if (row->form == FORM_NAME || (row->names && !is_numeric(word))) {
		if (row->form == FORM_NAME)
			list_names(row->names, hint, sizeof hint);
		ok = read_name(reader, word, row->names, what, hint, &name);
		*range = (struct range){ok ? name->low : 0, ok ? name->high : 0, RANGE_NUMBER};
		return ok;
	}
	ok = row->form == FORM_MAC ? read_mac(reader, word, &number)
				   : read_number(reader, word, what, row->max, &number);
	*range = (struct range){number, number, RANGE_NUMBER};
	return ok;
}

bool read_bits(struct reader *reader, enum field field, struct word word, uint8_t *bits)
{
	char hint[256];

	if (field == FIELD_TCP_FLAGS)
		return read_tcp_flags(reader, word, bits);
	list_names(field_rows[field].names, hint, sizeof hint);
	*bits = 0;
	for (bool more = true; more;) {
		const struct name *name;
		struct word bit;

		more = word_split(&word, ',', &bit);
		if (!read_name(reader, bit, field_rows[field].names, field_rows[field].keyword,
			       hint, &name))
			return false;
		*bits |= name->low;
	}
	return true;
}

const struct time_unit time_units[] = {{"seconds", "s", 1},
				       {"minutes", "min", 60},
				       {"hours", "hour", 3600},
				       {"days", "day", 86400},
				       {0}};

/* An optional number, and then the start of a unit's name. 0 if it is no such thing. */
static uint64_t seconds_of(struct word word, bool needs_number)
{
	uint64_t count = 0;
	size_t digits = 0;

	for (; digits < word.length && digits < 10 && digit_value(word.text[digits]) < 10; digits++)
		count = count * 10 + digit_value(word.text[digits]);
	if (digits == word.length)
		return needs_number ? count : 0;
	for (const struct time_unit *unit = time_units; unit->name; unit++)
		if (strncasecmp(unit->name, word.text + digits, word.length - digits) == 0)
			return (digits || needs_number ? count : 1) * unit->seconds;
	return 0;
}

bool read_time(struct reader *reader, struct word word, uint32_t *seconds)
{
	uint64_t value = seconds_of(word, true);

	*seconds = value;
	return (value && value <= INT32_MAX) ||
	       reader_fail(reader, word.text, "give at least a second: 90s, 10min, 2hours or 7days",
			   "'%.*s' is not a time", WORD(word));
}

/* The units are powers of 1000, as in tc. */
bool read_amount(struct reader *reader, struct word word, const char *what, uint64_t *amount,
		 bool *bits)
{
	static const char *const units[] = {"bit", "kbit", "mbit", "gbit", "tbit"};
	size_t digits = strspn(word.text, "0123456789.");
	struct word unit = {word.text + digits, digits < word.length ? word.length - digits : 0,
			    false};
	char *end;
	double value = strtod(word.text, &end);

	for (size_t i = 0; i < sizeof units / sizeof *units && digits && end == unit.text; i++) {
		if (word_is(unit, units[i]) && value < 0x1p53) {
			*amount = (uint64_t)(value + 0.5);
			return *bits = true;
		}
		value *= 1000;
	}
	*bits = false;
	return read_number(reader, word, what, UINT32_MAX, amount);
}

bool read_rate(struct reader *reader, struct word word, struct rate *rate)
{
	struct word unit = word, count;
	bool has_unit = word_split(&unit, '/', &count);

	if (!read_amount(reader, count, "packet count", &rate->amount, &rate->bits))
		return false;
	uint64_t seconds = !has_unit && rate->bits ? 1 : seconds_of(unit, false);

	rate->seconds = seconds;
	return (rate->amount && seconds && seconds <= INT32_MAX) ||
	       reader_fail(reader, word.text,
			   "give at least 1 packet per s, min, hour or day: 100/s",
			   "'%.*s' is not a rate", WORD(word));
}
