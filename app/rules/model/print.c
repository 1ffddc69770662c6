#include "rules/model/print.h"

#include <arpa/inet.h>

#include "packet/names.h"

void print_address(FILE *out, enum family family, field_value address)
{
	char text[INET6_ADDRSTRLEN], *start = text + sizeof text;
	uint8_t bytes[16];

	if (family == FAMILY_IPV6) {
		for (size_t i = sizeof bytes; i--; address >>= 8)
			bytes[i] = (uint8_t)address;
		fputs(inet_ntop(AF_INET6, bytes, text, sizeof text), out);
		return;
	}
	/* Lists have millions of these, and inet_ntop() goes through sprintf(). */
	for (unsigned part = 0; part < 4; part++, address >>= 8) {
		unsigned number = (uint8_t)address;

		*--start = part ? '.' : '\0';
		do
			*--start = (char)('0' + number % 10);
		while (number /= 10);
	}
	fputs(start, out);
}

void print_addresses(FILE *out, enum family family, struct interval addresses)
{
	field_value span = addresses.high - addresses.low;

	print_address(out, family, addresses.low);
	if (span & (span + 1) || addresses.low & span) {
		fputc('-', out);
		print_address(out, family, addresses.high);
	} else if (span) {
		fprintf(out, "/%d",
			(family == FAMILY_IPV4 ? 32 : 128) - __builtin_popcountll((uint64_t)span) -
				__builtin_popcountll((uint64_t)(span >> 64)));
	}
}

void print_mac(FILE *out, uint64_t mac)
{
	for (int shift = 40; shift >= 0; shift -= 8)
		fprintf(out, "%02x%s", (unsigned)(mac >> shift & 0xff), shift ? ":" : "");
}

void print_bits(FILE *out, enum field field, uint8_t bits)
{
	if (!bits)
		fputs("none", out);
	for (unsigned bit = 1; bit <= bits; bit *= 2)
		if (bits & bit)
			fprintf(out, "%s%s", bits & (bit - 1) ? "," : "",
				name_of(field_rows[field].names, bit, bit));
}

unsigned control_length(const char *text)
{
	const uint8_t *bytes = (const uint8_t *)text;

	if (bytes[0] == 0xc2 && bytes[1] >= 0x80 && bytes[1] < 0xa0)
		return 2;
	return (bytes[0] < ' ' && bytes[0] != '\t') || bytes[0] == 0x7f;
}

void print_escaped(FILE *out, const char *text)
{
	while (*text) {
		unsigned length = control_length(text);

		if (!length)
			fputc(*text++, out);
		while (length--)
			fprintf(out, "\\x%02x", (uint8_t)*text++);
	}
}
