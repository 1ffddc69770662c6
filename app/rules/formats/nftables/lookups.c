/* Lookups: each becomes a term, a set of the policy, or a choice among its elements. */
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"
#include "rules/formats/tuple_sets.h"

enum {
	/* A longer list of tuples is looked up, and not spelt out as rules. */
	MAX_SPELT_TUPLES = 256,
};

static bool add_choice(struct translator *translator, struct choice choice, bool negated,
		       const struct operation *operation)
{
	struct rule_step step = {
		.type = DO_CHOICE, .negated = negated, .choice = malloc(sizeof choice)};

	if (!step.choice) {
		free(choice.own.values.items);
		return reader_no_memory(translator->reader);
	}
	*step.choice = choice;
	if (!choice.elements)
		step.choice->elements = &step.choice->own;
	if (operation)
		step.operation = *operation;
	return nft_add_step(translator, step);
}

bool nft_add_comparison(struct translator *translator, const struct operand *operand,
			const struct range *ranges, size_t count, bool negated)
{
	if (nft_fits_term(translator, operand, ranges, count, negated))
		return nft_add_test(translator, operand, ranges, count, negated);
	struct choice choice = {.operands = {1, {*operand}}};

	elements_shape(&choice.own, &choice.operands, MAP_NONE, 0);
	for (size_t i = 0; i < count; i++) {
		if (!vector_push(&choice.own.values, ranges[i])) {
			free(choice.own.values.items);
			return reader_no_memory(translator->reader);
		}
	}
	return add_choice(translator, choice, negated, NULL);
}

bool nft_can_list(const struct translator *translator, const struct operands *operands,
		  struct selector *selector)
{
	*selector = (struct selector){.count = operands->count};
	for (unsigned i = 0; i < operands->count; i++) {
		if (!nft_is_plain(translator, &operands->items[i]) ||
		    field_rows[operands->items[i].key.field].form == FORM_BITS ||
		    field_rows[operands->items[i].key.field].form == FORM_NAME)
			return false;
		selector->fields[i] = operands->items[i].key.field;
	}
	return tuples_can_have(selector->fields, selector->count);
}

static bool is_address(const struct selector *selector)
{
	return selector->count == 1 && selector->fields[0] <= FIELD_DST;
}

bool nft_define_set(struct translator *translator, const struct object *object, uint32_t *set)
{
	struct policy *policy = translator->reader->policy;
	char name[MAX_UNIQUE_NAME];

	if (!reader_set(translator->reader,
			nft_unique_name(translator, object, &policy->set_names, name), set))
		return false;
	policy->sets.items[*set].defined = true;
	policy->sets.items[*set].place = object->name.place;
	return true;
}

bool nft_fill_set(struct translator *translator, uint32_t set, const struct selector *selector,
		  const struct elements *elements)
{
	struct reader *reader = translator->reader;
	bool ok = is_address(selector) ||
		  reader_define_tuples(reader, set, selector->fields, selector->count);

	reader->cursor.place = translator->place;
	for (size_t i = 0; i < elements->values.count && ok; i += elements->columns)
		ok = is_address(selector)
			     ? reader_add_to_set(reader, set, elements->values.items[i])
			     : reader_add_tuple(reader, set, elements->values.items + i);
	return ok;
}

static bool add_listed(struct translator *translator, uint32_t set, const struct selector *selector,
		       bool negated)
{
	struct rule_step step = {.type = DO_LISTED,
				 .operation = {.kind = OPERATION_LISTED,
					       .negated = negated,
					       .set = set,
					       .per = *selector}};

	return nft_add_step(translator, step);
}

bool nft_add_members(struct translator *translator, const struct operands *operands,
		     const struct elements *members, bool negated)
{
	struct object nameless = *translator->visit.object;
	struct selector selector;
	uint32_t set;

	nft_can_list(translator, operands, &selector);
	if (is_address(&selector))
		return nft_add_test(translator, operands->items, members->values.items,
				    members->values.count, negated);
	nameless.name = (struct token){TOKEN_WORD, {"(list)", 6, false}, translator->place};
	return nft_define_set(translator, &nameless, &set) &&
	       nft_fill_set(translator, set, &selector, members) &&
	       add_listed(translator, set, &selector, negated);
}

static bool add_elements(struct translator *translator, struct choice choice, bool negated,
			 const struct operation *operation)
{
	const struct elements *elements = choice.elements ? choice.elements : &choice.own;
	bool is_set = choice.use == MAP_NONE && !elements->has_catch_all, ok;
	struct selector selector;

	if (elements->has_limits || nft_halted(translator))
		ok = nft_unsupported(translator, "an element with a limit of its own");
	else if (is_set && elements->keys == 1)
		ok = nft_add_comparison(translator, choice.operands.items, elements->values.items,
					elements->values.count, negated);
	else if (is_set && elements_count(elements) > MAX_SPELT_TUPLES &&
		 nft_can_list(translator, &choice.operands, &selector))
		ok = nft_add_members(translator, &choice.operands, elements, negated);
	else
		return add_choice(translator, choice, negated, operation);
	free(choice.own.values.items);
	return ok;
}

static bool look_up_named(struct translator *translator, struct choice choice, bool negated,
			  const struct operation *operation)
{
	struct named_set *named = nft_named_set(translator, choice.set);
	struct selector selector;

	if (!named)
		return false;
	if (named->has_limits)
		return nft_unsupported(translator, "a set with a limit for each element");
	if (named->written && choice.use != MAP_NONE)
		return nft_unsupported(translator, "a map that rules add to");
	if (named->written) {
		struct operation member = {.kind = OPERATION_MEMBER, .negated = negated};

		return nft_select(translator, &choice.operands, &member.per) &&
		       (nft_halted(translator) ||
			(nft_open_dynamic_set(translator, choice.set, &choice.operands, &member) &&
			 nft_add_operation(translator, member)));
	}
	if (!nft_load_elements(translator, choice.set, &choice.own))
		return false;
	choice.elements = named->elements;
	if (nft_halted(translator) || choice.use != MAP_NONE || named->elements->has_catch_all ||
	    named->elements->has_limits || !nft_can_list(translator, &choice.operands, &selector))
		return add_elements(translator, choice, negated, operation);
	if (named->index == NO_INDEX &&
	    (!nft_define_set(translator, choice.set, &named->index) ||
	     !nft_fill_set(translator, named->index, &selector, named->elements)))
		return false;
	return add_listed(translator, named->index, &selector, negated);
}

bool nft_read_lookup(struct translator *translator, const struct operands *operands, bool negated,
		     enum map_use use, enum value_type data, const struct operation *operation)
{
	struct choice choice = {.operands = *operands, .use = use};

	elements_shape(&choice.own, operands, use, data);
	if (token_is(translator->lexer->token, "@"))
		return nft_read_set_name(translator, &choice.set) &&
		       look_up_named(translator, choice, negated, operation);
	if (nft_read_elements(translator, &choice.own))
		return add_elements(translator, choice, negated, operation);
	free(choice.own.values.items);
	return false;
}
