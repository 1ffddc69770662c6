#include "rules/formats/tuple_sets.h"

enum {
	MAX_TERM_ELEMENTS = 1024,
};

bool reader_define_tuples(struct reader *reader, uint32_t set, const uint8_t *fields,
			  unsigned width)
{
	struct tuples **tuples = &reader->policy->sets.items[set].tuples;

	if (!tuples_can_have(fields, width))
		return reader_fail(reader, NULL, "at most two may be addresses or marks",
				   "a set cannot have these columns");
	tuples_release(*tuples);
	*tuples = tuples_new(fields, width);
	return *tuples || reader_no_memory(reader);
}

bool reader_add_tuple(struct reader *reader, uint32_t set, const struct range *values)
{
	struct tuples *tuples = reader->policy->sets.items[set].tuples;

	if (++reader->policy->set_entries > MAX_SET_ENTRIES) {
		reader_fail(reader, NULL, NULL, "over the limit of %d entries in sets",
			    MAX_SET_ENTRIES);
		reader->stopped = true;
		return false;
	}
	if (!vector_reserve(&tuples->values, tuples->width))
		return reader_no_memory(reader);
	for (unsigned i = 0; i < tuples->width; i++)
		tuples->values.items[tuples->values.count++] = values[i];
	return true;
}

bool listed_fits_term(const struct reader *reader, const struct operation *operation)
{
	if (operation->kind != OPERATION_LISTED || reader->rule.operation_count)
		return false;
	const struct tuples *tuples = reader->policy->sets.items[operation->set].tuples;

	return tuples && tuples->width == 1 && tuples->values.count <= MAX_TERM_ELEMENTS &&
	       tuples_fit(tuples, &operation->per);
}

bool rule_add_listed(struct reader *reader, uint32_t set, const struct selector *selector,
		     bool negated)
{
	struct operation test = {
		.kind = OPERATION_LISTED, .negated = negated, .set = set, .per = *selector};
	struct policy *policy = reader->policy;
	const struct tuples *tuples = policy->sets.items[set].tuples;

	if (tuples ? !listed_fits_term(reader, &test)
		   : selector->count != 1 || *selector->fields > FIELD_DST)
		return rule_add_operation(reader, &test);
	if (!rule_add_term(reader, *selector->fields, negated))
		return false;
	if (!tuples)
		return rule_add_range(reader, (struct range){set, set, RANGE_SET});
	policy->terms.items[policy->terms.count - 1].list = set + 1;
	for (size_t i = 0; i < tuples->values.count; i++)
		if (!rule_add_range(reader, tuples->values.items[i]))
			return false;
	return true;
}
