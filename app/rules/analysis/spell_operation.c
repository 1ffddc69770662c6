/* Writes operations, as their rows in the table of actions say. */
#include <inttypes.h>
#include <stdlib.h>

#include "rules/analysis/spell.h"
#include "rules/formats/native/native.h"
#include "rules/formats/values.h"

static void spell_field(FILE *out, enum field field)
{
	const char *name = name_of(selector_names, field, field);

	fputs(name ? name : field_rows[field].keyword, out);
}

static void spell_selector(FILE *out, const struct selector *selector)
{
	for (unsigned i = 0; i < selector->count; i++) {
		const uint8_t *host_bits = selector->host_bits[i];

		fputs(i ? "," : "", out);
		spell_field(out, selector->fields[i]);
		if (host_bits[FAMILY_IPV4] || host_bits[FAMILY_IPV6])
			fprintf(out, "/%u/%u", 32 - host_bits[FAMILY_IPV4],
				128 - host_bits[FAMILY_IPV6]);
	}
}

void spell_time(FILE *out, uint32_t seconds, bool as_unit)
{
	const struct time_unit *unit = time_units;

	while (seconds && unit[1].seconds && seconds % unit[1].seconds == 0)
		unit++;
	if (!as_unit || seconds != unit->seconds)
		fprintf(out, "%u", seconds / unit->seconds);
	fputs(unit->short_name, out);
}

static void spell_rate(FILE *out, const struct rate *rate)
{
	const char *unit = rate->bits ? "bit" : "";

	fprintf(out, "%" PRIu64 "%s/", rate->amount, unit);
	spell_time(out, rate->seconds, true);
	fprintf(out, " burst %" PRIu64 "%s", rate->burst, unit);
}

static void spell_pool(FILE *out, const struct pool_range *pool)
{
	bool brackets = pool->has_addresses && pool->has_ports && pool->family == FAMILY_IPV6;

	fputs(brackets ? "[" : "", out);
	if (pool->has_addresses)
		print_addresses(out, pool->family, (struct interval){pool->low, pool->high});
	fputs(brackets ? "]" : "", out);
	if (pool->has_ports)
		fprintf(out, ":%u", pool->low_port);
	if (pool->has_ports && pool->high_port > pool->low_port)
		fprintf(out, "-%u", pool->high_port);
}

static void spell_assignment(FILE *out, const struct operation *operation)
{
	enum field field = operation->assign.field;

	spell_field(out, field);
	fputc(' ', out);
	spell_interval(out, field, FAMILY_IPV4,
		       (struct interval){operation->assign.value, operation->assign.value});
	if (~operation->assign.clear & field_rows[field].max)
		fprintf(out, "/%#x", operation->assign.clear);
	if (!operation->assign.source)
		return;
	fputs(" xor ", out);
	spell_field(out, operation->assign.source);
	if (operation->assign.source_mask != UINT32_MAX)
		fprintf(out, "/%#x", operation->assign.source_mask);
}

static bool is_default(const struct argument *argument, const void *member)
{
	const struct pool_range *pool = member;

	if (argument->form == ARGUMENT_POOL)
		return !pool->has_addresses && !pool->has_ports;
	if (argument->form == ARGUMENT_SELECTOR)
		return !((const struct selector *)member)->count;
	return argument->form == ARGUMENT_SWITCH ? !*(const bool *)member
						 : !*(const uint32_t *)member;
}

static void spell_argument(FILE *out, const struct policy *policy, const struct argument *argument,
			   const struct operation *operation)
{
	const void *member = (const char *)operation + argument->offset;
	const uint32_t *number = member;

	if (argument->form == ARGUMENT_TIME) {
		spell_time(out, *number, false);
	} else if (argument->form == ARGUMENT_STRING) {
		spell_name(out, policy_string(policy, *number));
	} else if (argument->form == ARGUMENT_SET) {
		fputc('@', out);
		spell_name(out, policy->sets.items[*number].addresses.name);
	} else if (argument->form == ARGUMENT_ASSIGNMENT) {
		spell_assignment(out, operation);
	} else if (argument->form == ARGUMENT_BYTES) {
		fprintf(out, "%" PRIu64, *(const uint64_t *)member);
	} else if (argument->form == ARGUMENT_RATE) {
		spell_rate(out, member);
	} else if (argument->form == ARGUMENT_SELECTOR) {
		spell_selector(out, member);
	} else if (argument->form == ARGUMENT_POOL) {
		spell_pool(out, member);
	} else if (argument->names && name_of(argument->names, *number, *number)) {
		fputs(name_of(argument->names, *number, *number), out);
	} else {
		fprintf(out, "%u", *number);
	}
}

void spell_operation(FILE *out, const struct policy *policy, const struct operation *operation)
{
	const struct action_row *row = &action_rows[operation->kind];
	bool joined = row->keyword[strlen(row->keyword) - 1] == '-';

	fprintf(out, "%s%s", operation->negated ? "not " : "", row->keyword);
	for (const struct argument *argument = row->arguments;
	     argument < row->arguments + MAX_ARGUMENTS && argument->offset; argument++) {
		if (argument->keyword &&
		    is_default(argument, (const char *)operation + argument->offset))
			continue;
		if (argument->keyword)
			fprintf(out, " %s", argument->keyword);
		if (argument->form == ARGUMENT_SWITCH)
			continue;
		fputs(joined && argument == row->arguments ? "" : " ", out);
		spell_argument(out, policy, argument, operation);
	}
}

char *operations_text(const struct policy *policy, const struct operation *operations, size_t count,
		      bool effects_only)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	for (size_t i = 0; out && i < count; i++) {
		unsigned traits = operation_traits(&operations[i]);

		if (effects_only && traits & TRAIT_TEST && !(traits & TRAIT_LEADS))
			continue;
		fputs(ftell(out) ? " " : "", out);
		spell_operation(out, policy, &operations[i]);
	}
	if (out && !fclose(out))
		return text;
	free(text);
	return NULL;
}
