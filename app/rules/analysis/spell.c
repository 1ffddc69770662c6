#include "rules/analysis/spell.h"

#include <ctype.h>
#include <string.h>

#include "packet/names.h"
#include "rules/formats/values.h"

enum field spell_order(unsigned position)
{
	static const enum field first[] = {FIELD_IN,	    FIELD_OUT,	    FIELD_VLAN,
					   FIELD_SRC_MAC,   FIELD_PROTO,    FIELD_ICMP,
					   FIELD_TCP_FLAGS, FIELD_SRC,	    FIELD_SRC_PORT,
					   FIELD_DST,	    FIELD_DST_PORT, FIELD_STATE};
	field_set left = ALL_FIELDS & ~FIELD_BIT(FIELD_PORTLESS);

	for (size_t i = 0; i < sizeof first / sizeof *first; i++) {
		if (!position--)
			return first[i];
		left &= ~FIELD_BIT(first[i]);
	}
	while (position--)
		left &= left - 1;
	return left ? __builtin_ctzll(left) : FIELD_COUNT;
}

const char *spell_keyword(enum field field)
{
	return field == FIELD_SRC_PORT || field == FIELD_DST_PORT ? "port"
								  : field_rows[field].keyword;
}

static void spell_icmp(FILE *out, enum family family, unsigned low, unsigned high)
{
	for (unsigned value = low, last; value <= high; value = last + 1) {
		last = value % 256 == 0 && value + 255 <= high ? value + 255 : value;

		const char *name =
			name_of(family == FAMILY_IPV4 ? icmp_names : icmp6_names, value, last);

		fputs(value > low ? "," : "", out);
		if (name)
			fputs(name, out);
		else if (last > value)
			fprintf(out, "%u", value >> 8);
		else
			fprintf(out, "%u/%u", value >> 8, value & 0xff);
	}
}

void spell_interval(FILE *out, enum field field, enum family family, struct interval values)
{
	const struct field_row *row = &field_rows[field];
	unsigned low = values.low, high = values.high;

	if (field == FIELD_SRC || field == FIELD_DST) {
		print_addresses(out, family, values);
	} else if (row->form == FORM_MAC) {
		print_mac(out, values.low);
		if (values.high > values.low) {
			fputc('-', out);
			print_mac(out, values.high);
		}
	} else if (field == FIELD_ICMP) {
		spell_icmp(out, family, low, high);
	} else if (row->form == FORM_NAME) {
		for (unsigned value = low; value <= high; value++)
			fprintf(out, "%s%s", value > low ? "," : "",
				name_of(row->names, value, value));
	} else if (field >= FIELD_PROTO && row->names && name_of(row->names, low, high)) {
		fputs(name_of(row->names, low, high), out);
	} else {
		fprintf(out, row->form == FORM_MARK ? "%#x" : "%u", low);
		if (high > low)
			fprintf(out, row->form == FORM_MARK ? "-%#x" : "-%u", high);
	}
}

bool spell_bits(FILE *out, enum field field, const struct interval *values, size_t count)
{
	unsigned always = UINT8_MAX, ever = 0, members = 0;

	for (size_t i = 0; i < count; i++) {
		for (unsigned flags = values[i].low; flags <= values[i].high; flags++) {
			always &= flags;
			ever |= flags;
			members++;
		}
	}
	if (members != 1U << __builtin_popcount(ever & ~always))
		return false;
	if (out) {
		print_bits(out, field, always);
		fputc('/', out);
		print_bits(out, field, (always | ~ever) & field_rows[field].max);
	}
	return true;
}

void spell_string(FILE *out, const char *text)
{
	fputc('"', out);
	for (; *text; text++) {
		unsigned control = control_length(text);

		if (control > 1)
			fprintf(out, "\\x%02x", (uint8_t)*text++);
		if (control)
			fprintf(out, "\\x%02x", (uint8_t)*text);
		else
			fprintf(out, "%s%c", strchr("\"\\", *text) ? "\\" : "", *text);
	}
	fputc('"', out);
}

void spell_name(FILE *out, const char *name)
{
	bool plain = *name && strcasecmp(name, "not") != 0 && strcasecmp(name, "any") != 0;

	for (const char *c = name; *c; c++)
		plain &= isalnum((unsigned char)*c) || strchr("_.-+", *c);
	if (plain)
		fputs(name, out);
	else
		spell_string(out, name);
}

void spell_place(FILE *out, const struct policy *policy, struct place place)
{
	print_escaped(out, policy_string(policy, place.file));
	if (place.line)
		fprintf(out, ":%u", place.line);
}

void spell_culprits(FILE *out, const struct policy *policy, const struct culprits *culprits)
{
	for (unsigned i = 0; i < culprits->count; i++) {
		if (i)
			fputs(i + 1 == culprits->count && !culprits->more ? " and " : ", ", out);
		spell_place(out, policy, policy->rules.items[culprits->rules[i]].place);
	}
	if (culprits->more)
		fputs(" and others", out);
}
