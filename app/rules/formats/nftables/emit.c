/*
 * Writes the steps of a rule as rules of the model.
 *
 * The rule jumps to its generated chains, and so comes back from them by itself. But a `return` or
 * a `goto` in one of them has to leave the chain that the rule stands in. Then the rule uses goto
 * throughout, and the rules behind it move to a chain of their own, `rest`. That is a last resort,
 * as it gives the compiler many ways into `rest`.
 */
#include "rules/formats/nftables/translator.h"
#include "rules/formats/tuple_sets.h"

/* What a chain that a map's verdict calls could change before the next element is tried. */
#define CHANGING_FIELDS                                                               \
	(FIELD_BIT(FIELD_MARK) | FIELD_BIT(FIELD_FLOW_MARK) | FIELD_BIT(FIELD_PICK) | \
	 FIELD_BIT(FIELD_DSCP) | FIELD_BIT(FIELD_TTL) | FIELD_BIT(FIELD_ECN) |        \
	 FIELD_BIT(FIELD_ZONE))

enum {
	/* The most elements that stand in the rule's own chain, and values that each repeats. */
	MAX_REPEATED = 64,
};

struct emission {
	struct translator *translator;
	bool escapes;
	/* The elements that leave the chain stand in it, and the generated one has the others. */
	bool divided;
	/* NO_INDEX until it is needed. */
	uint32_t rest;
};

/* The steps from `first` up to `end`. */
struct span {
	size_t first, end;
};

static bool emit_from(struct emission *emission, uint32_t chain, size_t first);

static bool leaves_chain(enum verb verb)
{
	return verb == VERB_RETURN || verb == VERB_GOTO;
}

static bool is_pure(const struct rule_step *step)
{
	return step->type <= DO_UNSUPPORTED ||
	       (step->type == DO_OPERATION && (step->operation.kind == OPERATION_TUPLE ||
					       step->operation.kind == OPERATION_BITS ||
					       step->operation.kind == OPERATION_MEMBER));
}

static bool can_fail(const struct rule_step *step)
{
	return step->type != DO_LOG &&
	       (step->type != DO_OPERATION || operation_traits(&step->operation) & TRAIT_TEST);
}

/* As many steps as one rule of the model can take. */
static struct span one_rule(const struct translator *translator, size_t first)
{
	bool pure = true, logs = false;
	size_t end = first;

	for (; end < translator->steps.count; end++) {
		const struct rule_step *step = &translator->steps.items[end];

		if (step->type == DO_CHOICE || (step->type <= DO_UNSUPPORTED && !pure) ||
		    (logs && (step->type == DO_LOG || can_fail(step))))
			break;
		pure &= is_pure(step);
		logs |= step->type == DO_LOG;
	}
	return (struct span){first, end};
}

static void begin(struct translator *translator, uint32_t chain)
{
	struct reader *reader = translator->reader;

	reader->cursor.place = translator->place;
	rule_begin(reader, chain);
	reader->rule.families = table_families(translator->visit.object->family);
	reader->rule.name = chain == translator->chain ? translator->comment : 0;
	translator->closed = true;
}

static bool end(struct translator *translator, enum verb verb, uint32_t target)
{
	translator->reader->rule.verb = verb;
	translator->reader->rule.target = target;
	translator->closed &= verb != VERB_JUMP && verb != VERB_CONTINUE;
	return nft_spend(translator, 1) && rule_end(translator->reader);
}

static bool write_term(struct translator *translator, struct term term)
{
	struct reader *reader = translator->reader;

	if (!nft_spend(translator, term.range_count) ||
	    !rule_add_term(reader, term.field, term.negated))
		return false;
	reader->policy->terms.items[reader->policy->terms.count - 1].mask = term.mask;
	for (size_t i = 0; i < term.range_count; i++)
		if (!rule_add_range(reader, translator->ranges.items[term.first_range + i]))
			return false;
	return true;
}

/* The model wants it in the same rule as TCP flags or an ICMP type. */
static bool write_protocol(struct reader *reader, uint8_t protocol)
{
	const struct policy *policy = reader->policy;

	for (size_t i = reader->first_term; protocol && i < policy->terms.count; i++) {
		const struct term *term = &policy->terms.items[i];
		const struct range *range = policy->ranges.items + term->first_range;

		if (term->field == FIELD_PROTO && !term->negated && !term->list &&
		    term->range_count == 1 && range->low == protocol && range->high == protocol)
			return true;
	}
	return !protocol || (rule_add_term(reader, FIELD_PROTO, false) &&
			     rule_add_numbers(reader, protocol, protocol));
}

static bool write_steps(struct translator *translator, struct span span)
{
	struct reader *reader = translator->reader;
	bool ok = true;

	for (size_t i = span.first; i < span.end && ok; i++) {
		const struct rule_step *step = &translator->steps.items[i];
		const struct operation *operation = &step->operation;

		translator->closed &= !can_fail(step);
		if (step->type == DO_FAMILIES) {
			reader->rule.families &= step->number;
		} else if (step->type == DO_TERM) {
			ok = write_protocol(reader, step->number) &&
			     write_term(translator, step->term);
		} else if (step->type == DO_LISTED) {
			ok = rule_add_listed(reader, operation->set, &operation->per,
					     operation->negated);
		} else if (step->type == DO_UNSUPPORTED) {
			ok = rule_mark_unsupported(reader, "%s",
						   policy_string(reader->policy, step->number));
		} else if (step->type == DO_OPERATION) {
			ok = rule_add_operation(reader, operation);
		} else {
			reader->rule.log = true;
			reader->rule.log_prefix = step->number;
		}
	}
	return ok;
}

static bool end_with(struct translator *translator, struct rule_verdict verdict)
{
	uint32_t target = 0;

	return (!verdict.chain ||
		nft_reach(translator, verdict.chain, translator->visit.position, &target)) &&
	       end(translator, verdict.verb, target);
}

/* Ends an open rule in a generated chain with a verb that goes on behind the original rule. */
static bool end_leaving(struct emission *emission)
{
	if (!emission->escapes)
		return end(emission->translator, VERB_RETURN, 0);
	return (emission->rest != NO_INDEX ||
		nft_generate_chain(emission->translator, &emission->rest)) &&
	       end(emission->translator, VERB_GOTO, emission->rest);
}

static bool close_chain(struct emission *emission, uint32_t chain)
{
	if (!emission->escapes || emission->translator->closed)
		return true;
	begin(emission->translator, chain);
	emission->translator->reader->rule.name = 0;
	return end_leaving(emission);
}

/* Ends the rule of an element so that no later element is tried. */
static bool end_for_good(struct emission *emission, struct rule_verdict verdict)
{
	struct translator *translator = emission->translator;
	uint32_t hop;

	if (verdict.verb == VERB_CONTINUE)
		return end_leaving(emission);
	if (verdict.verb != VERB_JUMP)
		return end_with(translator, verdict);
	if (!emission->escapes)
		return end_with(translator, (struct rule_verdict){VERB_GOTO, verdict.chain});
	if (!nft_generate_chain(translator, &hop) || !end(translator, VERB_GOTO, hop))
		return false;
	begin(translator, hop);
	return end_with(translator, verdict) && close_chain(emission, hop);
}

static struct rule_verdict verdict_of(const struct translator *translator,
				      const struct choice *choice, const struct range *row)
{
	if (choice->use != MAP_VERDICT)
		return (struct rule_verdict){VERB_CONTINUE, NULL};
	row += choice->elements->keys;
	return (struct rule_verdict){
		row->low,
		row->high ? translator->script.objects.items[(size_t)row->high - 1] : NULL};
}

/* Writes the terms of an element or its group, and the operation with its data. May set `never`. */
static bool write_element(struct translator *translator, size_t index, const struct range *row,
			  const struct elements *group)
{
	const struct choice *choice = translator->steps.items[index].choice;
	struct operation operation = translator->steps.items[index].operation;
	size_t first = translator->steps.count, ranges = translator->ranges.count;
	bool ok = true;

	translator->families = table_families(translator->visit.object->family);
	translator->protocol = translator->unsupported = 0;
	translator->never = false;
	if (group)
		ok = nft_add_members(translator, &choice->operands, group, false);
	for (unsigned i = 0;
	     i < choice->operands.count && ok && !group && row->kind != RANGE_ABSENT; i++)
		ok = nft_add_test(translator, &choice->operands.items[i], row + i, 1, false);
	row += choice->operands.count;
	if (choice->use == MAP_VALUE)
		operation.assign.value = row->low;
	for (unsigned i = 0; choice->use >= MAP_POOL && i <= (choice->use == MAP_POOL); i++)
		nft_set_pool(&operation.nat.pool, row[i]);
	if (choice->use >= MAP_POOL && operation.nat.pool.has_addresses)
		ok = ok && nft_need(translator, FAMILY_BIT(operation.nat.pool.family), 0);
	if (translator->unsupported) {
		translator->steps.count = first;
		translator->never = false;
		ok = ok && nft_add_step(translator,
					(struct rule_step){.type = DO_UNSUPPORTED,
							   .number = translator->unsupported});
	}
	ok = ok && (choice->use <= MAP_VERDICT || nft_add_operation(translator, operation)) &&
	     (translator->never ||
	      write_steps(translator, (struct span){first, translator->steps.count}));
	translator->steps.count = first;
	translator->ranges.count = ranges;
	return ok;
}

/* Whether each element can have its own copy of what follows the choice. */
static bool can_repeat_rest(const struct translator *translator, size_t index)
{
	const struct choice *choice = translator->steps.items[index].choice;
	struct span rest = one_rule(translator, index + 1);

	for (size_t i = rest.first; i < rest.end; i++) {
		const struct rule_step *step = &translator->steps.items[i];

		if (can_fail(step) && (choice->use != MAP_NONE || !is_pure(step)))
			return false;
		if (step->type == DO_OPERATION && step->operation.kind == OPERATION_PICK)
			return false;
	}
	return rest.end == translator->steps.count &&
	       (rest.first == rest.end || translator->ranges.count <= MAX_REPEATED);
}

static bool may_overlap(const struct translator *translator, const struct range *a,
			const struct range *b, unsigned keys)
{
	const struct policy *policy = translator->reader->policy;

	for (; keys--; a++, b++)
		if ((a->low > b->high || b->low > a->high) &&
		    (a->kind != RANGE_PORT_NAME || (!strchr(policy_string(policy, a->low), '+') &&
						    !strchr(policy_string(policy, b->low), '+'))))
			return false;
	return true;
}

/* Whether the elements can stand as plain rules, each behind a copy of the steps before them. */
static bool can_spell_out(const struct translator *translator, struct span before)
{
	const struct rule_step *step = &translator->steps.items[before.end];
	const struct choice *choice = step->choice;
	const struct elements *elements = choice->elements;
	const struct range *values = elements->values.items;
	bool changes = false;

	if (step->negated || elements->has_catch_all || elements_count(elements) > MAX_REPEATED ||
	    translator->ranges.count > MAX_REPEATED || !can_repeat_rest(translator, before.end))
		return false;
	for (size_t i = before.first; i < before.end; i++)
		if (!is_pure(&translator->steps.items[i]))
			return false;
	for (unsigned i = 0; i < elements->keys; i++)
		changes |= !!(FIELD_BIT(choice->operands.items[i].key.field) & CHANGING_FIELDS);
	for (size_t row = 0; row < elements->values.count; row += elements->columns) {
		enum verb verb = verdict_of(translator, choice, values + row).verb;

		verb = verb == VERB_CONTINUE ? translator->verdict.verb : verb;
		if (verb != VERB_JUMP && verb != VERB_CONTINUE)
			continue;
		for (size_t later = row + elements->columns; later < elements->values.count;
		     later += elements->columns)
			if (changes ||
			    may_overlap(translator, values + row, values + later, elements->keys))
				return false;
	}
	return true;
}

static bool spell_out(struct translator *translator, uint32_t chain, struct span before,
		      bool only_leaving)
{
	const struct choice *choice = translator->steps.items[before.end].choice;
	const struct elements *elements = choice->elements;
	struct span rest = {before.end + 1, translator->steps.count};

	for (size_t row = 0; row < elements->values.count; row += elements->columns) {
		const struct range *values = elements->values.items + row;
		struct rule_verdict verdict = verdict_of(translator, choice, values);
		bool goes_on = verdict.verb == VERB_CONTINUE;

		if (only_leaving && !leaves_chain(verdict.verb))
			continue;
		begin(translator, chain);
		if (!write_steps(translator, before) ||
		    !write_element(translator, before.end, values, NULL))
			return false;
		if (!translator->never &&
		    ((goes_on && !write_steps(translator, rest)) ||
		     !end_with(translator, goes_on ? translator->verdict : verdict)))
			return false;
	}
	translator->closed = false;
	return true;
}

/* The generated chain of a choice, while it is being filled. */
struct filling {
	struct emission *emission;
	uint32_t chain;
	size_t index;
	/* What follows the choice is repeated for each element, or else goes to the chain `body`.
	 */
	bool repeats;
	uint32_t body;
};

static bool emit_element(struct filling *filling, const struct range *row,
			 const struct elements *group)
{
	struct emission *emission = filling->emission;
	struct translator *translator = emission->translator;
	bool negated = translator->steps.items[filling->index].negated;
	struct rule_verdict verdict =
		verdict_of(translator, translator->steps.items[filling->index].choice, row);

	if (emission->divided && leaves_chain(verdict.verb))
		return true;
	begin(translator, filling->chain);
	if (!write_element(translator, filling->index, row, group))
		return false;
	if (translator->never)
		return true;
	if (negated || verdict.verb != VERB_CONTINUE)
		return end_for_good(emission, verdict);
	if (filling->repeats)
		return write_steps(translator,
				   (struct span){filling->index + 1, translator->steps.count}) &&
		       end_for_good(emission, translator->verdict);
	return (filling->body != NO_INDEX || nft_generate_chain(translator, &filling->body)) &&
	       end(translator, VERB_GOTO, filling->body);
}

static bool emit_choice(struct emission *emission, uint32_t chain, size_t index)
{
	struct translator *translator = emission->translator;
	const struct choice *choice = translator->steps.items[index].choice;
	const struct elements *elements = choice->elements;
	const struct range *values = elements->values.items;
	struct filling filling = {emission, chain, index, can_repeat_rest(translator, index),
				  NO_INDEX};
	struct value_groups groups;
	bool ok = nft_group(translator, choice, &groups), grouped = groups.count;

	for (size_t i = 0; i < groups.count && ok; i++)
		ok = emit_element(&filling, groups.items[i].row, &groups.items[i].keys);
	groups_free(&groups);
	/* The catch-all comes last, wherever it stands. */
	for (unsigned pass = grouped; pass <= elements->has_catch_all; pass++)
		for (size_t row = 0; row < elements->values.count && ok; row += elements->columns)
			ok = (values[row].kind == RANGE_ABSENT) != pass ||
			     emit_element(&filling, values + row, NULL);
	translator->closed = false;
	if (translator->steps.items[index].negated)
		return ok && emit_from(emission, chain, index + 1);
	return ok && close_chain(emission, chain) &&
	       (filling.body == NO_INDEX || emit_from(emission, filling.body, index + 1));
}

/* Rules that end in the same use of a named map share its chain. Sets `fresh` for the first. */
static bool find_chain(struct emission *emission, size_t index, uint32_t *chain, bool *fresh)
{
	struct translator *translator = emission->translator;
	const struct rule_step *step = &translator->steps.items[index];
	struct {
		const void *set, *target, *keys[MAX_SELECTED];
		uint32_t hook, reassembled, negated, verb;
		struct operation operation;
	} use;

	*fresh = true;
	if (step->type != DO_CHOICE || !step->choice->set || emission->escapes ||
	    index + 1 < translator->steps.count)
		return nft_generate_chain(translator, chain);
	memset(&use, 0, sizeof use);
	for (unsigned i = 0; i < step->choice->operands.count; i++) {
		if (step->choice->operands.items[i].computed)
			return nft_generate_chain(translator, chain);
		use.keys[i] = step->choice->operands.items[i].key.words;
	}
	use.set = step->choice->set;
	use.target = translator->verdict.chain;
	use.verb = translator->verdict.verb;
	use.hook = translator->visit.position.hook;
	use.reassembled = translator->visit.position.reassembled;
	use.negated = step->negated;
	memcpy(&use.operation, &step->operation, sizeof use.operation);
	uint32_t number = intern_add(&translator->map_uses, &use, sizeof use);

	*fresh = number >= translator->map_chains.count;
	if (!*fresh)
		*chain = translator->map_chains.items[number];
	return !*fresh ||
	       (nft_generate_chain(translator, chain) &&
		((number != INTERN_NONE && vector_push(&translator->map_chains, *chain)) ||
		 reader_no_memory(translator->reader)));
}

static bool emit_from(struct emission *emission, uint32_t chain, size_t first)
{
	struct translator *translator = emission->translator;
	struct span span = one_rule(translator, first);
	bool generated = chain != translator->chain, fresh;
	uint32_t next;

	if (span.end == translator->steps.count) {
		begin(translator, chain);
		return write_steps(translator, span) && end_with(translator, translator->verdict) &&
		       (!generated || close_chain(emission, chain));
	}
	bool chooses = translator->steps.items[span.end].type == DO_CHOICE;

	if (chooses && generated && span.end == first)
		return emit_choice(emission, chain, first);
	if (chooses && can_spell_out(translator, span))
		return spell_out(translator, chain, span, false) &&
		       (!generated || close_chain(emission, chain));
	if (emission->divided && !spell_out(translator, chain, span, true))
		return false;
	begin(translator, chain);
	if (!find_chain(emission, span.end, &next, &fresh) || !write_steps(translator, span) ||
	    !end(translator, emission->escapes ? VERB_GOTO : VERB_JUMP, next) ||
	    !close_chain(emission, chain) || (fresh && !emit_from(emission, next, span.end)))
		return false;
	translator->closed = emission->escapes && emission->rest == NO_INDEX;
	return true;
}

/* Whether the rule is just a few matches and then a verdict map. */
static bool can_divide(const struct translator *translator)
{
	size_t last = translator->steps.count - 1;

	for (size_t i = 0; i < last; i++)
		if (!is_pure(&translator->steps.items[i]))
			return false;
	return translator->verdict.verb == VERB_CONTINUE &&
	       translator->ranges.count <= MAX_REPEATED &&
	       !translator->steps.items[last].choice->elements->has_catch_all;
}

bool nft_emit(struct translator *translator)
{
	struct emission emission = {translator, leaves_chain(translator->verdict.verb), false,
				    NO_INDEX};

	for (size_t i = 0; i < translator->steps.count; i++) {
		const struct choice *choice = translator->steps.items[i].choice;

		if (!choice || choice->use != MAP_VERDICT)
			continue;
		const struct elements *elements = choice->elements;

		if (!nft_spend(translator, elements_count(elements) / 16))
			return false;
		for (size_t row = 0; row < elements->values.count; row += elements->columns)
			emission.escapes |=
				leaves_chain(elements->values.items[row + elements->keys].low);
	}
	if (emission.escapes && !leaves_chain(translator->verdict.verb) && can_divide(translator))
		emission = (struct emission){translator, false, true, NO_INDEX};
	if (!emit_from(&emission, translator->chain, 0))
		return false;
	if (emission.rest != NO_INDEX)
		translator->chain = emission.rest;
	return true;
}
