/* The commands at the top level of a file. */
#include "rules/formats/nftables/script/script.h"
#include "rules/formats/values.h"

#define ORDER_HINT "Weir starts from an empty ruleset, so the file must make it first"

enum {
	MAX_STEPS = 200000000,
};

/* FAMILY TABLE NAME, with what exists of them. */
struct path {
	enum table_family family;
	struct token table_name, name;
	struct object *table, *object;
};

static bool accept_family(struct lexer *lexer, enum table_family *family)
{
	for (*family = 0; *family < TABLE_FAMILIES; ++*family)
		if (lexer_accept(lexer, table_family_names[*family]))
			return true;
	*family = TABLE_IP;
	return false;
}

static bool read_path(struct script *script, struct lexer *lexer, enum object_kind kind,
		      struct path *path)
{
	accept_family(lexer, &path->family);
	if (!lexer_expect_name(lexer, "a table's name", &path->table_name))
		return false;
	path->name = path->table_name;
	path->table = path->object =
		object_find(script, OBJECT_TABLE, NULL, path->family, path->table_name.word);
	if (kind == OBJECT_TABLE)
		return true;
	if (!lexer_expect_name(lexer, "a name", &path->name))
		return false;
	if (path->table)
		path->object = object_find(script, kind, path->table, 0, path->name.word);
	return true;
}

static bool fail_absent(struct lexer *lexer, const struct path *path, const char *what)
{
	if (!path->table)
		return lexer_fail(lexer, path->table_name, ORDER_HINT, "there is no table %s %.*s",
				  table_family_names[path->family], WORD(path->table_name.word));
	return lexer_fail(lexer, path->name, ORDER_HINT, "there is no %s '%.*s' in table %.*s",
			  what, WORD(path->name.word), WORD(path->table_name.word));
}

static bool fail_too_slow(struct lexer *lexer, struct token at)
{
	return lexer_fail(lexer, at, "save what 'nft list ruleset' prints",
			  "indexes and flushes pass over the limit of %d rules and chains",
			  MAX_STEPS);
}

static bool add_rule(struct script *script, struct lexer *lexer, struct token verb)
{
	bool inserts = token_is(verb, "insert");
	struct path path;

	if (!read_path(script, lexer, OBJECT_CHAIN, &path))
		return false;
	if (!path.object)
		return fail_absent(lexer, &path, "chain");
	struct entry_list *rules = &path.object->contents;
	uint32_t after = inserts ? 0 : rules->last;

	if (token_among(lexer->token, " handle position "))
		return entry_insert(script, rules, 0, ENTRY_BY_HANDLE, lexer_source(lexer)) &&
		       lexer_skip_statement(lexer);
	if (token_among(verb, " delete destroy replace "))
		return lexer_expected(lexer, "'handle'");
	if (lexer_accept(lexer, "index")) {
		struct token number = lexer_take(lexer);
		uint32_t at = rules->first;
		uint64_t index;

		if (!read_number(lexer_reader(lexer, number), number.word, "index", UINT32_MAX,
				 &index))
			return false;
		for (after = 0; at && index; index--, at = script->entries.items[at].next) {
			after = at;
			script->steps++;
		}
		if (!at)
			return lexer_fail(lexer, number, "the first rule has index 0",
					  "the chain has no rule with this index");
		if (script->steps > MAX_STEPS)
			return fail_too_slow(lexer, number);
		after = inserts ? after : at;
	}
	if (lexer_at_end(lexer))
		return lexer_expected(lexer, "a rule");
	return entry_insert(script, rules, after, ENTRY_ADD, lexer_source(lexer)) &&
	       lexer_skip_statement(lexer);
}

static bool change_elements(struct script *script, struct lexer *lexer, enum entry_kind kind)
{
	struct path path;

	return read_path(script, lexer, OBJECT_SET, &path) &&
	       (path.object ? entry_take(script, lexer, &path.object->contents, kind)
			    : fail_absent(lexer, &path, "set"));
}

static bool add_object(struct script *script, struct lexer *lexer, enum object_kind kind)
{
	struct path path;

	if (!read_path(script, lexer, kind, &path))
		return false;
	if (kind != OBJECT_TABLE && !path.table)
		return fail_absent(lexer, &path, "table");
	struct object *object = object_add(script, kind, kind == OBJECT_TABLE ? NULL : path.table,
					   path.family, path.name);

	/* Naming a table again wakes it, unless it is said to be dormant again. */
	if (object)
		object->dormant = false;
	return object && script_read_body(script, lexer, object);
}

static bool flush_table(struct script *script, struct lexer *lexer, const struct path *path)
{
	const struct object *table = path->table;

	script->steps += script->objects.count - table->number;
	if (script->steps > MAX_STEPS)
		return fail_too_slow(lexer, path->name);
	for (size_t i = table->number; i < script->objects.count; i++) {
		struct object *object = script->objects.items[i];

		if (object->table == table && object->kind == OBJECT_CHAIN)
			object->contents = (struct entry_list){0};
	}
	return true;
}

/* What is not there is already gone: the file may count on an earlier run of itself. */
static bool remove_object(struct script *script, struct lexer *lexer, bool flushes)
{
	enum table_family family;
	enum object_kind kind;
	struct path path;

	if (flushes && lexer_accept(lexer, "ruleset")) {
		bool one = accept_family(lexer, &family);

		for (enum table_family i = 0; i < TABLE_FAMILIES; i++)
			if (!one || i == family)
				script->flushed[i] = script->objects.count;
		return true;
	}
	if (!script_accept_kind(lexer, &kind))
		return lexer_expected(lexer, flushes ? "ruleset, table, chain, set or map"
						     : "table, chain, rule, set, map or element");
	if (!read_path(script, lexer, kind, &path))
		return false;
	if (token_is(path.name, "handle"))
		return lexer_fail(lexer, path.name, "give its name", "unsupported: handle");
	if (kind == OBJECT_OTHER)
		return lexer_skip_statement(lexer);
	if (path.object && !flushes)
		path.object->deleted = true;
	else if (path.object && kind == OBJECT_TABLE)
		return flush_table(script, lexer, &path);
	else if (path.object)
		path.object->contents = (struct entry_list){0};
	return true;
}

static bool is_rule_without_verb(struct script *script, struct lexer *lexer)
{
	return token_among(lexer->token, " ip ip6 inet arp bridge netdev ") ||
	       object_find(script, OBJECT_TABLE, NULL, TABLE_IP, lexer->token.word);
}

static bool run_command(struct script *script, struct lexer *lexer)
{
	struct token verb = lexer->token;
	enum object_kind kind;

	if (token_among(verb, " list reset get describe "))
		return lexer_skip_statement(lexer);
	if (token_is(verb, "rename"))
		return lexer_fail(lexer, verb, "make the chain under its final name",
				  "unsupported: rename");
	if (lexer_accept(lexer, "flush"))
		return remove_object(script, lexer, true);
	if (token_among(verb, " add create insert replace delete destroy "))
		lexer_take(lexer);
	bool deletes = token_among(verb, " delete destroy ");

	if (lexer_accept(lexer, "rule"))
		return add_rule(script, lexer, verb);
	if (lexer_accept(lexer, "element"))
		return change_elements(script, lexer, deletes ? ENTRY_DELETE : ENTRY_ADD);
	if (deletes)
		return remove_object(script, lexer, false);
	if (script_accept_kind(lexer, &kind))
		return add_object(script, lexer, kind);
	if (is_rule_without_verb(script, lexer))
		return add_rule(script, lexer, verb);
	if (token_among(verb, " nft sudo "))
		return lexer_fail(lexer, verb,
				  "run the script, and save what 'nft list ruleset' prints",
				  "this is a shell command");
	return lexer_expected(lexer, "a command, such as table, add, define or flush");
}

static bool read_command(struct script *script, struct lexer *lexer, struct object *none)
{
	(void)none;
	bool is_block = token_is(lexer->token, "table");

	return run_command(script, lexer) &&
	       (is_block || lexer_at_end(lexer) || lexer_expected(lexer, "the end of the command"));
}

bool script_run(struct script *script, struct reader *reader)
{
	struct lexer lexer;

	*script = (struct script){.reader = reader, .first_file = reader->cursor.place.file};
	lexer_start(&lexer, reader, &script->variables, (struct source){.cursor = reader->cursor},
		    false);
	return script_read_statements(script, &lexer, NULL, read_command) &&
	       (lexer.token.kind == TOKEN_END ||
		lexer_fail(&lexer, lexer.token, NULL, "this '}' closes nothing"));
}
