/* From a rule's terms to the regions that it matches. */
#include <stdlib.h>

#include "rules/compile/flattener.h"

enum {
	REGION_WORK = 32,
};

struct shaping {
	struct flattener *flattener;
	const struct range *ranges;
	interval_list values[KEY_FIELDS], term_values;
	/* Disjoint alternatives. */
	number_list conditions, choices;
};

/* Requires one of `choices`, which are disjoint. */
static bool require_any(struct shaping *shaping, const uint32_t *choices, size_t count)
{
	number_list *conditions = &shaping->conditions, next = {0};
	bool ok = true;

	for (size_t i = 0; i < conditions->count && ok && !shaping->flattener->failed; i++) {
		for (size_t j = 0; j < count && ok; j++) {
			uint32_t both =
				condition_and(shaping->flattener, conditions->items[i], choices[j]);

			ok = both == CONDITION_NEVER || vector_push(&next, both);
		}
	}
	free(conditions->items);
	*conditions = next;
	return ok;
}

static bool require(struct shaping *shaping, uint32_t condition)
{
	return require_any(shaping, &condition, 1);
}

/* Returns NO_INDEX when memory runs out. */
static uint32_t nameless_set(struct flattener *flattener, const interval_list *addresses)
{
	uint32_t identity[] = {flattener->family,
			       intern_add(&flattener->lists, addresses->items,
					  addresses->count * sizeof *addresses->items)};
	uint32_t number = intern_add(&flattener->nameless, identity, sizeof identity);

	if (identity[1] == INTERN_NONE || number == INTERN_NONE)
		return NO_INDEX;
	number += flattener->policy->sets.count;
	if (number < flattener->sets.count)
		return number;
	if (!vector_push(&flattener->sets, (struct address_set){0}))
		return NO_INDEX;
	for (size_t i = 0; i < addresses->count; i++)
		if (!address_set_add(&flattener->sets.items[number], flattener->family,
				     addresses->items[i]))
			return NO_INDEX;
	return number;
}

/* Adds the choice "in this set and in no earlier one". `outside` means in none so far. */
static bool add_set_choice(struct shaping *shaping, enum field field, uint32_t set,
			   uint32_t *outside)
{
	struct flattener *flattener = shaping->flattener;

	if (set == NO_INDEX)
		return false;
	uint32_t inside =
		condition_and(flattener, *outside, condition_equal(flattener, field, set, 1));

	*outside = condition_and(flattener, *outside, condition_equal(flattener, field, set, 0));
	return vector_push(&shaping->choices, inside);
}

static bool apply_sets(struct shaping *shaping, const struct term *term)
{
	const struct range *ranges = shaping->ranges + term->first_range;
	uint32_t outside = CONDITION_ALWAYS;

	shaping->choices.count = 0;
	for (size_t i = 0; i < term->range_count; i++)
		if (ranges[i].kind == RANGE_SET &&
		    !add_set_choice(shaping, term->field, ranges[i].low, &outside))
			return false;
	if (shaping->term_values.count &&
	    !add_set_choice(shaping, term->field,
			    nameless_set(shaping->flattener, &shaping->term_values), &outside))
		return false;
	return term->negated ? require(shaping, outside)
			     : require_any(shaping, shaping->choices.items, shaping->choices.count);
}

static bool apply_term(struct shaping *shaping, const struct term *term)
{
	struct flattener *flattener = shaping->flattener;
	const struct range *range = shaping->ranges + term->first_range;
	interval_list *values = &shaping->term_values;
	enum field field = term->field;
	bool has_sets = false;

	values->count = 0;
	if (field == FIELD_IN || field == FIELD_OUT)
		ports_of_term(flattener, term, shaping->ranges, values);
	for (size_t i = 0; i < term->range_count; i++, range++) {
		has_sets |= range->kind == RANGE_SET;
		if ((range->kind == RANGE_NUMBER ||
		     range->kind == (enum range_kind)flattener->family) &&
		    !vector_push(values, (struct interval){range->low, range->high}))
			return false;
	}
	intervals_normalise(values);
	if (has_sets || (field <= FIELD_DST && values->count > MAX_SPELT_OUT))
		return apply_sets(shaping, term);
	if (term->negated &&
	    !intervals_complement(values, field < KEY_FIELDS
						  ? field_max(field, flattener->family)
						  : program_test_max(flattener->program, field)))
		return false;
	if (field < KEY_FIELDS)
		return intervals_intersect(&shaping->values[field], values->items, values->count);
	if (flattener->fragments && (field == FIELD_TCP_FLAGS || field == FIELD_ICMP) &&
	    !require(shaping, condition_equal(flattener, FIELD_FRAGMENT, 0, 0)))
		return false;
	return require(shaping,
		       condition_of(flattener, field, term->mask, values->items, values->count));
}

static bool store_list(struct flattener *flattener, const void *items, size_t size,
		       uint32_t *number)
{
	*number = intern_add(&flattener->lists, items, size);
	return *number != INTERN_NONE;
}

static bool make_shape(struct flattener *flattener, const struct rule *rule,
		       struct rule_shape *shape)
{
	struct shaping shaping = {.flattener = flattener};
	struct rule_terms terms;
	bool ok = vector_push(&shaping.conditions, CONDITION_ALWAYS);

	policy_terms(flattener->policy, rule, &terms);
	shaping.ranges = terms.ranges;
	for (enum field field = 0; field < KEY_FIELDS && ok; field++)
		ok = vector_push(&shaping.values[field],
				 (struct interval){0, field_max(field, flattener->family)});
	for (size_t i = 0; i < terms.count && ok; i++)
		ok = flattener->unknown & FIELD_BIT(terms.terms[i].field) ||
		     apply_term(&shaping, &terms.terms[i]);
	for (enum field field = 0; field < KEY_FIELDS; field++) {
		interval_list *values = &shaping.values[field];

		ok = ok && store_list(flattener, values->items,
				      values->count * sizeof *values->items, &shape->values[field]);
		free(values->items);
	}
	ok = ok && store_list(flattener, shaping.conditions.items,
			      shaping.conditions.count * sizeof(uint32_t), &shape->conditions);
	free(shaping.term_values.items);
	free(shaping.conditions.items);
	free(shaping.choices.items);
	shape->known = true;
	return (ok || flattener_no_memory(flattener)) && !flattener->failed;
}

/* A packet without ports has 0 for both, so only a box that holds that pair needs the test. */
static bool would_catch_portless(const struct flattener *flattener, const struct interval *box)
{
	struct interval src = box[FIELD_SRC_PORT], dst = box[FIELD_DST_PORT];
	struct interval proto = box[FIELD_PROTO];

	return !src.low && !dst.low && (src.high < UINT16_MAX || dst.high < UINT16_MAX) &&
	       (flattener->fragments || proto.low != proto.high || !protocol_has_ports(proto.low));
}

static void add_region(struct flattener *flattener, struct region region,
		       const struct region *within, region_list *regions)
{
	if (would_catch_portless(flattener, region.box))
		region.condition = condition_and(flattener, region.condition,
						 condition_equal(flattener, FIELD_PORTLESS, 0, 0));
	if (flattener_charge(flattener, REGION_WORK, regions->count * sizeof region) &&
	    region_narrow(flattener, &region, within) && !vector_push(regions, region))
		flattener_no_memory(flattener);
}

static void combine(struct flattener *flattener, const struct rule_shape *shape, enum field field,
		    struct region *region, const struct region *within, region_list *regions)
{
	uint32_t list = field < KEY_FIELDS ? shape->values[field] : shape->conditions;
	size_t size = intern_size(&flattener->lists, list);
	const struct interval *values = intern_get(&flattener->lists, list);
	const uint32_t *conditions = intern_get(&flattener->lists, list);

	if (field == KEY_FIELDS) {
		for (size_t i = 0; i < size / sizeof *conditions; i++) {
			region->condition = conditions[i];
			add_region(flattener, *region, within, regions);
		}
		return;
	}
	for (size_t i = 0; i < size / sizeof *values && flattener_charge(flattener, 2, 0); i++) {
		struct interval common = interval_common(values[i], within->box[field]);

		region->box[field] = values[i];
		if (common.low <= common.high)
			combine(flattener, shape, field + 1, region, within, regions);
	}
}

/* The product of the lists' lengths, as far as it matters. */
static double count_regions(const struct flattener *flattener, const struct rule_shape *shape)
{
	size_t conditions = intern_size(&flattener->lists, shape->conditions) / sizeof(uint32_t);
	double count = (double)conditions;

	for (enum field field = 0; field < KEY_FIELDS; field++) {
		size_t values = intern_size(&flattener->lists, shape->values[field]) /
				sizeof(struct interval);

		count *= (double)values;
	}
	return count;
}

void rule_regions(struct flattener *flattener, const struct region *within, bool called,
		  region_list *regions)
{
	const struct rule *rule = &flattener->policy->rules.items[flattener->rule];
	struct rule_shape own = {0}, *shape = called ? &flattener->shapes[flattener->rule] : &own;
	struct region region;

	if (rule->is_box) {
		policy_box(flattener->policy, rule, region.box);
		region.condition = CONDITION_ALWAYS;
		add_region(flattener, region, within, regions);
	} else if (shape->known || make_shape(flattener, rule, shape)) {
		if (count_regions(flattener, shape) > WEIR_MAX_BOXES)
			flattener_refuse(flattener, "16 million boxes");
		combine(flattener, shape, 0, &region, within, regions);
	}
}
