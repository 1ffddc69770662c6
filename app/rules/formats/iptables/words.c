/* Sorts the words of a rule into options, and those into the modules that they belong to. */
#include <ctype.h>

#include "base/suggest.h"
#include "rules/formats/iptables/iptables.h"

static const struct module *const match_tables[] = {
	iptables_matches,	   iptables_header_matches, iptables_conntrack_matches,
	iptables_counting_matches, iptables_set_matches,    NULL};
static const struct module *const target_tables[] = {iptables_targets, iptables_nat_targets,
						     iptables_set_targets, NULL};

static const struct module *find_module(const struct module *const *tables, struct word name)
{
	for (; *tables; tables++)
		for (const struct module *module = *tables; module->name; module++)
			if (word_is(name, module->name))
				return module;
	return NULL;
}

const struct setting *iptables_setting(const struct iptables_rule *rule, const struct part *part,
				       const char *name)
{
	for (size_t i = rule->setting_count; i--;)
		if (rule->settings[i].part == part && !strcmp(rule->settings[i].option->name, name))
			return &rule->settings[i];
	return NULL;
}

static bool add_part(struct iptables_rule *rule, const struct module *module, struct word name)
{
	if (rule->part_count == MAX_PARTS)
		return reader_fail(rule->reader, name.text, NULL, "a rule has at most %d matches",
				   MAX_PARTS - 1);
	rule->has_unknown |= !module;
	rule->parts[rule->part_count++] = (struct part){module, name};
	return true;
}

static bool load_target(struct iptables_rule *rule, const struct setting *setting)
{
	struct reader *reader = rule->reader;
	struct word name = setting->value;
	uint32_t callee = rule->line->callee;

	if (rule->target.name.text)
		return reader_fail(reader, setting->name.text, NULL, "a rule has one target");
	rule->is_goto = setting->option->name[1] == 'g';
	rule->target.name = name;
	if (callee != NO_INDEX && !rule->dump->chains.items[callee].built_in)
		return true;
	if (callee != NO_INDEX || rule->is_goto)
		return reader_fail(reader, name.text, NULL, "'%.*s' is not a declared user chain",
				   WORD(name));
	rule->target.module = find_module(target_tables, name);
	rule->has_unknown |= !rule->target.module;
	/* Extensions have capital names, so any other word was meant for a chain. */
	for (size_t i = 0; i < name.length && !rule->target.module; i++)
		if (!isupper((unsigned char)name.text[i]))
			return reader_fail(reader, name.text, "declare it with :NAME - or -N NAME",
					   "chain '%.*s' is not declared", WORD(name));
	return true;
}

/* The core options that decide how the rest of the line is read. */
static bool obey(struct iptables_rule *rule, const struct setting *setting)
{
	const char *name = setting->option->name;
	uint8_t protocol;

	if (!strcmp(name, "-m"))
		return add_part(rule, find_module(match_tables, setting->value), setting->value);
	if (!strcmp(name, "-j") || !strcmp(name, "-g"))
		return load_target(rule, setting);
	if (!strcmp(name, "-c") && !holds(setting->value, ','))
		return reader_expect_word(rule->reader, &(struct word){0}, "a count of bytes");
	if (strcmp(name, "-p") != 0)
		return true;
	if (iptables_setting(rule, rule->parts, "-p"))
		return reader_fail(rule->reader, setting->name.text, NULL, "a rule has one -p");
	if (!read_linux_protocol(rule->reader, setting->value, &protocol))
		return false;
	if (protocol && !setting->negated)
		rule->protocol = protocol;
	return true;
}

static bool fits(struct word word, const char *name, bool abbreviated)
{
	return name && (abbreviated ? word.length > 2 && !strncasecmp(word.text, name, word.length)
				    : word_is(word, name));
}

/* Counts the options of the module that the word fits, and keeps the first. */
static size_t search(const struct module *module, const struct part *part, struct setting *setting,
		     bool abbreviated)
{
	size_t found = 0;

	for (const struct module_option *option = module ? module->options : NULL;
	     option && option->name; option++) {
		if (!fits(setting->name, option->name, abbreviated) &&
		    !fits(setting->name, option->alias, abbreviated))
			continue;
		found += !setting->option || strcmp(setting->option->name, option->name) != 0;
		if (!setting->option) {
			setting->option = option;
			setting->part = part;
		}
	}
	return found;
}

/* The module that was loaded last has the first claim. */
static size_t search_loaded(struct iptables_rule *rule, struct setting *setting, bool abbreviated)
{
	size_t found = search(rule->target.module, &rule->target, setting, abbreviated);

	for (size_t i = rule->part_count; i--;)
		found += search(rule->parts[i].module, &rule->parts[i], setting, abbreviated);
	return found;
}

static const struct module *module_of_protocol(int protocol)
{
	for (const struct module *module = iptables_matches; module->name; module++)
		if (module->protocol && module->protocol == protocol)
			return module;
	return NULL;
}

static bool refuse_option(struct iptables_rule *rule, struct setting *setting)
{
	char name[32], hint[64] = "";
	struct suggestion suggestion = {.word = name};

	for (int targets = 0; targets < 2; targets++)
		for (const struct module *const *table = targets ? target_tables : match_tables;
		     *table; table++)
			for (const struct module *module = *table; module->name; module++)
				search(module, NULL, setting, false);
	if (setting->option)
		return reader_fail(rule->reader, setting->name.text, NULL,
				   "%.*s needs the -p, -m or -j that it belongs to before it",
				   WORD(setting->name));
	snprintf(name, sizeof name, "%.*s", WORD(setting->name));
	for (size_t i = 0; i < rule->part_count + 2; i++) {
		const struct module *module = i < rule->part_count ? rule->parts[i].module
					      : i == rule->part_count
						      ? rule->target.module
						      : module_of_protocol(rule->protocol);

		for (const struct module_option *option = module ? module->options : NULL;
		     option && option->name; option++)
			if (option->name[1] == '-')
				suggestion_offer(&suggestion, option->name);
	}
	if (suggestion.best)
		snprintf(hint, sizeof hint, "did you mean %s?", suggestion.best);
	return reader_fail(rule->reader, setting->name.text, hint[0] ? hint : NULL,
			   "unknown option '%.*s'", WORD(setting->name));
}

/*
 * An option that no loaded module has loads the module of the protocol. Beside a module that Weir
 * does not know, any other is taken to be that module's, and `option` stays NULL.
 */
static bool find_option(struct iptables_rule *rule, struct setting *setting)
{
	const struct module *implied = module_of_protocol(rule->protocol);

	if (setting->name.quoted)
		return refuse_option(rule, setting);
	if (search_loaded(rule, setting, false))
		return true;

	size_t found = rule->has_unknown ? 0 : search_loaded(rule, setting, true);

	if (!found) {
		const struct part *part = &rule->parts[rule->part_count];

		found = search(implied, part, setting, false);
		if (!found && !rule->has_unknown)
			found = search(implied, part, setting, true);
		if (found == 1)
			return add_part(rule, implied, setting->name);
	}
	if (found > 1)
		return reader_fail(rule->reader, setting->name.text, "write it out",
				   "the option '%.*s' is ambiguous", WORD(setting->name));
	return found || (rule->has_unknown && !strncmp(setting->name.text, "--", 2)) ||
	       refuse_option(rule, setting);
}

static void skip_values(struct reader *reader)
{
	struct cursor before = reader->cursor;
	struct word word;

	while (reader_next_word(reader, &word) &&
	       (word.quoted || (word.text[0] != '-' && !word_is(word, "!"))))
		before = reader->cursor;
	reader->cursor = before;
}

static bool read_setting(struct iptables_rule *rule, struct setting *setting)
{
	struct reader *reader = rule->reader;
	const char *equals = memchr(setting->name.text, '=', setting->name.length);

	if (equals && !setting->name.quoted) {
		setting->name.length = equals - setting->name.text;
		reader->cursor.at = equals + 1;
	}
	if (!find_option(rule, setting))
		return false;

	const struct module_option *option = setting->option;

	if (!option) {
		skip_values(reader);
		return true;
	}
	if (setting->negated && !option->negatable)
		return reader_fail(reader, setting->name.text, NULL, "%.*s cannot be negated",
				   WORD(setting->name));
	/* Before version 1.4.3 the "!" came after the option. */
	if (option->values && option->negatable && !setting->negated)
		setting->negated = reader_accept(reader, "!");
	if ((option->values > 0 && !reader_expect_word(reader, &setting->value, "a value")) ||
	    (option->values > 1 && !reader_expect_word(reader, &setting->second, "a second value")))
		return false;
	if (setting->part == rule->parts && !obey(rule, setting))
		return false;
	if (rule->setting_count == MAX_SETTINGS)
		return reader_fail(reader, setting->name.text, NULL,
				   "a rule has at most %d options", MAX_SETTINGS);
	rule->settings[rule->setting_count++] = *setting;
	return true;
}

bool iptables_sort_words(struct iptables_rule *rule)
{
	struct reader *reader = rule->reader;
	struct word word;

	rule->parts[0] = (struct part){&iptables_core, {reader->cursor.at, 0, false}};
	rule->part_count = 1;
	while (reader_next_word(reader, &word)) {
		struct setting setting = {.name = word, .negated = word_is(word, "!")};

		if (setting.negated && !reader_expect_word(reader, &setting.name, "an option"))
			return false;
		if (!read_setting(rule, &setting))
			return false;
	}
	return true;
}
