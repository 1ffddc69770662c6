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

void change_example(const struct change *change, struct header *header)
{
	*header = (struct header){.family = change->space->family};
	for (enum field field = 0; field < (enum field)PACKET_AXES; field++)
		header_set(header, field, change->example[field]);
	for (unsigned axis = PACKET_AXES; axis < change->space->axes; axis++) {
		const struct extra_axis *extra = &change->space->extras[axis];

		if (extra->mask && change->region[axis] != change->space->whole[axis])
			header->context[extra->field] =
				(header->context[extra->field] & ~extra->mask) |
				change->example[axis];
	}
}

static void print_verdict(FILE *out, const struct change *change, enum version version)
{
	struct verdict verdict = change->verdicts[version];

	if (change->effect) {
		fputs(verdict.action == ACTION_FORWARD ? change->effect : "nothing", out);
		return;
	}
	if (change->example[FIELD_FRAGMENT] &&
	    !(verdict.action == ACTION_DROP && verdict.flags & VERDICT_FRAGMENT_RULE)) {
		fputs("as the first fragment", out);
	} else if (verdict.action == ACTION_FORWARD_OUT) {
		fputs("forward out ", out);
		spell_name(out, intern_get(change->ports, verdict.target));
	} else if (verdict.action == ACTION_QUEUE) {
		fputs("queue ", out);
		spell_name(out, change->policies[version]->classes.items[verdict.target].name);
	} else {
		fputs(verdict.action == ACTION_DROP ? "drop" : "forward", out);
	}
	char *effects = step_effects(
		change->policies[version],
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

static void print_port_names(FILE *out, const struct change *change, side values)
{
	for (size_t i = 0; i < values->count; i++) {
		for (uint32_t port = values->at[i].low; port <= values->at[i].high; port++) {
			fputs(port > values->at[0].low ? "," : "", out);
			spell_name(out, intern_get(change->ports, port));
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

static void print_side(FILE *out, const struct change *change, enum field field)
{
	struct space *space = change->space;
	side values = change->region[field];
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
		print_port_names(out, change, values);
		return;
	}
	if (field_rows[field].form == FORM_BITS &&
	    spell_bits(out, field, values->at, values->count))
		return;
	if (field == FIELD_ICMP)
		family = spans_hold(change->region[FIELD_PROTO], IPPROTO_ICMP) ? FAMILY_IPV4
									       : FAMILY_IPV6;
	for (size_t i = 0; i < values->count && i < LISTED_INTERVALS; i++) {
		fputs(i ? "," : "", out);
		spell_interval(out, field, family, values->at[i]);
	}
	if (values->count > LISTED_INTERVALS)
		fprintf(out, ",... (%zu ranges)", values->count);
}

static bool narrows(const struct change *change, unsigned axis)
{
	bool is_port = axis == FIELD_SRC_PORT || axis == FIELD_DST_PORT;

	return !spans_equal(change->region[axis], change->space->whole[axis]) &&
	       !(is_port && !spans_hold(change->region[FIELD_PORTLESS], 0));
}

static void print_region(FILE *out, const struct change *change)
{
	fputs(change->space->family == FAMILY_IPV4 ? "ipv4" : "ipv6", out);
	for (enum field i = 0, field; (field = spell_order(i)) != FIELD_FRAGMENT; i++) {
		if (narrows(change, field))
			print_side(out, change, field);
		else if ((field == FIELD_SRC && narrows(change, FIELD_SRC_PORT)) ||
			 (field == FIELD_DST && narrows(change, FIELD_DST_PORT)))
			fprintf(out, " %s any", spell_keyword(field));
	}
	if (change->example[FIELD_FRAGMENT])
		fputs(" fragment", out);
}

static void print_example(FILE *out, const struct change *change)
{
	struct header header;
	field_set fields = 0;

	change_example(change, &header);
	for (enum field field = KEY_FIELDS; field < (enum field)PACKET_AXES; field++) {
		field_value usual = field == FIELD_TCP_FLAGS ? TH_SYN
				    : field == FIELD_STATE   ? STATE_NEW
							     : field_rows[field].usual;

		if (header.context[field] != usual ||
		    (field != FIELD_FRAGMENT && narrows(change, field)))
			fields |= FIELD_BIT(field);
	}
	print_header(out, &header, change->ports, fields);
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

void change_print(FILE *out, const struct change *change)
{
	print_verdict(out, change, OLD);
	fputs(" -> ", out);
	print_verdict(out, change, NEW);
	fputs(": ", out);
	print_region(out, change);
	for (enum version version = 0; version < VERSIONS; version++) {
		if (!change->earlier[version].count)
			continue;
		fputs("\n  unless   decided by ", out);
		spell_culprits(out, change->policies[version], &change->earlier[version]);
	}
	for (unsigned axis = PACKET_AXES; axis < change->space->axes; axis++) {
		if (!narrows(change, axis))
			continue;
		fputs("\n  while    ", out);
		print_extra(out, &change->space->extras[axis], change->example[axis]);
	}
	if (change->hook != HOOK_FORWARD)
		fprintf(out, "\n  hook     %s", name_of(hook_names, change->hook, change->hook));
	for (enum version version = 0; version < VERSIONS; version++) {
		fputs(version == OLD ? "\n  old      " : "\n  new      ", out);
		print_rule(out, change->policies[version], change->verdicts[version].rule);
	}
	fputs("\n  example  ", out);
	print_example(out, change);
	fputc('\n', out);
}
