/* The set match and the SET target. */
#include "rules/formats/iptables/iptables.h"
#include "rules/formats/tuple_sets.h"

static struct set *find_set(struct iptables_rule *rule, struct word name, const char *ending)
{
	struct policy *policy = rule->reader->policy;
	char text[300];
	uint32_t set = intern_find(&policy->set_names, text,
				   snprintf(text, sizeof text, "%.*s%s", WORD(name), ending));

	return set != INTERN_NONE ? &policy->sets.items[set] : NULL;
}

static uint32_t index_of(const struct iptables_rule *rule, const struct set *set)
{
	return set - rule->reader->policy->sets.items;
}

static bool lacks_set(struct iptables_rule *rule, struct word name)
{
	return rule_mark_unsupported(rule->reader, "set %.*s, whose entries --ipset does not give",
				     WORD(name));
}

static enum field on_side(enum field field, bool source)
{
	static const enum field pairs[][2] = {{FIELD_DST, FIELD_SRC},
					      {FIELD_DST_PORT, FIELD_SRC_PORT},
					      {FIELD_OUT, FIELD_IN},
					      {FIELD_DST_MAC, FIELD_SRC_MAC}};

	for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++)
		if (field == pairs[i][0] || field == pairs[i][1])
			return pairs[i][source];
	return field;
}

/* Each dimension takes the next "src" or "dst". With too few, `count` becomes 0. */
static bool read_sides(struct reader *reader, struct word sides, const struct set *set,
		       struct selector *key)
{
	bool more = true;

	*key = (struct selector){set->tuples ? set->tuples->width : 1, .fields = {FIELD_SRC}};
	if (set->tuples)
		memcpy(key->fields, set->tuples->fields, sizeof key->fields);
	for (unsigned i = 0; i < key->count; i++) {
		struct word side;

		if (key->fields[i] == FIELD_PROTO)
			continue;
		if (!more) {
			key->count = 0;
			break;
		}
		more = word_split(&sides, ',', &side);
		if (!word_is(side, "src") && !word_is(side, "dst"))
			return reader_fail(reader, side.text, NULL, "expected src or dst");
		key->fields[i] = on_side(key->fields[i], word_is(side, "src"));
	}
	return true;
}

static bool use_set(struct iptables_rule *rule, const struct setting *setting)
{
	struct reader *reader = rule->reader;
	const struct set *set = find_set(rule, setting->value, "");
	const struct set *exceptions = find_set(rule, setting->value, IPSET_EXCEPTIONS);
	struct selector key;

	if (!set)
		return lacks_set(rule, setting->value);
	if (!read_sides(reader, setting->second, set, &key))
		return false;
	if (!key.count)
		return setting->negated || iptables_never(rule);

	uint32_t index = index_of(rule, set);

	if (!set->tuples)
		return rule_add_term(reader, key.fields[0], setting->negated) &&
		       rule_add_range(reader, (struct range){index, index, RANGE_SET});
	if (!exceptions || (setting->negated && !iptables_choose(rule)))
		return rule_add_listed(reader, index, &key, setting->negated);
	return rule_add_listed(reader, index, &key, false) &&
	       rule_add_listed(reader, index_of(rule, exceptions), &key, !setting->negated);
}

static bool use_change(struct iptables_rule *rule, const struct setting *setting)
{
	struct set *set = find_set(rule, setting->value, "");
	bool adds = setting->option->name[2] == 'a';
	struct operation change = {.kind = adds ? OPERATION_ADD : OPERATION_REMOVE};

	if (!set)
		return lacks_set(rule, setting->value);
	if (!set->size)
		return rule_mark_unsupported(rule->reader,
					     "-j SET on %.*s, which is not of plain addresses",
					     WORD(setting->value));
	/* A set that no packet writes to stays as cheap as any other. */
	if (!(rule->chain->reach & REACH_PACKETS) || rule->line->dead)
		return iptables_unsupported(rule, setting);
	set->dynamic = true;
	change.set = index_of(rule, set);
	change.keeps_time = adds && !iptables_setting(rule, setting->part, "--exist");
	return read_sides(rule->reader, setting->second, set, &change.per) &&
	       (!adds ||
		iptables_number(rule, setting->part, "--timeout", UINT32_MAX, &change.timeout)) &&
	       rule_add_operation(rule->reader, &change);
}

/* clang-format off */
const struct module iptables_set_matches[] = {
	{"set", OPTIONS({"--match-set", "--set", .values = 2, true, use_set},
			UNSUPPORTED("--return-nomatch", 0),
			NEGATABLE("--update-counters", 0), NEGATABLE("--update-subcounters", 0),
			UNSUPPORTED("--packets-eq", 1), UNSUPPORTED("--packets-lt", 1),
			UNSUPPORTED("--packets-gt", 1), UNSUPPORTED("--bytes-eq", 1),
			UNSUPPORTED("--bytes-lt", 1), UNSUPPORTED("--bytes-gt", 1))},
	{0},
};

const struct module iptables_set_targets[] = {
	{"SET", OPTIONS({"--add-set", .values = 2, false, use_change},
			{"--del-set", .values = 2, false, use_change},
			SWITCH("--exist"), VALUE("--timeout"), UNSUPPORTED("--map-set", 2),
			SWITCH("--map-mark"), SWITCH("--map-prio"), SWITCH("--map-queue"))},
	{0},
};
/* clang-format on */
