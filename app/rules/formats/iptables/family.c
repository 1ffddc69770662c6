/* Tells an IPv4 table from an IPv6 one, where no comment does. */
#include "rules/formats/iptables/iptables.h"

/* The family that one option and its value give away, or FAMILY_COUNT. */
static enum family family_of_option(struct word option, struct word value)
{
	static const char *const addresses[] = {"-s",	       "--src",	     "--source",
						"-d",	       "--dst",	     "--destination",
						"--src-range", "--dst-range"};

	for (size_t i = 0; i < sizeof addresses / sizeof *addresses; i++)
		if (word_is(option, addresses[i]) && !word_is(value, "0/0"))
			return memchr(value.text, ':', value.length) ? FAMILY_IPV6 : FAMILY_IPV4;
	if (word_is(option, "--reject-with") && starts_with(value.text, "icmp"))
		return value.text[4] == '6' ? FAMILY_IPV6 : FAMILY_IPV4;
	if (word_is(option, "--icmpv6-type"))
		return FAMILY_IPV6;
	return word_is(option, "--icmp-type") ? FAMILY_IPV4 : FAMILY_COUNT;
}

/* The ICMP protocols count last, as either table may name them. */
enum family iptables_guess_family(struct reader *reader)
{
	struct cursor start = reader->cursor;
	enum family family = FAMILY_COUNT, by_protocol = FAMILY_COUNT;
	bool in_rules = false;

	do {
		const char *line = reader->cursor.at;
		struct word option = {"", 0, false}, value;

		if (starts_with(line, "COMMIT") || (in_rules && starts_with(line, "-P ")))
			break;
		in_rules |= starts_with(line, "-A ");
		while (line[0] != '#' && family == FAMILY_COUNT &&
		       reader_next_word(reader, &value)) {
			if (word_is(value, "!"))
				continue;
			family = family_of_option(option, value);
			if (word_is(option, "-p") && word_is(value, "icmp") &&
			    by_protocol == FAMILY_COUNT)
				by_protocol = FAMILY_IPV4;
			if (word_is(value, "ipv6-icmp") || word_is(value, "icmpv6"))
				by_protocol = FAMILY_IPV6;
			option = value;
		}
	} while (family == FAMILY_COUNT && reader_next_line(reader));
	reader->cursor = start;
	return family == FAMILY_COUNT ? by_protocol : family;
}
