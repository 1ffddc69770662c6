/*
 * Turns the modules of one line into rules.
 *
 * Weir tests all of a rule's terms before its operations, where Linux goes from left to right. So
 * where terms follow a match that counts packets, the line goes on in a chain of its own.
 */
#include "rules/formats/iptables/iptables.h"

enum {
	MAX_CHOICES = 6
};

bool iptables_choose(struct iptables_rule *rule)
{
	return rule->choice_count < 32 && rule->choices >> rule->choice_count++ & 1;
}

/* Moves to the next way to answer iptables_choose(). The last question changes first. */
static bool next_choices(struct iptables_rule *rule)
{
	for (unsigned i = rule->choice_count; i--;) {
		if (!(rule->choices >> i & 1)) {
			rule->choices = (rule->choices & ((1U << i) - 1)) | 1U << i;
			return true;
		}
	}
	return false;
}

bool iptables_unsupported(struct iptables_rule *rule, const struct setting *setting)
{
	return rule_mark_unsupported(rule->reader, "%.*s", WORD(setting->name));
}

bool iptables_never(struct iptables_rule *rule)
{
	rule->never = true;
	return true;
}

bool iptables_missing(struct iptables_rule *rule, const struct part *part, const char *options)
{
	return reader_fail(rule->reader, part->name.text, NULL, "%s needs %s", part->module->name,
			   options);
}

bool iptables_number(struct iptables_rule *rule, const struct part *part, const char *name,
		     uint32_t max, uint32_t *number)
{
	const struct setting *setting = iptables_setting(rule, part, name);
	uint64_t value = *number;
	bool ok = !setting || read_number(rule->reader, setting->value, "number", max, &value);

	*number = value;
	return ok;
}

bool iptables_add_range(struct iptables_rule *rule, enum field field, bool negated, uint64_t low,
			uint64_t high)
{
	if (low > high)
		return negated || iptables_never(rule);
	return rule_add_term(rule->reader, field, negated) &&
	       rule_add_numbers(rule->reader, low, high);
}

/* Linux compares the masked bits with all of the value, so one beyond the mask never matches. */
bool iptables_add_bits(struct iptables_rule *rule, enum field field, bool negated, uint64_t value,
		       uint64_t mask)
{
	if (value & ~mask)
		return negated || iptables_never(rule);
	if (!mask)
		return !negated || iptables_never(rule);
	return rule_add_term(rule->reader, field, negated) &&
	       rule_add_masked(rule->reader, RANGE_NUMBER, value, mask);
}

bool iptables_add_choice(struct iptables_rule *rule, enum field field, bool negated,
			 unsigned values)
{
	if (!values)
		return negated || iptables_never(rule);
	if (!rule_add_term(rule->reader, field, negated))
		return false;
	for (unsigned value = 0; values >> value; value++)
		if (values >> value & 1 && !rule_add_numbers(rule->reader, value, value))
			return false;
	return true;
}

bool iptables_read_names(struct reader *reader, struct word list, const struct name *names,
			 const char *what, unsigned *values)
{
	struct word item;

	*values = 0;
	for (bool more = true; more;) {
		more = word_split(&list, ',', &item);

		const struct name *name = name_find(names, item);

		if (!name)
			return reader_fail_unknown(reader, item, what, NULL, &names->text,
						   sizeof *names);
		*values |= name->low;
	}
	return true;
}

static bool read_part(struct iptables_rule *rule, const struct part *part)
{
	const struct module *module = part->module;

	if (!module)
		return rule_mark_unsupported(rule->reader, "-%c %.*s",
					     part == &rule->target ? 'j' : 'm', WORD(part->name));
	if (module->protocol && module->protocol != rule->protocol)
		return reader_fail(rule->reader, part->name.text, NULL,
				   "%s needs its protocol in a -p", module->name);
	if (module->read && !module->read(rule, part))
		return false;
	for (size_t i = 0; i < rule->setting_count; i++) {
		const struct setting *setting = &rule->settings[i];

		if (setting->part == part && setting->option->read &&
		    !setting->option->read(rule, setting))
			return false;
	}
	return true;
}

static bool read_target(struct iptables_rule *rule)
{
	struct rule *made = &rule->reader->rule;

	if (!rule->target.name.text)
		return true;
	if (rule->line->callee == NO_INDEX) {
		made->verb = rule->target.module ? VERB_CONTINUE : VERB_DROP;
		return read_part(rule, &rule->target);
	}
	made->verb = rule->is_goto ? VERB_GOTO : VERB_JUMP;
	return iptables_policy_chain(rule->dump, rule->line->callee, &made->target);
}

/* The parts from `first` that make one rule. A return or goto cannot come from another chain. */
static size_t end_of_stage(struct iptables_rule *rule, size_t first)
{
	bool counted = false;

	for (size_t i = first; i < rule->part_count; i++) {
		const struct module *module = rule->parts[i].module;

		if (counted && module && !module->termless) {
			if (!rule->is_goto && !word_is(rule->target.name, "RETURN"))
				return i;
			policy_warn(
				rule->reader->policy, WARNING_GENERAL, rule->line->cursor.place,
				"only packets that match the whole rule are counted; Linux also "
				"counts those that then fail -m %s",
				module->name);
			break;
		}
		counted |= module && module->counts;
	}
	return rule->part_count;
}

/* No chain in a dump has a blank in its name. */
static bool make_chain(struct iptables_rule *rule, size_t first, uint32_t *chain)
{
	struct reader *reader = rule->reader;
	char name[48];
	int length = snprintf(name, sizeof name, "line %u from match %zu",
			      rule->line->cursor.place.line, first);

	if (!reader_chain(reader, (struct word){name, length, false}, chain))
		return false;
	reader->policy->chains.items[*chain].defined = true;
	return true;
}

/* Builds one alternative of a stage, and leaves it open. */
static bool read_alternative(struct iptables_rule *rule, uint32_t chain, size_t first, size_t end)
{
	struct reader *reader = rule->reader;

	rule_begin(reader, chain);
	reader->rule.families = FAMILY_BIT(rule->family);
	rule->choice_count = 0;
	rule->never = rule->cut_short = false;
	for (size_t i = first; i < end && !rule->cut_short; i++)
		if (!read_part(rule, &rule->parts[i]))
			return false;
	if (rule->choice_count > MAX_CHOICES)
		return reader_fail(reader, NULL, NULL, "this rule has too many alternatives");
	return rule->cut_short || end < rule->part_count || read_target(rule);
}

static bool name_rule(struct iptables_rule *rule)
{
	for (size_t i = rule->setting_count; i--;)
		if (!strcmp(rule->settings[i].option->name, "--comment"))
			return reader_string(rule->reader, rule->settings[i].value,
					     &rule->reader->rule.name);
	return true;
}

/* A line that matches nothing stays as one rule, so that `check` can point at it. */
static bool add_empty_rule(struct iptables_rule *rule, uint32_t chain)
{
	struct reader *reader = rule->reader;

	rule_begin(reader, chain);
	reader->rule.families = FAMILY_BIT(rule->family);
	return iptables_add_range(rule, FIELD_FRAGMENT, false, 1, 1) &&
	       iptables_add_range(rule, FIELD_FRAGMENT, true, 1, 1) && name_rule(rule) &&
	       rule_end(reader);
}

/* Reads every alternative without keeping any, to find the first that Weir cannot express. */
static bool find_unsupported(struct iptables_rule *rule, uint32_t *what)
{
	rule->choices = 0;
	do {
		if (!read_alternative(rule, 0, 0, rule->part_count))
			return false;
		*what = rule->never ? 0 : rule->reader->rule.unsupported;
	} while (!*what && next_choices(rule));
	return true;
}

static bool add_stages(struct iptables_rule *rule, uint32_t chain)
{
	struct reader *reader = rule->reader;

	for (size_t first = 0, end; first < rule->part_count; first = end) {
		uint32_t next = NO_INDEX;
		bool added = false;

		end = end_of_stage(rule, first);
		rule->choices = 0;
		do {
			if (!read_alternative(rule, chain, first, end))
				return false;
			if (rule->never)
				continue;
			if (end < rule->part_count && !rule->cut_short) {
				if (!make_chain(rule, end, &next))
					return false;
				reader->rule.verb = VERB_JUMP;
				reader->rule.target = next;
			}
			if (!name_rule(rule) || !rule_end(reader))
				return false;
			added = true;
		} while (next_choices(rule));
		if (!added)
			return add_empty_rule(rule, chain);
		if (next == NO_INDEX)
			break;
		chain = next;
	}
	return true;
}

bool iptables_read_rule(struct dump *dump, const struct dump_line *line, enum leniency leniency)
{
	struct reader *reader = dump->reader;
	const struct dump_chain *owner = &dump->chains.items[line->chain];
	const struct table *table = &dump->tables.items[owner->table];
	struct iptables_rule rule = {
		reader, dump, line, owner, table->family, table->kind, .protocol = NO_PROTOCOL};
	uint32_t chain, unsupported = 0;

	if (!iptables_sort_words(&rule) ||
	    (leniency != KEEP_UNSUPPORTED && !find_unsupported(&rule, &unsupported)))
		return false;
	if (unsupported && leniency == SKIP_WITH_WARNING)
		policy_warn(reader->policy, WARNING_GENERAL, line->cursor.place,
			    "unsupported: %s; this line is left out",
			    policy_string(reader->policy, unsupported));
	return unsupported ||
	       (iptables_policy_chain(dump, line->chain, &chain) && add_stages(&rule, chain));
}
