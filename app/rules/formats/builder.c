/* The calls with which a reader adds rules, chains and sets. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "rules/formats/tuple_sets.h"
#include "rules/model/intervals.h"

enum {
	MAX_MASK_HOLES = 20,
	MAX_OPERATIONS = 64,
	MAX_BASE_CHAINS = 1024,
	MAX_RANGES = 64000000,
};

static bool add_name(struct reader *reader, struct intern *names, struct word word,
		     uint32_t *number)
{
	uint32_t string;

	if (word.quoted) {
		if (!reader_string(reader, word, &string))
			return false;
		word.text = policy_string(reader->policy, string);
		word.length = strlen(word.text);
	}
	if (!word.length)
		return reader_fail(reader, word.text, "a name has at least one character",
				   "the name is empty");
	*number = intern_add(names, word.text, word.length);
	return *number != INTERN_NONE || reader_no_memory(reader);
}

bool reader_chain(struct reader *reader, struct word name, uint32_t *chain)
{
	struct policy *policy = reader->policy;

	if (!vector_reserve(&policy->chains, 1))
		return reader_no_memory(reader);
	if (!add_name(reader, &policy->chain_names, name, chain))
		return false;
	if (*chain == policy->chains.count)
		policy->chains.items[policy->chains.count++] =
			(struct chain){.name = intern_get(&policy->chain_names, *chain),
				       .place = reader->cursor.place};
	return true;
}

bool reader_set(struct reader *reader, struct word name, uint32_t *set)
{
	struct policy *policy = reader->policy;

	if (!vector_reserve(&policy->sets, 1))
		return reader_no_memory(reader);
	if (!add_name(reader, &policy->set_names, name, set))
		return false;
	if (*set == policy->sets.count)
		policy->sets.items[policy->sets.count++] =
			(struct set){.addresses.name = intern_get(&policy->set_names, *set),
				     .place = reader->cursor.place};
	return true;
}

bool reader_class(struct reader *reader, struct word name, uint32_t *class)
{
	struct policy *policy = reader->policy;

	if (!vector_reserve(&policy->classes, 1))
		return reader_no_memory(reader);
	if (!add_name(reader, &policy->class_names, name, class))
		return false;
	if (*class == policy->classes.count)
		policy->classes.items[policy->classes.count++] =
			(struct queue_class){.name = intern_get(&policy->class_names, *class)};
	return true;
}

static bool refuse(struct reader *reader, const char *hint, const char *what, unsigned limit)
{
	reader_fail(reader, NULL, hint, "over the limit of %u %s", limit, what);
	reader->stopped = true;
	return false;
}

bool reader_add_to_set(struct reader *reader, uint32_t set, struct range addresses)
{
	struct policy *policy = reader->policy;

	if (++policy->set_entries > MAX_SET_ENTRIES)
		return refuse(reader, "merge neighbouring addresses into prefixes",
			      "entries in sets", MAX_SET_ENTRIES);
	return address_set_add(&policy->sets.items[set].addresses, (enum family)addresses.kind,
			       (struct interval){addresses.low, addresses.high}) ||
	       reader_no_memory(reader);
}

void rule_begin(struct reader *reader, uint32_t chain)
{
	struct policy *policy = reader->policy;

	if (reader->rule_open) {
		policy->terms.count = reader->first_term;
		policy->ranges.count = reader->first_range;
		policy->operations.count = reader->first_operation;
	}
	reader->rule_open = true;
	reader->first_term = policy->terms.count;
	reader->first_range = policy->ranges.count;
	reader->first_operation = policy->operations.count;
	reader->rule = (struct rule){.place = reader->cursor.place,
				     .chain = chain,
				     .first_operation = policy->operations.count,
				     .verb = VERB_CONTINUE,
				     .families = BOTH_FAMILIES};
}

bool rule_add_term(struct reader *reader, enum field field, bool negated)
{
	struct policy *policy = reader->policy;

	if (policy->terms.count - reader->first_term == UINT8_MAX)
		return reader_fail(reader, reader->cursor.at, "put the values in one list",
				   "a rule is over the limit of %d matches", UINT8_MAX);
	return vector_push(&policy->terms,
			   (struct term){field, negated, .first_range = policy->ranges.count}) ||
	       reader_no_memory(reader);
}

bool rule_add_range(struct reader *reader, struct range range)
{
	struct policy *policy = reader->policy;

	if (policy->ranges.count == MAX_RANGES)
		return refuse(reader, "put long lists of addresses in sets", "values in rules",
			      MAX_RANGES);
	policy->terms.items[policy->terms.count - 1].range_count++;
	return vector_push(&policy->ranges, range) || reader_no_memory(reader);
}

bool rule_add_numbers(struct reader *reader, uint64_t low, uint64_t high)
{
	return rule_add_range(reader, (struct range){low, high, RANGE_NUMBER});
}

bool rule_add_port_name(struct reader *reader, struct word pattern)
{
	uint32_t string;

	return reader_string(reader, pattern, &string) &&
	       rule_add_range(reader, (struct range){string, string, RANGE_PORT_NAME});
}

bool rule_add_masked(struct reader *reader, enum range_kind kind, field_value value,
		     field_value mask)
{
	struct term *term = &reader->policy->terms.items[reader->policy->terms.count - 1];
	field_value all = field_max(term->field, kind == RANGE_IPV4 ? FAMILY_IPV4 : FAMILY_IPV6);
	field_value free_bits = all & ~mask;
	/* The free bits below the mask make a range. Each one above them doubles the ranges. */
	field_value span = free_bits & ~(free_bits + 1), holes = free_bits & ~span, choice = 0;

	if (field_rows[term->field].form == FORM_MARK && holes) {
		term->mask = mask;
		return rule_add_numbers(reader, value & mask, value & mask);
	}
	if (__builtin_popcountll((uint64_t)holes) + __builtin_popcountll((uint64_t)(holes >> 64)) >
	    MAX_MASK_HOLES) {
		term->negated = false;
		return rule_add_range(reader, (struct range){0, all, kind}) &&
		       rule_mark_unsupported(reader, "a mask that makes over a million ranges");
	}
	do {
		field_value low = (value & mask & all) | choice;

		if (!rule_add_range(reader, (struct range){low, low | span, kind}))
			return false;
		choice = (choice - holes) & holes;
	} while (choice);
	return true;
}

bool rule_add_operation(struct reader *reader, const struct operation *operation)
{
	if (listed_fits_term(reader, operation))
		return rule_add_listed(reader, operation->set, &operation->per, operation->negated);
	if (reader->rule.operation_count == MAX_OPERATIONS)
		return reader_fail(reader, reader->cursor.at, "spread them over a chain",
				   "a rule is over the limit of %d operations", MAX_OPERATIONS);
	reader->rule.operation_count++;
	return vector_push(&reader->policy->operations, *operation) || reader_no_memory(reader);
}

bool reader_add_base(struct reader *reader, struct base_chain base)
{
	if (reader->policy->bases.count == MAX_BASE_CHAINS)
		return refuse(reader, "jump to chains from one base chain", "base chains",
			      MAX_BASE_CHAINS);
	return vector_push(&reader->policy->bases, base) || reader_no_memory(reader);
}

bool rule_mark_unsupported(struct reader *reader, const char *format, ...)
{
	const char *earlier = policy_string(reader->policy, reader->rule.unsupported);
	char text[512];
	int length = snprintf(text, sizeof text, "%.250s%s", earlier, *earlier ? ", " : "");
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text + length, sizeof text - length, format, arguments);
	va_end(arguments);
	const char *what = *text ? text : "a match";

	return reader_string(reader, (struct word){what, strlen(what), false},
			     &reader->rule.unsupported);
}

/* Whether the rule in the making is one box of one family. */
static bool find_box(const struct reader *reader, enum family *family,
		     struct interval box[KEY_FIELDS])
{
	const struct policy *policy = reader->policy;
	unsigned families = reader->rule.families, seen = 0;

	for (size_t i = reader->first_term; i < policy->terms.count; i++) {
		const struct term *term = &policy->terms.items[i];

		if (term->field >= KEY_FIELDS || term->negated || term->list ||
		    term->range_count != 1 || seen & FIELD_BIT(term->field))
			return false;
		const struct range *range = &policy->ranges.items[term->first_range];

		if (range->kind == RANGE_SET || range->low > range->high)
			return false;
		if (range->kind != RANGE_NUMBER)
			families &= FAMILY_BIT(range->kind);
		seen |= FIELD_BIT(term->field);
		box[term->field] = (struct interval){range->low, range->high};
	}
	*family = families == FAMILY_BIT(FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (!(seen & FIELD_BIT(field)))
			box[field] = (struct interval){0, field_max(field, *family)};
	return families == FAMILY_BIT(*family);
}

static bool commit(struct reader *reader)
{
	struct policy *policy = reader->policy;

	if (policy->rules.count == WEIR_MAX_BOXES)
		return refuse(reader, "a set holds addresses more cheaply than rules do", "rules",
			      WEIR_MAX_BOXES);
	reader->rule_open = false;
	return vector_push(&policy->rules, reader->rule) || reader_no_memory(reader);
}

bool rule_end_as_box(struct reader *reader, const struct weir_box *box)
{
	struct policy *policy = reader->policy;

	reader->rule.is_box = true;
	reader->rule.families = FAMILY_BIT(FAMILY_IPV4);
	reader->rule.first_term = policy->boxes.count;
	return vector_push(&policy->boxes, *box) ? commit(reader) : reader_no_memory(reader);
}

bool rule_end(struct reader *reader)
{
	struct policy *policy = reader->policy;
	struct interval box[KEY_FIELDS];
	enum family family;

	if (!find_box(reader, &family, box)) {
		reader->rule.first_term = reader->first_term;
		reader->rule.term_count = policy->terms.count - reader->first_term;
		return commit(reader);
	}
	policy->terms.count = reader->first_term;
	policy->ranges.count = reader->first_range;
	if (family == FAMILY_IPV4) {
		struct weir_box packed = box_pack(box);

		return rule_end_as_box(reader, &packed);
	}
	reader->rule.is_box = true;
	reader->rule.families = FAMILY_BIT(FAMILY_IPV6);
	reader->rule.first_term = policy->boxes6.count;
	return vector_push(&policy->boxes6, box_pack6(box)) ? commit(reader)
							    : reader_no_memory(reader);
}
