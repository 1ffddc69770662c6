/*
 * The frame of iptables-save, ip6tables-save and iptables -S output: tables, chains and policies.
 *
 * A file may hold one filter table for each family. Chains of one name then share a chain of the
 * policy, which is harmless because each rule matches its own family only.
 */
#include "rules/formats/iptables/iptables.h"

#include <stdlib.h>
#include <string.h>

#include "rules/model/reachable.h"

enum table {
	TABLE_NONE,
	TABLE_FILTER,
	TABLE_OTHER,
	/* iptables -S, which has neither "*filter" nor COMMIT. */
	TABLE_LISTING,
};

struct dump {
	struct reader *reader;
	const char *entry_name;
	enum table table;
	struct word table_name;
	struct place table_place;
	/* Of the present filter table, and from the last comment that named a program. */
	enum family family, announced;
	unsigned families_seen, families_with_policy;
	bool has_rules;
	/* The other tables that do something, and the first line that does. */
	char ignored[80];
	struct place ignored_place;
	/* Indexes of the rules whose target is REJECT. */
	VECTOR(uint32_t) rejects;
};

bool iptables_is_built_in(const char *chain)
{
	return !strcmp(chain, "INPUT") || !strcmp(chain, "FORWARD") || !strcmp(chain, "OUTPUT");
}

uint32_t iptables_find_chain(const struct policy *policy, struct word name)
{
	uint32_t chain = intern_find(&policy->chain_names, name.text, name.length);

	return chain != INTERN_NONE && policy->chains.items[chain].defined ? chain : NO_INDEX;
}

static bool is_command(const char *line)
{
	return starts_with(line, "iptables -") || starts_with(line, "ip6tables -");
}

static bool is_table(const char *line)
{
	static const char *const names[] = {"*raw", "*mangle", "*nat", "*filter", "*security"};

	for (size_t i = 0; i < sizeof names / sizeof *names; i++)
		if (!strcasecmp(line, names[i]))
			return true;
	return false;
}

/* A router's banner is free text, and can hold anything. */
static bool detect(struct reader *reader)
{
	for (int lines = 0; lines < 20 && reader_next_line(reader);) {
		const char *line = reader->cursor.at;

		if (starts_with(line, "banner "))
			return false;
		if (is_table(line) || starts_with(line, "-P ") || starts_with(line, "-N ") ||
		    starts_with(line, "-A ") || is_command(line))
			return true;
		lines += line[0] != '#';
	}
	return false;
}

static bool begin_filter(struct dump *dump, enum table table)
{
	struct reader *reader = dump->reader;

	dump->table = table;
	dump->has_rules = false;
	dump->family =
		dump->announced == FAMILY_COUNT ? iptables_guess_family(reader) : dump->announced;
	dump->announced = FAMILY_COUNT;
	if (dump->family == FAMILY_COUNT) {
		dump->family =
			dump->families_seen == FAMILY_BIT(FAMILY_IPV4) ? FAMILY_IPV6 : FAMILY_IPV4;
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
			    "nothing tells the family of this table, so it is read as IPv%d; "
			    "put the line \"# iptables\" or \"# ip6tables\" above it",
			    dump->family == FAMILY_IPV4 ? 4 : 6);
	}
	if (dump->families_seen & FAMILY_BIT(dump->family))
		return reader_fail(reader, NULL, "a file holds one filter table for each family",
				   "a second IPv%d filter table",
				   dump->family == FAMILY_IPV4 ? 4 : 6);
	dump->families_seen |= FAMILY_BIT(dump->family);
	return true;
}

static void read_comment(struct dump *dump)
{
	struct reader *reader = dump->reader;

	reader->cursor.at++;
	if (reader_accept(reader, "Generated"))
		reader_accept(reader, "by");

	const char *rest = reader->cursor.at + strspn(reader->cursor.at, " \t");
	const char *after = rest + strcspn(rest, " \t");

	/* Prose that merely begins with a program's name says nothing. */
	if (*after && !starts_with(after, " v"))
		return;
	if (starts_with(rest, "iptables") || starts_with(rest, "ip6tables"))
		dump->announced = rest[2] == '6' ? FAMILY_IPV6 : FAMILY_IPV4;
}

static bool cut_off(struct dump *dump)
{
	dump->table = TABLE_NONE;
	return reader_fail(dump->reader, NULL, "the dump was cut off; save it again",
			   "table %.*s, from line %u, ends without COMMIT", WORD(dump->table_name),
			   dump->table_place.line);
}

static bool begin_table(struct dump *dump)
{
	struct reader *reader = dump->reader;
	bool whole = dump->table == TABLE_NONE || dump->table == TABLE_LISTING || cut_off(dump);

	reader->cursor.at++;
	dump->table = TABLE_OTHER;
	dump->table_place = reader->cursor.place;
	if (!reader_expect_word(reader, &dump->table_name, "the name of a table"))
		return false;
	return (!word_is(dump->table_name, "filter") || begin_filter(dump, TABLE_FILTER)) && whole;
}

static void note_ignored(struct dump *dump, const char *line)
{
	size_t used = strlen(dump->ignored);
	struct word name = dump->table_name;

	if ((line[0] == ':' && !strstr(line, " DROP")) ||
	    memmem(dump->ignored, used, name.text, name.length))
		return;
	if (!used)
		dump->ignored_place = dump->reader->cursor.place;
	snprintf(dump->ignored + used, sizeof dump->ignored - used, "%s%.*s", used ? ", " : "",
		 WORD(name));
}

static bool declare_chain(struct reader *reader, uint32_t *chain)
{
	struct word name;

	if (!reader_expect_word(reader, &name, "the name of a chain") ||
	    !reader_chain(reader, name, chain))
		return false;
	if (!reader->policy->chains.items[*chain].defined)
		reader->policy->chains.items[*chain].place = reader->cursor.place;
	reader->policy->chains.items[*chain].defined = true;
	return true;
}

/* Lines that run together would otherwise lose a rule. */
static bool expect_end(struct reader *reader)
{
	struct word word;
	uint64_t counter;

	if (!reader_next_word(reader, &word))
		return true;
	if (word.text[0] == '[')
		return expect_end(reader);
	if (!word_is(word, "-c"))
		return reader_fail(reader, word.text, NULL, "unexpected '%.*s'", WORD(word));
	for (int i = 0; i < 2; i++)
		if (!reader_expect_word(reader, &word, "a counter") ||
		    !read_number(reader, word, "counter", UINT64_MAX, &counter))
			return false;
	return expect_end(reader);
}

static bool read_policy(struct dump *dump)
{
	struct reader *reader = dump->reader;
	struct policy *policy = reader->policy;
	struct word word;
	uint32_t chain;

	if (!declare_chain(reader, &chain) || !reader_expect_word(reader, &word, "a policy"))
		return false;
	if (word_is(word, "-"))
		return expect_end(reader);
	if (!iptables_is_built_in(policy->chains.items[chain].name))
		return reader_fail(reader, word.text, "Weir reads the filter table",
				   "only INPUT, FORWARD and OUTPUT have a policy");
	if (!word_is(word, "ACCEPT") && !word_is(word, "DROP"))
		return reader_fail(reader, word.text, "a policy is ACCEPT or DROP",
				   "unknown policy '%.*s'", WORD(word));
	if (!strcmp(policy->chains.items[chain].name, dump->entry_name)) {
		policy->default_action[dump->family] =
			word_is(word, "DROP") ? ACTION_DROP : ACTION_FORWARD;
		if (!dump->families_with_policy)
			policy->default_place = reader->cursor.place;
		dump->families_with_policy |= FAMILY_BIT(dump->family);
	}
	return expect_end(reader);
}

static bool read_append(struct dump *dump)
{
	struct reader *reader = dump->reader;
	struct policy *policy = reader->policy;
	struct cursor start = reader->cursor;
	struct word name;
	bool rejects = false;

	dump->has_rules = true;
	if (!reader_expect_word(reader, &name, "the name of a chain"))
		return false;

	uint32_t chain = iptables_find_chain(policy, name);

	if (chain == NO_INDEX) {
		reader->cursor = start;
		if (!declare_chain(reader, &chain))
			return false;
		if (!iptables_is_built_in(policy->chains.items[chain].name))
			return reader_fail(reader, name.text, "declare it with :NAME - or -N NAME",
					   "chain '%.*s' is not declared", WORD(name));
	}
	if (!iptables_read_rule(reader, dump->family, chain, &rejects))
		return false;
	return !rejects || vector_push(&dump->rejects, policy->rules.count - 1) ||
	       reader_no_memory(reader);
}

static bool read_command(struct dump *dump)
{
	struct reader *reader = dump->reader;
	struct word word;
	uint32_t chain;

	if (reader->cursor.at[0] == ':') {
		reader->cursor.at++;
		return read_policy(dump);
	}
	if (reader->cursor.at[0] == '[')
		reader_next_word(reader, &word);
	if (!reader_expect_word(reader, &word, "a rule"))
		return false;
	if (word_is(word, "-A") || word_is(word, "--append"))
		return read_append(dump);
	if (word_is(word, "-P") || word_is(word, "--policy"))
		return read_policy(dump);
	if (word_is(word, "-N") || word_is(word, "--new-chain"))
		return declare_chain(reader, &chain) && expect_end(reader);
	return reader_fail(reader, word.text,
			   "Weir reads what iptables-save or iptables -S prints, not the commands "
			   "that made the rules",
			   "expected -A, -N or -P, not '%.*s'", WORD(word));
}

static bool read_line(struct dump *dump)
{
	struct reader *reader = dump->reader;
	const char *line = reader->cursor.at;
	bool framed = dump->table == TABLE_FILTER || dump->table == TABLE_OTHER;

	if (line[0] == '#') {
		read_comment(dump);
		return true;
	}
	if (line[0] == '*')
		return begin_table(dump);
	if (framed && reader_accept(reader, "COMMIT")) {
		dump->table = TABLE_NONE;
		return expect_end(reader);
	}
	if (dump->table == TABLE_OTHER) {
		note_ignored(dump, line);
		return true;
	}
	if (!framed && (line[0] == ':' || (dump->table == TABLE_NONE && dump->table_name.text)))
		return reader_fail(reader, line, "a table starts with a line such as *filter",
				   "this line is outside any table");

	/* A listing starts with its policies, so one that comes later starts the other family. */
	bool starts = dump->table == TABLE_NONE ||
		      (dump->table == TABLE_LISTING && starts_with(line, "-P INPUT ") &&
		       (dump->has_rules || dump->families_with_policy & FAMILY_BIT(dump->family)));

	if (starts && line[0] == '-' && !begin_filter(dump, TABLE_LISTING))
		return false;
	return read_command(dump);
}

static bool warn_about_reject(struct dump *dump)
{
	struct policy *policy = dump->reader->policy;
	uint8_t *reachable = policy_reachable_chains(policy);

	if (!reachable)
		return reader_no_memory(dump->reader);
	for (size_t i = 0; i < dump->rejects.count; i++) {
		const struct rule *rule = &policy->rules.items[dump->rejects.items[i]];

		if (reachable[rule->chain]) {
			policy_warn(policy, WARNING_GENERAL, rule->place,
				    "REJECT drops the packet and sends no reply, here and below");
			break;
		}
	}
	free(reachable);
	return true;
}

static bool finish(struct dump *dump)
{
	struct reader *reader = dump->reader;
	struct policy *policy = reader->policy;
	struct word entry = {dump->entry_name, strlen(dump->entry_name), false};
	uint32_t chain = iptables_find_chain(policy, entry);

	if (!dump->families_seen)
		return reader_fail(reader, NULL, "save it with iptables-save -t filter",
				   "the dump has no filter table");
	if (chain == NO_INDEX)
		return reader_fail(reader, NULL, "--chain names the chain to start in",
				   "the filter table has no chain '%.*s'", WORD(entry));
	policy->entry = chain;
	policy->foreign_ports = true;
	if (dump->families_with_policy != dump->families_seen && !reader->options->default_action)
		policy_warn(policy, WARNING_GENERAL, policy->chains.items[chain].place,
			    "chain %s has no policy, so what it leaves undecided is dropped",
			    dump->entry_name);
	if (dump->ignored[0])
		policy_warn(policy, WARNING_GENERAL, dump->ignored_place,
			    "only the filter table is read; the rules in %s are ignored",
			    dump->ignored);
	return warn_about_reject(dump);
}

static bool read_dump(struct reader *reader)
{
	struct dump dump = {
		.reader = reader,
		.entry_name = reader->options->chain ? reader->options->chain : "FORWARD",
		.announced = FAMILY_COUNT,
	};
	struct cursor last = reader->cursor;
	bool ok = true;

	while (reader_next_line(reader)) {
		last = reader->cursor;
		ok &= read_line(&dump);
	}
	reader->cursor = last;
	if (dump.table == TABLE_FILTER || dump.table == TABLE_OTHER)
		ok = cut_off(&dump);
	ok = ok && finish(&dump);
	free(dump.rejects.items);
	return ok;
}

const struct format iptables_format = {"iptables", detect, read_dump};
