/* Writes a change for a person: the verdicts, the two rules, the region and an example. */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>

#include "rules/analysis/compare.h"
#include "rules/analysis/spell.h"
#include "rules/formats/native/packet_text.h"
#include "rules/formats/values.h"

enum {
	LISTED_INTERVALS = 8
};

void difference_example(const struct difference *difference, struct header *header)
{
	*header = (struct header){.family = difference->space->family};
	for (enum field field = 0; field < (enum field)PACKET_AXES; field++)
		header_set(header, field, difference->example[field]);
	for (unsigned axis = PACKET_AXES; axis < difference->space->axes; axis++) {
		const struct extra_axis *extra = &difference->space->extras[axis];

		if (extra->mask && difference->region[axis] != difference->space->whole[axis])
			header->context[extra->field] =
				(header->context[extra->field] & ~extra->mask) |
				difference->example[axis];
	}
}

static void print_verdict(FILE *out, const struct difference *difference, enum version version)
{
	struct verdict verdict = difference->verdicts[version];

	if (difference->effect) {
		fputs(verdict.action == ACTION_FORWARD ? difference->effect : "nothing", out);
		return;
	}
	if (difference->example[FIELD_FRAGMENT] &&
	    !(verdict.action == ACTION_DROP && verdict.flags & VERDICT_FRAGMENT_RULE)) {
		fputs("as the first fragment", out);
	} else if (verdict.action == ACTION_FORWARD_OUT) {
		fputs("forward out ", out);
		spell_name(out, intern_get(difference->ports, verdict.target));
	} else if (verdict.action == ACTION_QUEUE) {
		fputs("queue ", out);
		spell_name(out, difference->policies[version]->classes.items[verdict.target].name);
	} else {
		fputs(verdict.action == ACTION_DROP ? "drop" : "forward", out);
	}
	char *effects = step_effects(
		difference->policies[version],
		&(struct step){verdict, .operates = verdict.flags & VERDICT_UNSETTLED});

	if (effects && *effects)
		fprintf(out, " (%s)", effects);
	free(effects);
}

static void print_rule(FILE *out, const struct policy *policy, uint32_t rule)
{
	if (rule == RULE_DEFAULT) {
		fputs("default", out);
		return;
	}

	struct place place = policy->rules.items[rule].place;

	spell_place(out, policy, place);
	if (place.text) {
		fputs(": ", out);
		print_escaped(out, place.text + strspn(place.text, " \t"));
	}
}

static void print_port_names(FILE *out, const struct difference *difference, side values)
{
	for (size_t i = 0; i < values->count; i++) {
		for (uint32_t port = values->at[i].low; port <= values->at[i].high; port++) {
			fputs(port > values->at[0].low ? "," : "", out);
			spell_name(out, intern_get(difference->ports, port));
		}
	}
}

static bool print_set_name(FILE *out, const struct space *space, side values)
{
	for (size_t i = 0; i < space->sets.count; i++) {
		const struct named_side *set = &space->sets.items[i];

		if (set->values == values && set->set_name) {
			fputs(set->negated ? "not @" : "@", out);
			spell_name(out, set->set_name);
			return true;
		}
	}
	return false;
}

/* Whether it is clearer to list the values that are left out. */
static bool negate(enum field field, side values, side others)
{
	if (field_rows[field].form == FORM_BITS)
		return !spell_bits(NULL, field, values->at, values->count) &&
		       spell_bits(NULL, field, others->at, others->count);
	/* Port 0 stands for every port that no rule names. */
	if (field == FIELD_IN || field == FIELD_OUT)
		return values->at[0].low == 0;
	if (field == FIELD_ICMP)
		return spans_bounds(values).high == UINT16_MAX;
	if (field != FIELD_SRC && field != FIELD_DST && field != FIELD_SRC_MAC)
		return others->count < values->count;
	return others->count < values->count ||
	       (others->count == values->count &&
		spans_bounds(values).high - values->at[0].low >
			spans_bounds(others).high - others->at[0].low);
}

static void print_side(FILE *out, const struct difference *difference, enum field field)
{
	struct space *space = difference->space;
	side values = difference->region[field];
	side others = spans_subtract(&space->pool, space->whole[field], values);
	enum family family = space->family;

	fprintf(out, " %s ", spell_keyword(field));
	if (print_set_name(out, space, values))
		return;
	if (others->count && negate(field, values, others)) {
		fputs("not ", out);
		values = others;
	}
	if (field == FIELD_IN || field == FIELD_OUT) {
		print_port_names(out, difference, values);
		return;
	}
	if (field_rows[field].form == FORM_BITS &&
	    spell_bits(out, field, values->at, values->count))
		return;
	if (field == FIELD_ICMP)
		family = spans_hold(difference->region[FIELD_PROTO], IPPROTO_ICMP) ? FAMILY_IPV4
										   : FAMILY_IPV6;
	for (size_t i = 0; i < values->count && i < LISTED_INTERVALS; i++) {
		fputs(i ? "," : "", out);
		spell_interval(out, field, family, values->at[i]);
	}
	if (values->count > LISTED_INTERVALS)
		fprintf(out, ",... (%zu ranges)", values->count);
}

static bool narrows(const struct difference *difference, unsigned axis)
{
	bool is_port = axis == FIELD_SRC_PORT || axis == FIELD_DST_PORT;

	return !spans_equal(difference->region[axis], difference->space->whole[axis]) &&
	       !(is_port && !spans_hold(difference->region[FIELD_PORTLESS], 0));
}

static void print_region(FILE *out, const struct difference *difference)
{
	fputs(difference->space->family == FAMILY_IPV4 ? "ipv4" : "ipv6", out);
	for (enum field i = 0, field; (field = spell_order(i)) != FIELD_FRAGMENT; i++) {
		if (narrows(difference, field))
			print_side(out, difference, field);
		else if ((field == FIELD_SRC && narrows(difference, FIELD_SRC_PORT)) ||
			 (field == FIELD_DST && narrows(difference, FIELD_DST_PORT)))
			fprintf(out, " %s any", spell_keyword(field));
	}
	if (difference->example[FIELD_FRAGMENT])
		fputs(" fragment", out);
}

static void print_example(FILE *out, const struct difference *difference)
{
	struct header header;
	field_set fields = 0;

	difference_example(difference, &header);
	for (enum field field = KEY_FIELDS; field < (enum field)PACKET_AXES; field++) {
		field_value usual = field == FIELD_TCP_FLAGS ? TH_SYN
				    : field == FIELD_STATE   ? STATE_NEW
							     : field_rows[field].usual;

		if (header.context[field] != usual ||
		    (field != FIELD_FRAGMENT && narrows(difference, field)))
			fields |= FIELD_BIT(field);
	}
	print_header(out, &header, difference->ports, fields);
}

static void print_extra(FILE *out, const struct extra_axis *extra, uint32_t value)
{
	bool passes = !value == extra->passes_at_first;

	if (extra->mask)
		fprintf(out, "%s %#x/%#x, for one", field_rows[extra->field].keyword, value,
			extra->mask);
	else if (strncmp(extra->text, "limit ", 6) == 0)
		fprintf(out, "%s %s", extra->text, passes ? "has room" : "is spent");
	else
		fprintf(out, "%s%s", passes ? "" : "not ", extra->text);
}

void difference_print(FILE *out, const struct difference *difference)
{
	print_verdict(out, difference, OLD);
	fputs(" -> ", out);
	print_verdict(out, difference, NEW);
	fputs(": ", out);
	print_region(out, difference);
	for (enum version version = 0; version < VERSIONS; version++) {
		if (!difference->earlier[version].count)
			continue;
		fputs("\n  unless   decided by ", out);
		spell_culprits(out, difference->policies[version], &difference->earlier[version]);
	}
	for (unsigned axis = PACKET_AXES; axis < difference->space->axes; axis++) {
		if (!narrows(difference, axis))
			continue;
		fputs("\n  while    ", out);
		print_extra(out, &difference->space->extras[axis], difference->example[axis]);
	}
	if (difference->hook != HOOK_FORWARD)
		fprintf(out, "\n  hook     %s",
			name_of(hook_names, difference->hook, difference->hook));
	for (enum version version = 0; version < VERSIONS; version++) {
		fputs(version == OLD ? "\n  old      " : "\n  new      ", out);
		print_rule(out, difference->policies[version], difference->verdicts[version].rule);
	}
	fputs("\n  example  ", out);
	print_example(out, difference);
	fputc('\n', out);
}
