/* What stands between the braces of a table, a chain or a set, and the definitions among it. */
#include "rules/formats/nftables/script/script.h"

static bool bind(struct script *script, struct word name, struct binding binding)
{
	struct variables *variables = &script->variables;
	const struct binding *old = variable_find(variables, name, variables->moment);

	return (vector_push(&script->shadowed,
			    (struct shadowed){name, old ? *old : (struct binding){0}}) &&
		variable_bind(variables, name, binding)) ||
	       reader_no_memory(script->reader);
}

static bool read_definition(struct script *script, struct lexer *lexer)
{
	if (script->frozen)
		return lexer_fail(lexer, lexer->token, "move it above the rule",
				  "unsupported: a definition in a chain without a name");
	bool undefine = token_is(lexer_take(lexer), "undefine");
	struct binding binding = {0};
	struct token name;

	if (!lexer_expect_name(lexer, "the variable's name", &name))
		return false;
	if (undefine)
		return bind(script, name.word, binding);
	if (!lexer_expect(lexer, "="))
		return false;
	if (lexer_at_end(lexer))
		return lexer_expected(lexer, "a value");
	binding.value = lexer_source(lexer);
	while (!lexer_at_end(lexer)) {
		if (!token_is(lexer->token, "{"))
			binding.grouped |=
				token_among(lexer_take(lexer), " | & ^ << >> or and xor ");
		else if (!lexer_skip_braces(lexer))
			return false;
	}
	binding.end = lexer->start.at;
	return bind(script, name.word, binding);
}

bool script_read_statements(struct script *script, struct lexer *lexer, struct object *object,
			    statement_reader *read)
{
	for (lexer_skip_breaks(lexer); !lexer_at_end(lexer); lexer_skip_breaks(lexer)) {
		bool ok = token_among(lexer->token, " define redefine undefine ")
				  ? read_definition(script, lexer)
			  : lexer_accept(lexer, "include")
				  ? script_include(script, lexer, object, read)
				  : read(script, lexer, object);

		if (!ok)
			return false;
	}
	return !lexer->failed && !script->reader->stopped;
}

static bool read_block(struct script *script, struct lexer *lexer, struct object *object,
		       statement_reader *read)
{
	struct token opening = lexer_take(lexer);
	size_t outer = script->shadowed.count;

	if (!script_read_statements(script, lexer, object, read))
		return false;
	while (script->shadowed.count > outer) {
		struct shadowed *old = &script->shadowed.items[--script->shadowed.count];

		if (!variable_bind(&script->variables, old->name, old->binding))
			return reader_no_memory(script->reader);
	}
	return lexer_accept(lexer, "}") ||
	       lexer_fail(lexer, opening, "add the '}'", "this '{' is never closed");
}

static bool read_hook(struct script *script, struct lexer *lexer, struct object *chain)
{
	struct source start = lexer_source(lexer);
	struct token type;

	lexer_take(lexer);
	if (!lexer_expect_name(lexer, "filter, nat or route", &type) ||
	    !lexer_expect(lexer, "hook"))
		return false;
	if (!token_among(lexer->token,
			 " ingress prerouting input forward output postrouting egress "))
		return lexer_expected(lexer, "a hook, such as prerouting, forward or postrouting");
	chain->hook = lexer->token;
	return entry_insert(script, &chain->settings, chain->settings.last, ENTRY_SETTING, start) &&
	       lexer_skip_statement(lexer);
}

/* A slip must not turn a base chain into one that nothing calls, or hide it in another. */
static bool read_rule(struct script *script, struct lexer *lexer, struct object *chain)
{
	struct source start = lexer_source(lexer);

	if (token_among(lexer->token, " chain table "))
		return lexer_fail(lexer, lexer->token, "a '}' is missing above",
				  "this stands inside chain '%.*s'", WORD(chain->name.word));
	while (!lexer_at_end(lexer) && !token_is(lexer->token, "{")) {
		struct token token = lexer_take(lexer);

		if (token_is(token, "hook"))
			return lexer_fail(lexer, token,
					  "write 'type filter hook forward priority 0'",
					  "a hook needs its type before it");
	}
	return entry_insert(script, &chain->contents, chain->contents.last, ENTRY_ADD, start) &&
	       lexer_skip_statement(lexer);
}

static bool read_in_chain(struct script *script, struct lexer *lexer, struct object *chain)
{
	if (token_is(lexer->token, "type"))
		return read_hook(script, lexer, chain);
	if (token_among(lexer->token, " policy devices "))
		return entry_take(script, lexer, &chain->settings, ENTRY_SETTING);
	if (token_among(lexer->token, " comment flags "))
		return lexer_skip_statement(lexer);
	return read_rule(script, lexer, chain);
}

static bool read_in_object(struct script *script, struct lexer *lexer, struct object *object)
{
	if (token_among(lexer->token, " chain table "))
		return lexer_fail(lexer, lexer->token, "a '}' is missing above",
				  "this stands inside '%.*s'", WORD(object->name.word));
	if (!lexer_accept(lexer, "elements"))
		return entry_take(script, lexer, &object->settings, ENTRY_SETTING);
	return lexer_expect(lexer, "=") && entry_take(script, lexer, &object->contents, ENTRY_ADD);
}

bool script_accept_kind(struct lexer *lexer, enum object_kind *kind)
{
	static const char *const words[] = {
		[OBJECT_TABLE] = " table ",
		[OBJECT_CHAIN] = " chain ",
		[OBJECT_SET] = " set map meter ",
		[OBJECT_LIMIT] = " limit ",
		[OBJECT_QUOTA] = " quota ",
		[OBJECT_SYNPROXY] = " synproxy ",
		[OBJECT_HELPER] = " ct ",
		[OBJECT_OTHER] = " counter flowtable secmark tunnel ",
	};

	for (*kind = 0; *kind <= OBJECT_OTHER; ++*kind) {
		if (!token_among(lexer->token, words[*kind]))
			continue;
		if (token_is(lexer_take(lexer), "ct") && !token_is(lexer_take(lexer), "helper"))
			*kind = OBJECT_OTHER;
		return true;
	}
	return false;
}

static bool read_in_table(struct script *script, struct lexer *lexer, struct object *table)
{
	enum object_kind kind;
	struct token name;

	if (token_among(lexer->token, " flags comment ")) {
		while (!lexer_at_end(lexer))
			table->dormant |= token_is(lexer_take(lexer), "dormant");
		return true;
	}
	if (token_is(lexer->token, "table"))
		return lexer_fail(lexer, lexer->token, "a '}' is missing above",
				  "this stands inside table '%.*s'", WORD(table->name.word));
	if (!script_accept_kind(lexer, &kind))
		return lexer_expected(lexer, "a chain, a set, a map or another object");
	if (!lexer_expect_name(lexer, "a name", &name))
		return false;
	if (!token_is(lexer->token, "{"))
		return lexer_expected(lexer, "'{' on the same line");
	struct object *object = object_add(script, kind, table, 0, name);

	return object && script_read_body(script, lexer, object);
}

bool script_read_body(struct script *script, struct lexer *lexer, struct object *object)
{
	if (lexer_at_end(lexer))
		return true;
	if (token_is(lexer->token, "{"))
		return read_block(script, lexer, object,
				  object->kind == OBJECT_TABLE	 ? read_in_table
				  : object->kind == OBJECT_CHAIN ? read_in_chain
								 : read_in_object);
	if (object->kind <= OBJECT_SET)
		return lexer_expected(lexer, "'{' or the end of the line");
	return entry_take(script, lexer, &object->settings, ENTRY_SETTING);
}
