#include "rules/formats/values.h"

#include <inttypes.h>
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

bool read_rate(struct reader *reader, struct word word, struct limit *limit)
{
	static const struct {
		const char *name;
		uint32_t seconds;
	} units[] = {{"second", 1}, {"minute", 60}, {"hour", 3600}, {"day", 86400}};
	struct word unit = word, count;
	uint64_t packets;

	word_split(&unit, '/', &count);
	if (!read_number(reader, count, "packet count", UINT32_MAX, &packets))
		return false;
	for (size_t i = 0; i < sizeof units / sizeof *units && packets && unit.length; i++) {
		if (strncasecmp(units[i].name, unit.text, unit.length) == 0) {
			limit->packets = packets;
			limit->seconds = units[i].seconds;
			return true;
		}
	}
	return reader_fail(reader, word.text,
			   "give at least 1 packet per s, min, hour or day: 100/s",
			   "'%.*s' is not a rate", WORD(word));
}
