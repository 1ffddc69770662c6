/* Follows the jumps from the base chains, and names what it adds to the policy. */
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"

struct word nft_unique_name(struct translator *translator, const struct object *object,
			    const struct intern *taken, char buffer[MAX_UNIQUE_NAME])
{
	struct word table = object->table->name.word, name = object->name.word;
	int length = 0;

	if (object->name.kind == TOKEN_SYMBOL || !name.length)
		name = (struct word){"block", 5, false};
	for (unsigned attempt = 0; !length || intern_find(taken, buffer, length) != INTERN_NONE;
	     attempt++) {
		length = attempt == 2 ? sprintf(buffer, "%s.", table_family_names[object->family])
				      : 0;
		if (attempt == 1 || attempt == 2)
			length += sprintf(buffer + length, "%.*s.", (int)table.length, table.text);
		length += sprintf(buffer + length, "%.*s", (int)name.length, name.text);
		if (attempt > 2)
			length += sprintf(buffer + length, ".%u", ++translator->serial);
	}
	return (struct word){buffer, length, false};
}

bool nft_state_name(struct translator *translator, const struct object *table, struct word name,
		    uint32_t *string)
{
	char text[MAX_UNIQUE_NAME];

	snprintf(text, sizeof text, "%s.%.*s.%.*s", table_family_names[table->family],
		 (int)table->name.word.length, table->name.word.text, (int)name.length, name.text);
	return reader_string(translator->reader, (struct word){text, strlen(text), false}, string);
}

static bool define_chain(struct translator *translator, struct word name, struct place place,
			 uint32_t *chain)
{
	struct reader *reader = translator->reader;

	if (!reader_chain(reader, name, chain))
		return false;
	reader->policy->chains.items[*chain].defined = true;
	reader->policy->chains.items[*chain].place = place;
	return true;
}

bool nft_generate_chain(struct translator *translator, uint32_t *chain)
{
	const struct policy *policy = translator->reader->policy;
	char name[MAX_UNIQUE_NAME + 16];
	int length;

	do
		length = snprintf(name, sizeof name, "%s.%u",
				  policy->chains.items[translator->visit.chain].name,
				  ++translator->serial);
	while (intern_find(&policy->chain_names, name, length) != INTERN_NONE);
	return define_chain(translator, (struct word){name, length, false}, translator->place,
			    chain);
}

bool nft_reach(struct translator *translator, struct object *object, struct position position,
	       uint32_t *chain)
{
	struct reader *reader = translator->reader;
	uint32_t(*chains)[2] = object->translation;
	char name[MAX_UNIQUE_NAME];

	if (!chains && !(chains = object->translation = calloc(HOOK_COUNT, sizeof *chains)))
		return reader_no_memory(reader);
	*chain = chains[position.hook][position.reassembled];
	if (*chain)
		return true;
	if (translator->visit.depth == MAX_CHAIN_DEPTH)
		return reader_fail(reader, NULL, "merge some of the chains",
				   "chains nest deeper than the limit of %d", MAX_CHAIN_DEPTH);
	if (!define_chain(translator,
			  nft_unique_name(translator, object, &reader->policy->chain_names, name),
			  object->name.place, chain))
		return false;
	chains[position.hook][position.reassembled] = *chain;
	return vector_push(&translator->visits,
			   (struct visit){object, position, *chain, translator->visit.depth + 1}) ||
	       reader_no_memory(reader);
}

static bool read_entry(struct translator *translator, struct entry entry)
{
	struct lexer lexer;

	if (entry.kind == ENTRY_ADD)
		return nft_read_rule(translator, entry.source);
	lexer_start(&lexer, translator->reader, &translator->script.variables, entry.source, false);
	if (entry.kind == ENTRY_MISSING_FILE)
		return script_fail_missing(&lexer, lexer.token);
	nft_clear_rule(translator);
	translator->place = entry.source.cursor.place;
	translator->verdict.verb = VERB_DROP;
	return nft_unsupported(translator, "a rule's handle") &&
	       nft_add_step(translator, (struct rule_step){.type = DO_UNSUPPORTED,
							   .number = translator->unsupported});
}

bool nft_translate_chains(struct translator *translator)
{
	struct reader *reader = translator->reader;

	for (size_t i = 0; i < translator->visits.count && !reader->stopped; i++) {
		struct entry entry;

		translator->visit = translator->visits.items[i];
		translator->chain = translator->visit.chain;
		translator->closed = false;
		for (uint32_t at = translator->visit.object->contents.first; at && !reader->stopped;
		     at = entry.next) {
			entry = translator->script.entries.items[at];
			if (translator->closed) {
				policy_warn(reader->policy, WARNING_STYLE,
					    entry.source.cursor.place,
					    "no packet gets to this rule, or to those below it");
				break;
			}
			if (read_entry(translator, entry) &&
			    (!translator->never || translator->steps.count) &&
			    !nft_emit(translator))
				translator->closed = false;
		}
	}
	return !reader->error_count;
}
