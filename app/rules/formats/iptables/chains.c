/*
 * Finds the chains that packets reach, reads their rules, and hangs the built-in ones on their
 * hooks.
 *
 * Chains of one table and name share a chain of the policy across the families, which is harmless
 * because each rule matches its own family only.
 */
#include "rules/formats/iptables/dump.h"

enum path {
	PATH_FORWARD = 1,
	PATH_INPUT = 2,
	PATH_OUTPUT = 4,
};

/* The built-in chains besides the one that packets start in, with netfilter's priorities. */
static const struct station {
	enum table_kind table;
	const char *chain;
	unsigned paths;
	enum hook hook;
	int priority;
} stations[] = {
	{TABLE_RAW, "PREROUTING", PATH_FORWARD | PATH_INPUT, HOOK_EARLY, -300},
	{TABLE_RAW, "OUTPUT", PATH_OUTPUT, HOOK_EARLY, -300},
	{TABLE_MANGLE, "PREROUTING", PATH_FORWARD | PATH_INPUT, HOOK_TRACKED, -150},
	{TABLE_MANGLE, "OUTPUT", PATH_OUTPUT, HOOK_TRACKED, -150},
	{TABLE_NAT, "PREROUTING", PATH_FORWARD | PATH_INPUT, HOOK_DNAT, -100},
	{TABLE_NAT, "OUTPUT", PATH_OUTPUT, HOOK_DNAT, -100},
	{TABLE_MANGLE, "FORWARD", PATH_FORWARD, HOOK_FORWARD, -150},
	{TABLE_MANGLE, "INPUT", PATH_INPUT, HOOK_FORWARD, -150},
	{TABLE_SECURITY, "FORWARD", PATH_FORWARD, HOOK_FORWARD, 50},
	{TABLE_SECURITY, "INPUT", PATH_INPUT, HOOK_FORWARD, 50},
	{TABLE_SECURITY, "OUTPUT", PATH_OUTPUT, HOOK_FORWARD, 50},
	{TABLE_MANGLE, "POSTROUTING", PATH_FORWARD | PATH_OUTPUT, HOOK_FORWARD, 1000},
	{TABLE_NAT, "POSTROUTING", PATH_FORWARD | PATH_OUTPUT, HOOK_SNAT, 100},
};

static enum path path_of(const struct dump *dump)
{
	if (!strcmp(dump->entry_name, "INPUT"))
		return PATH_INPUT;
	return strcmp(dump->entry_name, "OUTPUT") ? PATH_FORWARD : PATH_OUTPUT;
}

static const struct table *table_of(const struct dump *dump, const struct dump_chain *chain)
{
	return &dump->tables.items[chain->table];
}

static bool is_named(const struct dump_chain *chain, const char *name)
{
	return strlen(name) == chain->name.length &&
	       !memcmp(name, chain->name.text, chain->name.length);
}

static bool is_entry(const struct dump *dump, const struct dump_chain *chain)
{
	return table_of(dump, chain)->kind == TABLE_FILTER && is_named(chain, dump->entry_name);
}

static const struct station *station_of(const struct dump *dump, const struct dump_chain *chain)
{
	const struct table *table = table_of(dump, chain);

	for (size_t i = 0; i < sizeof stations / sizeof *stations && !table->replaced; i++)
		if (stations[i].table == table->kind && stations[i].paths & path_of(dump) &&
		    is_named(chain, stations[i].chain))
			return &stations[i];
	return NULL;
}

/* No chain in a dump has a blank in its name, so those of other tables cannot clash. */
bool iptables_policy_chain(struct dump *dump, uint32_t index, uint32_t *policy_index)
{
	struct dump_chain *chain = &dump->chains.items[index];
	const struct table *table = table_of(dump, chain);
	struct word name = chain->name;
	char text[300];

	if (chain->index == NO_INDEX) {
		if (table->kind != TABLE_FILTER)
			name = (struct word){text,
					     snprintf(text, sizeof text, "%.*s %.*s",
						      WORD(table->name), (int)name.length,
						      name.text),
					     false};
		if (!reader_chain(dump->reader, name, &chain->index))
			return false;

		struct chain *made = &dump->reader->policy->chains.items[chain->index];

		if (!made->defined)
			made->place = chain->place;
		made->defined = true;
	}
	*policy_index = chain->index;
	return true;
}

static void find_dead_lines(struct dump *dump)
{
	static const char *const deciding[] = {"ACCEPT", "DROP", "REJECT", "RETURN", NULL};

	for (size_t i = 0; i < dump->lines.count; i++) {
		struct dump_line *line = &dump->lines.items[i];
		struct dump_chain *chain = &dump->chains.items[line->chain];

		line->callee = line->target.length
				       ? iptables_find_chain(dump, chain->table, line->target)
				       : NO_INDEX;
		line->dead |= chain->closed;
		chain->closed |= line->unconditional && line->callee == NO_INDEX &&
				 word_is_one_of(line->target, deciding);
	}
}

/* Chains that nest deeper than the rounds are refused later. */
static void find_reach(struct dump *dump)
{
	enum reach routed = path_of(dump) == PATH_FORWARD ? REACH_ROUTED : REACH_UNROUTED;
	bool changed = true;

	for (size_t i = 0; i < dump->chains.count; i++) {
		struct dump_chain *chain = &dump->chains.items[i];
		const struct station *station = station_of(dump, chain);

		if (station || is_entry(dump, chain))
			chain->reach =
				station && station->hook < HOOK_FORWARD ? REACH_UNROUTED : routed;
	}
	for (int round = 0; changed && round <= MAX_CHAIN_DEPTH; round++) {
		changed = false;
		for (size_t i = 0; i < dump->lines.count; i++) {
			const struct dump_line *line = &dump->lines.items[i];
			uint8_t reach = dump->chains.items[line->chain].reach;

			if (!reach || line->callee == NO_INDEX)
				continue;
			reach = line->dead ? REACH_IN_NAME : reach;
			changed |= reach & ~dump->chains.items[line->callee].reach;
			dump->chains.items[line->callee].reach |= reach;
		}
	}
}

void iptables_begin_attempt(struct reader *reader, struct iptables_attempt *attempt)
{
	*attempt = (struct iptables_attempt){.outer = reader->error,
					     .error_count = reader->error_count};
	reader->error = &attempt->error;
	reader->error_count = 0;
}

bool iptables_end_attempt(struct reader *reader, struct iptables_attempt *attempt, char *problem,
			  size_t size)
{
	const char *file = policy_string(reader->policy, reader->cursor.place.file);
	const char *text = reader->error_count ? error_text(&attempt->error) : "";

	reader->error = attempt->outer;
	reader->error_count = attempt->error_count + reader->stopped;
	if (reader->stopped && *text)
		fail(reader->error, "%s", text);
	if (!strncmp(text, file, strlen(file)))
		text += strlen(file) + strspn(text + strlen(file), ":0123456789 ");
	snprintf(problem, size, "%.*s", (int)strcspn(text, "\n"), text);
	error_clear(&attempt->error);
	return !reader->stopped;
}

/* A line that cannot be read at all counts as one that Weir cannot express. */
static bool try_rule(struct dump *dump, const struct dump_line *line, enum leniency leniency)
{
	struct reader *reader = dump->reader;
	struct iptables_attempt attempt;
	char problem[200];
	uint32_t chain;

	iptables_begin_attempt(reader, &attempt);
	iptables_read_rule(dump, line, leniency);
	if (!iptables_end_attempt(reader, &attempt, problem, sizeof problem))
		return false;
	if (*problem && leniency == SKIP_WITH_WARNING)
		policy_warn(reader->policy, WARNING_GENERAL, line->cursor.place,
			    "%s; this line is left out", problem);
	if (!*problem || leniency != KEEP_UNSUPPORTED)
		return true;
	if (!iptables_policy_chain(dump, line->chain, &chain))
		return false;
	rule_begin(reader, chain);
	reader->rule.verb = VERB_DROP;
	reader->rule.families =
		FAMILY_BIT(table_of(dump, &dump->chains.items[line->chain])->family);
	return rule_mark_unsupported(reader, "%s", problem) && rule_end(reader);
}

/* The whole filter table is kept, as a change at run time may jump to any chain of it. */
static bool read_line(struct dump *dump, const struct dump_line *line)
{
	const struct dump_chain *chain = &dump->chains.items[line->chain];
	bool reached = chain->reach & REACH_PACKETS && !line->dead;

	dump->reader->cursor = line->cursor;
	if (table_of(dump, chain)->kind != TABLE_FILTER)
		return !reached || try_rule(dump, line,
					    dump->reader->options->strict ? KEEP_UNSUPPORTED
									  : SKIP_WITH_WARNING);
	if (reached)
		return iptables_read_rule(dump, line, KEEP_UNSUPPORTED);
	return try_rule(dump, line, chain->reach ? SKIP_UNREACHED : KEEP_UNSUPPORTED);
}

static bool hang(struct dump *dump, uint32_t index, const struct station *station)
{
	const struct dump_chain *chain = &dump->chains.items[index];
	struct policy *policy = dump->reader->policy;
	enum family family = table_of(dump, chain)->family;
	struct base_chain base = {
		.hook = station->hook,
		.priority = station->priority,
		.default_action = {ACTION_FORWARD, ACTION_FORWARD},
		.place = chain->place,
	};
	size_t at = 0;

	if (chain->index == NO_INDEX && chain->policy != CHOICE_DROP)
		return true;
	if (!iptables_policy_chain(dump, index, &base.chain))
		return false;
	while (at < policy->bases.count && policy->bases.items[at].chain != base.chain)
		at++;
	if (at == policy->bases.count && !reader_add_base(dump->reader, base))
		return false;
	policy->bases.items[at].families |= FAMILY_BIT(family);
	if (chain->policy == CHOICE_DROP) {
		policy->bases.items[at].default_action[family] = ACTION_DROP;
		policy->bases.items[at].place = chain->place;
	}
	return true;
}

static void take_policy(struct dump *dump, const struct dump_chain *chain)
{
	struct policy *policy = dump->reader->policy;

	policy->entry = chain->index;
	if (chain->policy == CHOICE_FORWARD)
		policy->default_action[table_of(dump, chain)->family] = ACTION_FORWARD;
	if (chain->policy && !policy->default_place.line)
		policy->default_place = chain->place;
	if (!chain->policy && !dump->reader->options->default_action)
		policy_warn(policy, WARNING_GENERAL, chain->place,
			    "chain %s has no policy, so what it leaves undecided is dropped",
			    dump->entry_name);
}

/* iptables-save leaves out a filter table that nothing has touched, and Linux then forwards all. */
static bool settle_entry(struct dump *dump, unsigned with_entry)
{
	struct reader *reader = dump->reader;
	unsigned with_filter = 0;
	bool has_rules = false;

	for (size_t i = 0; i < dump->tables.count; i++)
		if (dump->tables.items[i].kind == TABLE_FILTER)
			with_filter |= FAMILY_BIT(dump->tables.items[i].family);
	if (reader->options->chain && !with_entry)
		return reader_fail(reader, NULL, "--chain names the chain to start in",
				   "the filter table has no chain '%s'", dump->entry_name);
	for (size_t i = 0; i < dump->tables.count && !reader->options->chain; i++) {
		const struct table *table = &dump->tables.items[i];

		has_rules |= table->has_rules;
		/* Where the other family has the chain, a family without it stays closed. */
		if (with_entry || !table->has_rules ||
		    reader->policy->default_action[table->family] == ACTION_FORWARD)
			continue;
		reader->policy->default_action[table->family] = ACTION_FORWARD;
		policy_warn(
			reader->policy, WARNING_GENERAL, table->place,
			"the dump has no FORWARD chain in a filter table, so it forwards all of IPv%d",
			family_number(table->family));
	}
	return with_entry || has_rules || reader->policy->bases.count ||
	       reader_fail(reader, NULL, "save it with iptables-save",
			   with_filter ? "the filter table has no chain 'FORWARD'"
				       : "the dump has no filter table");
}

bool iptables_build(struct dump *dump)
{
	struct reader *reader = dump->reader;
	struct cursor last = reader->cursor;
	unsigned with_entry = 0;
	uint32_t index;
	bool ok = true;

	find_dead_lines(dump);
	find_reach(dump);
	reader->policy->foreign_ports = reader->policy->router_optional = true;
	for (size_t i = 0; i < dump->chains.count && ok; i++)
		if (table_of(dump, &dump->chains.items[i])->kind == TABLE_FILTER)
			ok = iptables_policy_chain(dump, i, &index);
	for (size_t i = 0; i < dump->lines.count && !reader->stopped; i++)
		ok &= read_line(dump, &dump->lines.items[i]);
	for (size_t i = 0; i < dump->chains.count && ok; i++) {
		const struct dump_chain *chain = &dump->chains.items[i];
		const struct station *station = station_of(dump, chain);

		if (is_entry(dump, chain)) {
			take_policy(dump, chain);
			with_entry |= FAMILY_BIT(table_of(dump, chain)->family);
		}
		ok = !station || hang(dump, i, station);
	}
	reader->cursor = last;
	return ok && settle_entry(dump, with_entry);
}
