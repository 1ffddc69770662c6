/* Reads one rule into steps. */
#include <stdarg.h>
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"

enum {
	MAX_STEPS = 200,
	MAX_WORK = 100000000,
};

bool nft_unsupported(struct translator *translator, const char *format, ...)
{
	char text[256];
	va_list arguments;

	if (nft_halted(translator))
		return true;
	va_start(arguments, format);
	vsnprintf(text, sizeof text, format, arguments);
	va_end(arguments);
	return reader_string(translator->reader, (struct word){text, strlen(text), false},
			     &translator->unsupported);
}

bool nft_spend(struct translator *translator, size_t work)
{
	struct reader *reader = translator->reader;

	translator->work += work;
	if (translator->work <= MAX_WORK)
		return true;
	reader->cursor.place = translator->place;
	reader_fail(reader, NULL, "put long lists in named sets",
		    "the rules expand to over the limit of %d values", MAX_WORK);
	reader->stopped = true;
	return false;
}

static void free_step(struct rule_step *step)
{
	if (step->choice)
		free(step->choice->own.values.items);
	free(step->choice);
}

static void drop_steps(struct translator *translator, size_t first)
{
	while (translator->steps.count > first)
		free_step(&translator->steps.items[--translator->steps.count]);
}

bool nft_add_step(struct translator *translator, struct rule_step step)
{
	if (!translator->never && vector_push(&translator->steps, step))
		return true;
	free_step(&step);
	return translator->never || reader_no_memory(translator->reader);
}

bool nft_add_operation(struct translator *translator, struct operation operation)
{
	return nft_add_step(translator,
			    (struct rule_step){.type = DO_OPERATION, .operation = operation});
}

void nft_clear_rule(struct translator *translator)
{
	drop_steps(translator, 0);
	translator->ranges.count = 0;
	translator->verdict = (struct rule_verdict){VERB_CONTINUE, NULL};
	translator->comment = translator->unsupported = translator->protocol = 0;
	translator->tests_protocol = translator->tests_icmp_type = translator->has_flow = false;
	translator->never = translator->ended = false;
}

static bool read_inline_chain(struct translator *translator, struct rule_verdict *verdict)
{
	struct lexer *lexer = translator->lexer, raw;
	struct script *script = &translator->script;
	struct source source = lexer->frames[lexer->depth].value;
	uint32_t latest = script->variables.moment;

	source.cursor.at = lexer->token.word.text;
	verdict->chain =
		object_add(script, OBJECT_CHAIN, translator->visit.object->table, 0, lexer->token);
	if (!verdict->chain)
		return false;
	/* The block sees the variables of its own place, and can add none in their midst. */
	script->variables.moment = source.moment;
	script->frozen = true;
	lexer_start(&raw, translator->reader, &script->variables, source, false);
	bool ok = script_read_body(script, &raw, verdict->chain);

	script->variables.moment = latest;
	return ok && lexer_skip_braces(lexer);
}

bool nft_read_verdict(struct translator *translator, struct rule_verdict *verdict)
{
	static const char *const words[] = {
		[VERB_DROP] = "drop", [VERB_FORWARD] = "accept", [VERB_JUMP] = "jump",
		[VERB_GOTO] = "goto", [VERB_RETURN] = "return",	 [VERB_CONTINUE] = "continue"};
	struct lexer *lexer = translator->lexer;
	struct object *table = translator->visit.object->table;
	struct token name;

	*verdict = (struct rule_verdict){0};
	while (!words[verdict->verb] || !lexer_accept(lexer, words[verdict->verb]))
		if (verdict->verb++ == VERB_CONTINUE)
			return lexer_expected(lexer, "a verdict");
	if (verdict->verb != VERB_JUMP && verdict->verb != VERB_GOTO)
		return true;
	if (token_is(lexer->token, "{"))
		return read_inline_chain(translator, verdict);
	if (!lexer_expect_name(lexer, "a chain's name", &name))
		return false;
	verdict->chain = object_find(&translator->script, OBJECT_CHAIN, table, 0, name.word);
	if (!verdict->chain)
		return lexer_fail(lexer, name, "a rule reaches only the chains of its own table",
				  "there is no chain '%.*s' in table %.*s", WORD(name.word),
				  WORD(table->name.word));
	return !verdict->chain->hook.kind ||
	       lexer_fail(lexer, name, NULL, "'%.*s' is a base chain, which only its hook may call",
			  WORD(name.word));
}

static bool read_final_verdict(struct translator *translator)
{
	if (!nft_read_verdict(translator, &translator->verdict))
		return false;
	translator->ended = translator->verdict.verb != VERB_CONTINUE;
	return true;
}

static bool read_notrack(struct translator *translator)
{
	lexer_take(translator->lexer);
	/* Once a packet has its flow, Linux ignores this. */
	return translator->visit.position.hook != HOOK_EARLY ||
	       nft_add_operation(translator, (struct operation){.kind = OPERATION_NOTRACK});
}

static bool read_flow(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct token name;

	lexer_take(lexer);
	if (token_is(lexer->token, "table"))
		return nft_read_meter(translator);
	return (lexer_accept(lexer, "offload") || lexer_expect(lexer, "add")) &&
	       lexer_expect(lexer, "@") && lexer_expect_name(lexer, "a flowtable", &name);
}

static bool read_ct(struct translator *translator)
{
	struct token second = lexer_peek(translator->lexer);

	return token_is(second, "count") ? nft_read_stateful(translator)
					 : nft_read_match(translator);
}

/* These take the packet out of Weir's sight, so the strict mode drops it. */
static bool refuse(struct translator *translator)
{
	struct token token = lexer_take(translator->lexer);

	if (!token_is(token, "dup"))
		translator->verdict.verb = VERB_DROP;
	return nft_unsupported(translator, "%.*s", WORD(token.word));
}

static const struct statement {
	const char *keyword;
	bool (*read)(struct translator *translator);
} statements[] = {
	{"accept", read_final_verdict},
	{"drop", read_final_verdict},
	{"jump", read_final_verdict},
	{"goto", read_final_verdict},
	{"return", read_final_verdict},
	{"continue", read_final_verdict},
	{"counter", nft_read_counter},
	{"last", nft_read_counter},
	{"log", nft_read_log},
	{"reject", nft_read_reject},
	{"limit", nft_read_stateful},
	{"quota", nft_read_stateful},
	{"meter", nft_read_meter},
	{"add", nft_read_set_change},
	{"update", nft_read_set_change},
	{"delete", nft_read_set_change},
	{"set", nft_read_set_change},
	{"notrack", read_notrack},
	{"synproxy", nft_read_synproxy},
	{"flow", read_flow},
	{"snat", nft_read_nat},
	{"dnat", nft_read_nat},
	{"masquerade", nft_read_nat},
	{"redirect", nft_read_nat},
	{"ct", read_ct},
	{"queue", refuse},
	{"tproxy", refuse},
	{"fwd", refuse},
	{"dup", refuse},
	{"xt", refuse},
	{"reset", refuse},
	{"fullcone", refuse},
	{0},
};

static bool read_statement(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct token token = lexer->token;

	if (lexer_accept(lexer, "comment"))
		return nft_read_string(translator, "the comment", &translator->comment);
	if (translator->ended)
		return lexer_expected(lexer, "the end of the rule behind its verdict");
	for (const struct statement *statement = statements; statement->keyword; statement++)
		if (token_is(token, statement->keyword))
			return statement->read(translator);
	if (nft_starts_operand(token))
		return nft_read_match(translator);
	if (token.kind != TOKEN_WORD)
		return lexer_expected(lexer, "a match or a statement");
	return reader_fail_unknown(lexer_reader(lexer, token), token.word, "match or statement",
				   NULL, &statements->keyword, sizeof *statements);
}

/* What is left out only widens the rule, up to a verdict that the strict mode can weigh. */
static bool skip_to_verdict(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;

	while (!lexer_at_end(lexer) &&
	       !token_among(lexer->token, " accept drop jump goto return comment ")) {
		if (token_among(lexer->token, " vmap reject queue tproxy fwd synproxy snat dnat "
					      "masquerade redirect "))
			translator->verdict.verb = VERB_DROP;
		if (!token_is(lexer->token, "{"))
			lexer_take(lexer);
		else if (!lexer_skip_braces(lexer))
			return false;
	}
	return true;
}

static bool read_statements(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;

	while (!lexer_at_end(lexer) && !translator->never) {
		size_t first = translator->steps.count;
		uint8_t families = translator->families;

		if (first > MAX_STEPS)
			return lexer_fail(lexer, lexer->token, "put the values in one list",
					  "a rule is over the limit of %d matches", MAX_STEPS);
		if (!read_statement(translator))
			return false;
		if (!translator->unsupported)
			continue;
		struct rule_step step = {.type = DO_UNSUPPORTED, .number = translator->unsupported};

		drop_steps(translator, first);
		translator->families = families;
		translator->unsupported = 0;
		translator->never = translator->ended = false;
		if (!nft_add_step(translator, step) || !skip_to_verdict(translator))
			return false;
	}
	return !lexer->failed;
}

/* Only what a packet does before it gets stuck is left. */
static void cut_off(struct translator *translator)
{
	size_t count = translator->steps.count;

	while (count && (translator->steps.items[count - 1].type <= DO_UNSUPPORTED ||
			 (translator->steps.items[count - 1].type == DO_CHOICE &&
			  translator->steps.items[count - 1].choice->use == MAP_NONE)))
		count--;
	drop_steps(translator, count);
	translator->verdict = (struct rule_verdict){VERB_CONTINUE, NULL};
}

bool nft_read_rule(struct translator *translator, struct source source)
{
	struct lexer lexer;

	if (source.cursor.place.text != translator->place.text &&
	    strnlen(source.cursor.place.text, MAX_LINE_BYTES + 1) > MAX_LINE_BYTES) {
		translator->reader->cursor.place = source.cursor.place;
		return reader_fail(translator->reader, source.cursor.at,
				   "give the rule a line of its own",
				   "the line is over the limit of 1 MiB");
	}
	nft_clear_rule(translator);
	translator->families = table_families(translator->visit.object->family);
	translator->place = source.cursor.place;
	translator->lexer = &lexer;
	lexer_start(&lexer, translator->reader, &translator->script.variables, source, true);
	bool ok = read_statements(translator);

	translator->lexer = NULL;
	if (translator->never)
		cut_off(translator);
	return ok;
}
