/* Reads addresses, prefixes and address ranges. */
#include "rules/formats/addresses.h"

#include <arpa/inet.h>
#include <string.h>

#include "rules/formats/values.h"

#define ADDRESS_HINT "an address looks like 192.0.2.1 or 2001:db8::1; host names are not looked up"
#define HOST_BITS_WARNING "%.*s has host bits set, and stands for its whole prefix"
#define MAPPED_WARNING "%.*s is IPv4 in IPv6 form, and matches no IPv4 packet; leave out '::ffff:'"

static bool fail_address(struct reader *reader, struct word word)
{
	if (!word.length)
		return reader_fail(reader, word.text,
				   "write a range or prefix without spaces: 192.0.2.5-192.0.2.90",
				   "an address is missing");
	return reader_fail(reader, word.text, ADDRESS_HINT, "'%.*s' is not an address", WORD(word));
}

static bool read_ipv4(struct reader *reader, struct word word, field_value *address)
{
	const char *at = word.text, *end = at + word.length;
	uint32_t value = 0;

	for (unsigned part = 0; part < 4; part++) {
		const char *start = at;
		unsigned number = 0;

		while (at < end && digit_value(*at) < 10 && at - start < 4)
			number = number * 10 + digit_value(*at++);
		if (at == start || (part < 3 ? at == end || *at != '.' : at != end))
			return fail_address(reader, word);
		if (*start == '0' && at - start > 1)
			return reader_fail(
				reader, start, "remove the leading zero",
				"'%.*s' is ambiguous: some programs read a number with a leading zero as octal",
				WORD(word));
		if (number > 255)
			return reader_fail(reader, start, "each part is from 0 to 255",
					   "'%.*s' is not an address: %u is too large", WORD(word),
					   number);
		value = value << 8 | number;
		at++;
	}
	*address = value;
	return true;
}

static field_value join_bytes(const uint8_t *bytes, size_t count)
{
	field_value value = 0;

	for (size_t i = 0; i < count; i++)
		value = value << 8 | bytes[i];
	return value;
}

static bool read_ipv6(struct reader *reader, struct word word, field_value *address)
{
	char text[INET6_ADDRSTRLEN];
	uint8_t bytes[16];

	if (word.length >= sizeof text)
		return fail_address(reader, word);
	memcpy(text, word.text, word.length);
	text[word.length] = 0;
	if (inet_pton(AF_INET6, text, bytes) != 1)
		return fail_address(reader, word);
	*address = join_bytes(bytes, sizeof bytes);
	return true;
}

bool read_address(struct reader *reader, struct word word, struct range *address)
{
	bool ipv6 = memchr(word.text, ':', word.length);

	*address = (struct range){.kind = ipv6 ? RANGE_IPV6 : RANGE_IPV4};
	if (!(ipv6 ? read_ipv6 : read_ipv4)(reader, word, &address->low))
		return false;
	address->high = address->low;
	return true;
}

/* Gives the bits that the prefix leaves free. */
static bool read_prefix_length(struct reader *reader, struct word word, enum range_kind kind,
			       field_value *host_bits)
{
	field_value all = field_max(FIELD_SRC, (enum family)kind);
	unsigned width = kind == RANGE_IPV4 ? 32 : 128;
	struct range mask;
	uint64_t length;

	if (!memchr(word.text, kind == RANGE_IPV4 ? '.' : ':', word.length)) {
		if (!read_number(reader, word, "prefix length", width, &length))
			return false;
		*host_bits = length == width ? 0 : all >> length;
		return true;
	}
	if (!read_address(reader, word, &mask))
		return false;
	*host_bits = all & ~mask.low;
	if (mask.kind == kind && !(*host_bits & (*host_bits + 1)))
		return true;
	return reader_fail(
		reader, word.text,
		mask.low & (mask.low + 1)
			? "a netmask is ones and then zeros, like 255.255.240.0"
			: "this looks like a wildcard mask; invert it, or give a prefix length",
		"'%.*s' is not a netmask", WORD(word));
}

/* Whoever names all of ::ffff:0:0/96 means the IPv6 packets that carry such addresses. */
static bool is_mapped(struct range range)
{
	return range.kind == RANGE_IPV6 && range.low >> 32 == 0xffff &&
	       range.high >> 32 == 0xffff && range.high - range.low != UINT32_MAX;
}

static void warn_if_mapped(struct reader *reader, struct word word, struct range range)
{
	if (is_mapped(range))
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place, MAPPED_WARNING,
			    WORD(word));
}

bool address_warning(const char *text, struct range range, char warning[ADDRESS_WARNING_SIZE])
{
	struct word word = {text, strlen(text), false};
	bool ipv4 = range.kind == RANGE_IPV4;
	char first[INET6_ADDRSTRLEN];
	uint8_t bytes[16];

	if (is_mapped(range))
		return snprintf(warning, ADDRESS_WARNING_SIZE, MAPPED_WARNING, WORD(word)) > 0;
	snprintf(first, sizeof first, "%.*s", (int)strcspn(text, "/"), text);
	return inet_pton(ipv4 ? AF_INET : AF_INET6, first, bytes) == 1 &&
	       join_bytes(bytes, ipv4 ? 4 : 16) != range.low &&
	       snprintf(warning, ADDRESS_WARNING_SIZE, HOST_BITS_WARNING, WORD(word)) > 0;
}

bool read_address_range(struct reader *reader, struct word first, struct word second,
			struct range *range)
{
	struct range last;

	if (!read_address(reader, first, range) || !read_address(reader, second, &last))
		return false;
	if (last.kind != range->kind)
		return reader_fail(reader, second.text, "both ends must be of one family",
				   "the range mixes IPv4 and IPv6");
	range->high = last.low;
	warn_if_mapped(reader, first, *range);
	return range->low <= range->high ||
	       reader_fail(reader, first.text, "put the lower address first",
			   "the range ends before it starts");
}

bool read_addresses(struct reader *reader, struct word word, struct range *range)
{
	struct word rest = word, first;
	field_value host_bits = 0;

	if (word_split(&rest, '-', &first))
		return read_address_range(reader, first, rest, range);
	rest = word;
	bool has_length = word_split(&rest, '/', &first);

	if (!read_address(reader, first, range) ||
	    (has_length && !read_prefix_length(reader, rest, range->kind, &host_bits)))
		return false;
	if (range->low & host_bits)
		policy_warn(reader->policy, WARNING_STYLE, reader->cursor.place, HOST_BITS_WARNING,
			    WORD(word));
	range->low &= ~host_bits;
	range->high |= host_bits;
	warn_if_mapped(reader, word, *range);
	return true;
}
