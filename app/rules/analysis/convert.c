#include "rules/analysis/convert.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "rules/analysis/spell.h"
#include "rules/formats/native/native.h"
#include "rules/formats/values.h"
#include "rules/model/reachable.h"
#include "rules/model/tuples.h"

enum {
	/* A longer list of addresses, as a mask with holes makes, becomes a set. */
	LONGEST_LIST = 16
};

/* For the rules outside chains, where they must stand in one. */
#define ENTRY_NAME "(main)"

struct writer {
	FILE *out;
	const struct policy *policy;
	uint8_t *reachable;
	bool *set_used;
	/* The families that get past the opening lines. */
	unsigned families;
};

static const char *const family_words[] = {"ipv4", "ipv6"};

static bool needs_set(const struct term *term)
{
	return term->field <= FIELD_DST && term->range_count > LONGEST_LIST;
}

static void write_list_name(const struct writer *writer, const struct term *term)
{
	char name[40];
	unsigned attempt = 0;

	do
		snprintf(name, sizeof name, "list-%u-%u", term->first_range, attempt++);
	while (intern_find(&writer->policy->set_names, name, strlen(name)) != INTERN_NONE);
	fputs(name, writer->out);
}

static void write_entry(FILE *out, enum family family, struct interval addresses)
{
	fputs("    ", out);
	print_addresses(out, family, addresses);
	fputc('\n', out);
}

void spell_tuple(FILE *out, const struct policy *policy, const struct tuples *tuples, size_t row)
{
	for (unsigned i = 0; i < tuples->width; i++) {
		const struct range *cell = &tuples->values.items[row * tuples->width + i];
		struct interval values = {cell->low, cell->high};

		fputs(i ? " . " : "", out);
		if (cell->kind == RANGE_PORT_NAME)
			spell_string(out, policy_string(policy, cell->low));
		else if (cell->kind != RANGE_NUMBER)
			print_addresses(out, (enum family)cell->kind, values);
		else if (cell->low == cell->high || field_rows[tuples->fields[i]].form == FORM_MAC)
			spell_interval(out, tuples->fields[i], FAMILY_IPV4, values);
		else
			fprintf(out, "%ju-%ju", (uintmax_t)cell->low, (uintmax_t)cell->high);
	}
}

static void write_tuples(const struct writer *writer, const struct tuples *tuples)
{
	for (unsigned i = 0; i < tuples->width; i++) {
		const char *name = name_of(selector_names, tuples->fields[i], tuples->fields[i]);

		fprintf(writer->out, "%s%s", i ? "," : " of ",
			name ? name : field_rows[tuples->fields[i]].keyword);
	}
	fputs(" {\n", writer->out);
	for (size_t row = 0; row < tuples_count(tuples); row++) {
		fputs("    ", writer->out);
		spell_tuple(writer->out, writer->policy, tuples, row);
		fputc('\n', writer->out);
	}
	fputs("}\n", writer->out);
}

static void write_set(const struct writer *writer, uint32_t index)
{
	const struct set *whole = &writer->policy->sets.items[index];
	const struct address_set *set = &whole->addresses;

	if (writer->set_used[index])
		return;
	writer->set_used[index] = true;
	fputs("\nset ", writer->out);
	spell_name(writer->out, set->name);
	if (whole->tuples) {
		write_tuples(writer, whole->tuples);
		return;
	}
	fputs(whole->dynamic ? " dynamic" : "", writer->out);
	if (whole->dynamic && whole->timeout) {
		fputs(" timeout ", writer->out);
		spell_time(writer->out, whole->timeout, false);
	}
	if (whole->dynamic && whole->size)
		fprintf(writer->out, " size %u", whole->size);
	fputs(" {\n", writer->out);
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		for (size_t i = 0; i < set->count[family]; i++)
			write_entry(writer->out, family, address_set_at(set, family, i));
	fputs("}\n", writer->out);
}

static void write_sets_of_term(const struct writer *writer, const struct term *term)
{
	const struct range *ranges = writer->policy->ranges.items + term->first_range;

	for (const struct range *range = ranges; range < ranges + term->range_count; range++)
		if (range->kind == RANGE_SET)
			write_set(writer, range->low);
	if (term->list)
		write_set(writer, term->list - 1);
	if (!needs_set(term))
		return;
	fputs("\nset ", writer->out);
	write_list_name(writer, term);
	fputs(" {\n", writer->out);
	for (const struct range *range = ranges; range < ranges + term->range_count; range++)
		if (range->kind != RANGE_SET)
			write_entry(writer->out, (enum family)range->kind,
				    (struct interval){range->low, range->high});
	fputs("}\n", writer->out);
}

static void write_list(const struct writer *writer, const struct term *term,
		       const struct range *ranges, enum family icmp)
{
	FILE *out = writer->out;
	bool first = !needs_set(term);

	if (needs_set(term)) {
		fputc('@', out);
		write_list_name(writer, term);
	}
	for (const struct range *range = ranges; range < ranges + term->range_count; range++) {
		if (needs_set(term) && range->kind != RANGE_SET)
			continue;
		fputs(first ? "" : ",", out);
		first = false;
		if (range->kind == RANGE_SET) {
			fputc('@', out);
			spell_name(out, writer->policy->sets.items[range->low].addresses.name);
		} else if (range->kind == RANGE_PORT_NAME) {
			spell_name(out, policy_string(writer->policy, range->low));
		} else {
			spell_interval(out, term->field,
				       range->kind == RANGE_NUMBER ? icmp
								   : (enum family)range->kind,
				       (struct interval){range->low, range->high});
			if (term->mask)
				fprintf(out, "/%#x", term->mask);
		}
	}
}

/* Values that are not of the form SET/EXAMINED are written as the others, one by one. */
static void write_bits(FILE *out, const struct term *term, const struct range *ranges)
{
	enum field field = term->field;
	struct interval values[UINT8_MAX + 1];
	bool listed[UINT8_MAX + 1] = {0};
	size_t count = 0;

	for (size_t i = 0; i < term->range_count; i++)
		for (unsigned value = ranges[i].low; value <= ranges[i].high; value++)
			listed[value] = true;
	for (unsigned value = 0; value <= field_rows[field].max; value++)
		if (listed[value])
			values[count++] = (struct interval){value, value};
	if (spell_bits(NULL, field, values, count)) {
		fprintf(out, " %s %s", spell_keyword(field), term->negated ? "not " : "");
		spell_bits(out, field, values, count);
		return;
	}
	for (unsigned value = 0; value <= field_rows[field].max; value++) {
		if (listed[value] == term->negated) {
			fprintf(out, " %s not ", spell_keyword(field));
			spell_bits(out, field, &(struct interval){value, value}, 1);
		}
	}
}

static void write_term(const struct writer *writer, const struct term *term,
		       const struct range *ranges, enum family icmp)
{
	FILE *out = writer->out;

	if (term->list) {
		fputc(' ', out);
		spell_operation(out, writer->policy,
				&(struct operation){OPERATION_LISTED, term->negated,
						    .set = term->list - 1,
						    .per = {1, {term->field}}});
		return;
	}
	if (!term->range_count) {
		fputs(term->negated ? "" : " fragment not fragment", out);
		return;
	}
	if (field_rows[term->field].form == FORM_SWITCH) {
		fprintf(out, " %s%s", term->negated ? "not " : "", spell_keyword(term->field));
		return;
	}
	if (field_rows[term->field].form == FORM_BITS) {
		write_bits(out, term, ranges);
		return;
	}
	/* Every ICMP packet has some type, except a later fragment. */
	if (term->field == FIELD_ICMP && ranges->high - ranges->low == UINT16_MAX) {
		fputs(term->negated ? " fragment not fragment" : " not fragment", out);
		return;
	}
	fprintf(out, " %s %s", spell_keyword(term->field), term->negated ? "not " : "");
	write_list(writer, term, ranges, icmp);
}

static bool allows_icmp(const struct rule_terms *terms)
{
	for (const struct term *term = terms->terms; term < terms->terms + terms->count; term++) {
		const struct range *ranges = terms->ranges + term->first_range;
		bool listed = false;

		for (size_t i = 0; term->field == FIELD_PROTO && i < term->range_count; i++)
			listed |= ranges[i].low <= IPPROTO_ICMP && ranges[i].high >= IPPROTO_ICMP;
		if (term->field == FIELD_PROTO && listed == term->negated)
			return false;
	}
	return true;
}

/* Whether a list of addresses leaves just the rule's families anyway. */
static bool implies_families(const struct rule_terms *terms, unsigned families)
{
	for (const struct term *term = terms->terms; term < terms->terms + terms->count; term++) {
		const struct range *ranges = terms->ranges + term->first_range;
		bool all = term->field <= FIELD_DST && !term->negated;

		for (size_t i = 0; all && i < term->range_count; i++)
			all = FAMILY_BIT(ranges[i].kind) == families;
		if (all)
			return true;
	}
	return false;
}

static void write_matches(const struct writer *writer, const struct rule *rule)
{
	struct rule_terms terms;
	field_set written = 0;

	policy_terms(writer->policy, rule, &terms);
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (writer->families & ~rule->families & ~FAMILY_BIT(family) &&
		    !implies_families(&terms, rule->families))
			fprintf(writer->out, " %s", family_words[family]);

	enum family icmp = allows_icmp(&terms) ? FAMILY_IPV4 : FAMILY_IPV6;

	for (enum field i = 0, field; (field = spell_order(i)) < FIELD_COUNT; i++) {
		enum field address = field == FIELD_SRC_PORT ? FIELD_SRC : FIELD_DST;

		for (const struct term *term = terms.terms; term < terms.terms + terms.count;
		     term++) {
			if (term->field != field)
				continue;
			if ((field == FIELD_SRC_PORT || field == FIELD_DST_PORT) && !term->list &&
			    !(written & (FIELD_BIT(address) | FIELD_BIT(field))))
				fprintf(writer->out, " %s any", spell_keyword(address));
			write_term(writer, term, terms.ranges + term->first_range, icmp);
			written |= term->list ? 0 : FIELD_BIT(field);
		}
	}
}

static void write_text(const struct writer *writer, const char *keyword, uint32_t string)
{
	if (string) {
		fputs(keyword, writer->out);
		spell_string(writer->out, policy_string(writer->policy, string));
	}
}

static void write_rule(const struct writer *writer, const struct rule *rule)
{
	const struct policy *policy = writer->policy;
	FILE *out = writer->out;

	const struct operation *operations = rule_operations(policy, rule);
	size_t options = rule->operation_count;
	const struct action_row *last = options ? &action_rows[operations[options - 1].kind] : NULL;

	if (last && last->traits & TRAIT_LEADS && last->verb == rule->verb)
		spell_operation(out, policy, &operations[--options]);
	else
		fputs(rule->verb == VERB_FORWARD_OUT ? "forward out"
						     : name_of(verb_names, rule->verb, rule->verb),
		      out);
	fputs(rule->verb >= VERB_FORWARD_OUT && rule->verb <= VERB_GOTO ? " " : "", out);
	if (rule->verb == VERB_FORWARD_OUT)
		spell_name(out, policy_string(policy, rule->target));
	else if (rule->verb == VERB_QUEUE)
		spell_name(out, policy->classes.items[rule->target].name);
	else if (rule->verb == VERB_JUMP || rule->verb == VERB_GOTO)
		spell_name(out, policy->chains.items[rule->target].name);
	write_matches(writer, rule);
	write_text(writer, " unsupported ", rule->unsupported);
	for (size_t i = 0; i < options; i++) {
		fputc(' ', out);
		spell_operation(out, policy, &operations[i]);
	}
	if (rule->log) {
		fputs(" log", out);
		write_text(writer, " ", rule->log_prefix);
	}
	write_text(writer, " name ", rule->name);
	fputc('\n', out);
}

/* Under its own name, `--chain` would start inside a dump's entry, and miss the default. */
static const char *chain_name(const struct policy *policy, uint32_t chain)
{
	bool of_dump = chain == policy->entry && policy->format == iptables_format.name;

	return !chain || of_dump ? ENTRY_NAME : policy->chains.items[chain].name;
}

static void write_chain(const struct writer *writer, uint32_t index, bool named)
{
	const struct policy *policy = writer->policy;
	const struct chain *chain = &policy->chains.items[index];

	if (named) {
		fputs("\nchain ", writer->out);
		spell_name(writer->out, chain_name(policy, index));
		fputs(" {\n", writer->out);
	}
	for (uint32_t i = 0; i < chain->member_count; i++) {
		fputs(named ? "    " : "", writer->out);
		write_rule(writer, &policy->rules.items[policy->members[chain->first_member + i]]);
	}
	fputs(named ? "}\n" : "", writer->out);
}

static void write_class(FILE *out, const struct queue_class *class)
{
	static const char *const units[] = {"bit", "kbit", "mbit", "gbit", "tbit"};
	uint64_t rate = class->bits_per_second;
	size_t unit = 0;

	for (; rate % 1000 == 0 && unit + 1 < sizeof units / sizeof *units; unit++)
		rate /= 1000;
	fputs("class ", out);
	spell_name(out, class->name);
	fprintf(out, " rate %ju%s priority %u\n", (uintmax_t)rate, units[unit], class->priority);
}

static void write_base(const struct writer *writer, const struct base_chain *base, int priority,
		       unsigned families)
{
	enum family first = __builtin_ctz(families);

	fprintf(writer->out, "hook %s ", name_of(hook_names, base->hook, base->hook));
	spell_name(writer->out, writer->policy->chains.items[base->chain].name);
	fprintf(writer->out, " priority %d%s%s%s\n", priority, families == BOTH_FAMILIES ? "" : " ",
		families == BOTH_FAMILIES ? "" : family_words[first],
		base->default_action[first] == ACTION_DROP ? " default drop" : "");
}

/* The rules outside chains have priority 0, and the others are numbered from there. */
static void write_hook(const struct writer *writer, enum hook hook)
{
	const struct policy *policy = writer->policy;
	uint32_t cursor = NO_INDEX;
	struct base_chain base;
	int priority = 0;

	while (policy_next_base(policy, hook, &cursor, &base) && cursor != ENTRY_BASE &&
	       !chain_is_implied(policy, base.chain))
		priority--;
	if (cursor != ENTRY_BASE && (cursor == NO_INDEX || !chain_is_implied(policy, base.chain)))
		priority = 1;
	for (cursor = NO_INDEX; policy_next_base(policy, hook, &cursor, &base); priority++) {
		if (cursor == ENTRY_BASE || chain_is_implied(policy, base.chain) || !base.families)
			continue;
		if (base.families != BOTH_FAMILIES ||
		    base.default_action[0] == base.default_action[1]) {
			write_base(writer, &base, priority, base.families);
			continue;
		}
		for (enum family family = 0; family < FAMILY_COUNT; family++)
			write_base(writer, &base, priority, FAMILY_BIT(family));
	}
}

static bool has_tuples(const struct policy *policy)
{
	for (size_t i = 0; i < policy->sets.count; i++)
		if (policy->sets.items[i].tuples)
			return true;
	return false;
}

static void write_declarations(const struct writer *writer)
{
	const struct policy *policy = writer->policy;
	bool names_ports = false;

	for (size_t i = 0; i < policy->ranges.count; i++)
		names_ports |= policy->ranges.items[i].kind == RANGE_PORT_NAME;
	if (policy->foreign_ports && (names_ports || has_tuples(policy)))
		fputs("ports optional\n", writer->out);
	if (policy->router_optional && policy->bases.count)
		fputs("router optional\n", writer->out);
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++)
		write_hook(writer, hook);
	for (size_t i = 0; i < policy->classes.count; i++)
		write_class(writer->out, &policy->classes.items[i]);
	for (size_t i = 0; i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		for (size_t j = 0;
		     writer->reachable[rule->chain] && !rule->is_box && j < rule->term_count; j++)
			write_sets_of_term(writer, &policy->terms.items[rule->first_term + j]);
		for (size_t j = 0; writer->reachable[rule->chain] && j < rule->operation_count; j++)
			if (operation_names_set(&rule_operations(policy, rule)[j]))
				write_set(writer, rule_operations(policy, rule)[j].set);
	}
	fputc('\n', writer->out);
}

/*
 * The language has one default, where an import has one for each family. A file about one family
 * opens by dropping the other. Two that differ otherwise are settled after a jump to the entry.
 */
static void write_entry_chain(struct writer *writer)
{
	const struct policy *policy = writer->policy;
	const uint8_t *defaults = policy->default_action;
	bool differ = defaults[FAMILY_IPV4] != defaults[FAMILY_IPV6];
	bool imported =
		policy->format == iptables_format.name || policy->format == cisco_format.name;
	enum family kept = defaults[FAMILY_IPV6] == ACTION_FORWARD ? FAMILY_IPV6 : FAMILY_IPV4;
	unsigned in_rules = 0;

	for (size_t i = 0; i < policy->rules.count; i++)
		if (writer->reachable[policy->rules.items[i].chain])
			in_rules |= policy->rules.items[i].families;
	if (!differ && in_rules == FAMILY_BIT(FAMILY_IPV6))
		kept = FAMILY_IPV6;

	bool alone = imported && defaults[!kept] == ACTION_DROP && !(in_rules & FAMILY_BIT(!kept));
	/* Other hooks come before the line that drops the other family. */
	alone &= !policy->bases.count;
	bool wrapped = differ && !alone;

	fprintf(writer->out, "default %s\n",
		wrapped || defaults[kept] == ACTION_DROP ? "drop" : "forward");
	write_declarations(writer);
	if (alone) {
		fprintf(writer->out, "drop %s\n", family_words[!kept]);
		writer->families = FAMILY_BIT(kept);
	} else if (wrapped) {
		fputs("jump ", writer->out);
		spell_name(writer->out, chain_name(policy, policy->entry));
		fprintf(writer->out, "\nforward %s\n", family_words[kept]);
	}
	write_chain(writer, policy->entry, wrapped);
}

static void write_policy(struct writer *writer)
{
	const struct policy *policy = writer->policy;

	write_entry_chain(writer);
	for (uint32_t i = 0; i < policy->chains.count; i++)
		if (writer->reachable[i] && i != policy->entry)
			write_chain(writer, i, !chain_is_implied(policy, i));
	for (uint32_t i = 0, left_out = 0; i < policy->chains.count; i++) {
		if (writer->reachable[i] || !policy->chains.items[i].member_count)
			continue;
		fputs(left_out++ ? "#   " : "\n# Left out, as no rule leads to them:\n#   ",
		      writer->out);
		spell_name(writer->out,
			   i ? policy->chains.items[i].name : "the rules outside chains");
		fputc('\n', writer->out);
	}
}

bool convert_policy(FILE *out, const struct policy *policy, struct error *error)
{
	struct writer writer = {out, policy, policy_reachable_chains(policy),
				calloc(policy->sets.count + 1, sizeof(bool)), BOTH_FAMILIES};
	bool ok = writer.reachable && writer.set_used;

	if (ok)
		write_policy(&writer);
	free(writer.reachable);
	free(writer.set_used);
	return ok || fail_no_memory(error);
}
