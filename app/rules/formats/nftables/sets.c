/* Named sets and maps. Their elements take their types from the first rule that looks into them. */
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"

static struct named_set *record_of(struct translator *translator, struct object *set)
{
	if (set->translation)
		return set->translation;
	struct named_set *named = malloc(sizeof *named);

	if (named)
		*named = (struct named_set){.index = NO_INDEX};
	else
		reader_no_memory(translator->reader);
	return set->translation = named;
}

static bool survey_rule(struct translator *translator, struct object *table, struct source source)
{
	struct lexer lexer;
	bool writes = false;
	size_t depth = 0;

	lexer_start(&lexer, translator->reader, &translator->script.variables, source, false);
	while (lexer.token.kind != TOKEN_END && (depth || !lexer_at_end(&lexer))) {
		struct token token = lexer_take(&lexer);

		if (token.kind == TOKEN_WORD && !token_is_number(token)) {
			translator->tracks |=
				token_among(token, " ct snat dnat masquerade redirect ");
			writes |= token_among(token, " add update delete ");
		}
		depth += token_is(token, "{");
		depth -= token_is(token, "}");
		if (!token_is(token, "@"))
			continue;
		struct object *set =
			object_find(&translator->script, OBJECT_SET, table, 0, lexer.token.word);
		struct named_set *named = set ? record_of(translator, set) : NULL;

		if (set && !named)
			return false;
		if (named)
			*(writes ? &named->written : &named->looked_up) = true;
		writes = false;
	}
	return true;
}

bool nft_survey(struct translator *translator)
{
	const struct script *script = &translator->script;

	for (size_t i = 0; i < script->objects.count; i++) {
		struct object *chain = script->objects.items[i];

		if (chain->kind != OBJECT_CHAIN || !object_exists(script, chain))
			continue;
		for (uint32_t at = chain->contents.first; at; at = script->entries.items[at].next)
			if (!survey_rule(translator, chain->table,
					 script->entries.items[at].source))
				return false;
	}
	return true;
}

void nft_check_sets(struct translator *translator)
{
	for (size_t i = 0; i < translator->script.objects.count; i++) {
		const struct object *set = translator->script.objects.items[i];
		const struct named_set *named = set->kind == OBJECT_SET ? set->translation : NULL;

		if (named && named->written && named->index != NO_INDEX && !named->written_here)
			policy_warn(
				translator->reader->policy, WARNING_GENERAL, set->name.place,
				"only rules that Linux runs add to set '%.*s', and Weir does not see what they add",
				WORD(set->name.word));
	}
}

bool nft_read_set_name(struct translator *translator, struct object **set)
{
	struct lexer *lexer = translator->lexer;
	struct object *table = translator->visit.object->table;
	struct token name;

	if (!lexer_expect(lexer, "@") || !lexer_expect_name(lexer, "a set's name", &name))
		return false;
	*set = object_find(&translator->script, OBJECT_SET, table, 0, name.word);
	return *set || lexer_fail(lexer, name, "a rule reaches only the sets of its own table",
				  "there is no set '%.*s' in table %.*s", WORD(name.word),
				  WORD(table->name.word));
}

static bool read_setting(struct translator *translator, void *user)
{
	struct lexer *lexer = translator->lexer;
	struct named_set *named = user;

	if (lexer_accept(lexer, "timeout"))
		return nft_read_seconds(translator, &named->timeout);
	if (lexer_accept(lexer, "size"))
		return nft_read_u32(translator, "size", &named->size);
	if (!token_among(lexer->token,
			 " type typeof flags policy auto-merge gc-interval counter last "
			 "limit quota ct "))
		return lexer_expected(lexer, "type, flags, elements or another setting of a set");
	while (!token_among(lexer->token, " type typeof ") && !lexer_at_end(lexer))
		named->has_limits |= token_among(lexer_take(lexer), " limit quota ct ");
	return true;
}

struct named_set *nft_named_set(struct translator *translator, struct object *set)
{
	struct named_set *named = record_of(translator, set);

	if (!named || named->has_settings)
		return named;
	named->has_settings = true;
	return nft_read_settings(translator, set, read_setting, named) ? named : NULL;
}

/* For each key that `delete element` named, how many values the set had by then. */
struct deletions {
	struct intern keys;
	VECTOR(size_t) before;
};

static size_t pack_key(const struct elements *elements, size_t row, struct interval *key)
{
	for (unsigned i = 0; i < elements->keys; i++)
		key[i] = (struct interval){elements->values.items[row + i].low,
					   elements->values.items[row + i].high};
	return elements->keys * sizeof *key;
}

static bool read_deletions(struct translator *translator, const struct elements *elements,
			   struct deletions *deletions)
{
	struct elements gone = *elements;
	struct interval key[MAX_SELECTED];

	gone.columns = gone.keys;
	memset(&gone.values, 0, sizeof gone.values);
	bool ok = nft_read_elements(translator, &gone);

	for (size_t row = 0; row < gone.values.count && ok; row += gone.columns) {
		uint32_t number = intern_add(&deletions->keys, key, pack_key(&gone, row, key));

		ok = (number != INTERN_NONE && vector_reserve(&deletions->before, 1)) ||
		     reader_no_memory(translator->reader);
		if (ok) {
			deletions->before.count = deletions->keys.count;
			deletions->before.items[number] = elements->values.count;
		}
	}
	free(gone.values.items);
	return ok;
}

static bool apply_deletions(struct translator *translator, struct elements *elements,
			    const struct deletions *deletions)
{
	size_t kept = 0, count = elements->values.count;
	struct range *values = elements->values.items;
	struct interval key[MAX_SELECTED];

	for (size_t row = 0; row < count; row += elements->columns) {
		uint32_t number = intern_find(&deletions->keys, key, pack_key(elements, row, key));

		if (number != INTERN_NONE && row < deletions->before.items[number])
			continue;
		memmove(values + kept, values + row, elements->columns * sizeof *values);
		kept += elements->columns;
	}
	elements->values.count = kept;
	return (count - kept) / elements->columns >= deletions->keys.count ||
	       nft_unsupported(translator, "deleting what was not added as one element");
}

static bool read_contents(struct translator *translator, const struct object *set,
			  struct elements *elements)
{
	struct lexer *outer = translator->lexer, lexer;
	struct deletions deletions = {0};
	struct entry entry;
	bool ok = true;

	translator->lexer = &lexer;
	for (uint32_t i = set->contents.first; i && ok; i = entry.next) {
		entry = translator->script.entries.items[i];
		lexer_start(&lexer, translator->reader, &translator->script.variables, entry.source,
			    true);
		ok = entry.kind == ENTRY_MISSING_FILE ? script_fail_missing(&lexer, lexer.token)
		     : entry.kind == ENTRY_DELETE ? read_deletions(translator, elements, &deletions)
						  : nft_read_elements(translator, elements);
		ok = ok &&
		     (lexer_at_end(&lexer) || lexer_expected(&lexer, "the end of the line")) &&
		     !lexer.failed;
	}
	translator->lexer = outer;
	ok = ok && (!deletions.keys.count || apply_deletions(translator, elements, &deletions));
	intern_free(&deletions.keys);
	free(deletions.before.items);
	return ok;
}

static bool same_types(const struct elements *a, const struct elements *b)
{
	for (unsigned i = 0; i < a->columns; i++)
		if (a->types[i] != b->types[i] && type_max(a->types[i]) != type_max(b->types[i]) &&
		    a->types[i] != TYPE_ADDRESS && b->types[i] != TYPE_ADDRESS)
			return false;
	for (unsigned i = 0; i < a->columns; i++)
		if (a->types[i] != b->types[i] &&
		    (a->types[i] <= TYPE_VERDICT) != (b->types[i] <= TYPE_VERDICT))
			return false;
	return a->keys == b->keys && a->columns == b->columns &&
	       (a->types[a->keys] == TYPE_VERDICT) == (b->types[b->keys] == TYPE_VERDICT);
}

bool nft_load_elements(struct translator *translator, struct object *set,
		       const struct elements *shape)
{
	struct named_set *named = set->translation;

	if (named->elements) {
		if (!translator->unsupported)
			translator->unsupported = named->unsupported;
		return same_types(named->elements, shape) ||
		       lexer_fail(translator->lexer, translator->lexer->token, NULL,
				  "an earlier rule uses '%.*s' with other types",
				  WORD(set->name.word));
	}
	if (!vector_reserve(&translator->named_elements, 1) ||
	    !(named->elements = malloc(sizeof *shape)))
		return reader_no_memory(translator->reader);
	translator->named_elements.items[translator->named_elements.count++] = named->elements;
	*named->elements = *shape;
	if (!read_contents(translator, set, named->elements)) {
		named->elements->values.count = 0;
		return false;
	}
	named->unsupported = translator->unsupported;
	if (!named->written && named->elements->values.count &&
	    (named->timeout || named->elements->has_timeouts))
		policy_warn(translator->reader->policy, WARNING_GENERAL, set->name.place,
			    "the elements that the file gives '%.*s' do not time out",
			    WORD(set->name.word));
	return true;
}

bool nft_open_dynamic_set(struct translator *translator, struct object *set,
			  const struct operands *operands, struct operation *operation)
{
	struct named_set *named = set->translation;
	struct elements shape;

	elements_shape(&shape, operands, MAP_NONE, 0);
	if (!nft_load_elements(translator, set, &shape))
		return false;
	bool of_addresses = shape.keys == 1 && shape.types[0] <= TYPE_IPV6;

	if (named->elements->has_catch_all ||
	    (!of_addresses && named->elements->values.count && !named->elements->has_timeouts))
		return nft_unsupported(translator, "elements of this kind in a dynamic set");
	if (named->index == NO_INDEX) {
		if (!nft_define_set(translator, set, &named->index) ||
		    (of_addresses &&
		     !nft_fill_set(translator, named->index, &operation->per, named->elements)))
			return false;
		if (!of_addresses && named->elements->values.count)
			policy_warn(translator->reader->policy, WARNING_GENERAL, set->name.place,
				    "'%.*s' starts without the elements that were to time out",
				    WORD(set->name.word));
		struct set *made = &translator->reader->policy->sets.items[named->index];

		made->dynamic = true;
		made->timeout = named->timeout;
		made->size = named->size < MAX_DYNAMIC_ENTRIES ? named->size : MAX_DYNAMIC_ENTRIES;
	}
	operation->set = named->index;
	return true;
}

bool nft_use_dynamic_set(struct translator *translator, struct object *set,
			 const struct operands *operands, struct operation *operation,
			 bool *looked_up)
{
	struct named_set *named = nft_named_set(translator, set);

	if (!named)
		return false;
	if (named->has_limits)
		return nft_unsupported(translator, "a set with a limit for each element");
	named->written = named->written_here = true;
	operation->size = named->size < MAX_DYNAMIC_ENTRIES ? named->size : MAX_DYNAMIC_ENTRIES;
	operation->timeout = named->timeout;
	*looked_up = named->looked_up && !token_is(translator->lexer->token, ":");
	return !*looked_up || nft_open_dynamic_set(translator, set, operands, operation);
}
