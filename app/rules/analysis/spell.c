#include "rules/analysis/spell.h"

#include <ctype.h>
#include <string.h>

#include "packet/names.h"
#include "rules/formats/values.h"

const enum field spell_order[SPELT_FIELDS] = {
	FIELD_IN,	FIELD_OUT,	 FIELD_VLAN,	 FIELD_SRC_MAC,	 FIELD_PROTO,
	FIELD_ICMP,	FIELD_TCP_FLAGS, FIELD_SRC,	 FIELD_SRC_PORT, FIELD_DST,
	FIELD_DST_PORT, FIELD_STATE,	 FIELD_FRAGMENT,
};

const char *spell_keyword(enum field field)
{
	static const char *const keywords[FIELD_COUNT] = {
		[FIELD_SRC] = "from",	   [FIELD_DST] = "to",	    [FIELD_SRC_PORT] = "port",
		[FIELD_DST_PORT] = "port", [FIELD_PROTO] = "proto", [FIELD_IN] = "in",
		[FIELD_OUT] = "toward",	   [FIELD_VLAN] = "vlan",   [FIELD_TCP_FLAGS] = "flags",
		[FIELD_STATE] = "state",   [FIELD_SRC_MAC] = "mac", [FIELD_ICMP] = "type",
	};

	return keywords[field];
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
	unsigned low = values.low, high = values.high;

	if (field == FIELD_SRC || field == FIELD_DST) {
		print_addresses(out, family, values);
	} else if (field == FIELD_SRC_MAC) {
		print_mac(out, values.low);
		if (values.high > values.low) {
			fputc('-', out);
			print_mac(out, values.high);
		}
	} else if (field == FIELD_ICMP) {
		spell_icmp(out, family, low, high);
	} else if (field == FIELD_STATE) {
		for (unsigned state = low; state <= high; state++)
			fprintf(out, "%s%s", state > low ? "," : "",
				name_of(state_names, state, state));
	} else if (field == FIELD_PROTO && name_of(protocol_names, low, high)) {
		fputs(name_of(protocol_names, low, high), out);
	} else {
		fprintf(out, "%u", low);
		if (high > low)
			fprintf(out, "-%u", high);
	}
}

bool spell_flags(FILE *out, const struct interval *values, size_t count)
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
		print_tcp_flags(out, always);
		fputc('/', out);
		print_tcp_flags(out, always | ~ever);
	}
	return true;
}

void spell_limit(FILE *out, const struct limit *limit)
{
	const char *unit = limit->seconds == 1	    ? "s"
			   : limit->seconds == 60   ? "min"
			   : limit->seconds == 3600 ? "hour"
						    : "day";

	fprintf(out, "limit %u/%s burst %u", limit->packets, unit, limit->burst);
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
