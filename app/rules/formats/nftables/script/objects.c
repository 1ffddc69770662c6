/* The tables, chains and sets that a file has made so far. */
#include <stdlib.h>

#include "rules/formats/nftables/script/script.h"

enum {
	MAX_NAME_BYTES = 255,
	MAX_OBJECTS = 1000000,
	MAX_ENTRIES = 16000000,
};

const char *const table_family_names[] = {"ip", "ip6", "inet", "arp", "bridge", "netdev", NULL};

struct object_key {
	uint32_t kind, owner;
	char name[MAX_NAME_BYTES];
};

static size_t make_key(struct object_key *key, enum object_kind kind, const struct object *table,
		       enum table_family family, struct word name)
{
	key->kind = kind;
	key->owner = table ? table->number : family;
	memcpy(key->name, name.text, name.length);
	return offsetof(struct object_key, name) + name.length;
}

bool object_exists(const struct script *script, const struct object *object)
{
	return !object->deleted && !object->table->deleted &&
	       object->number > script->flushed[object->family];
}

struct object *object_find(const struct script *script, enum object_kind kind, struct object *table,
			   enum table_family family, struct word name)
{
	struct object_key key;

	if (name.length > MAX_NAME_BYTES)
		return NULL;
	uint32_t found =
		intern_find(&script->keys, &key, make_key(&key, kind, table, family, name));
	struct object *object = found == INTERN_NONE ? NULL : script->by_key.items[found];

	return object && object_exists(script, object) ? object : NULL;
}

static bool over_limit(struct script *script, struct place place, unsigned limit, const char *what)
{
	script->reader->cursor.place = place;
	reader_fail(script->reader, NULL, NULL, "over the limit of %u %s", limit, what);
	script->reader->stopped = true;
	return false;
}

struct object *object_add(struct script *script, enum object_kind kind, struct object *table,
			  enum table_family family, struct token name)
{
	struct object *object = object_find(script, kind, table, family, name.word);
	struct object_key key;

	if (object && name.kind != TOKEN_SYMBOL)
		return object;
	if (name.word.length > MAX_NAME_BYTES) {
		over_limit(script, name.place, MAX_NAME_BYTES, "bytes in a name");
		return NULL;
	}
	if (script->objects.count == MAX_OBJECTS) {
		over_limit(script, name.place, MAX_OBJECTS, "tables, chains and sets");
		return NULL;
	}
	size_t size = make_key(&key, kind, table, family, name.word);
	uint32_t slot;

	object = NULL;
	if (!vector_reserve(&script->objects, 1) || !vector_reserve(&script->by_key, 1) ||
	    !(object = malloc(sizeof *object)) ||
	    (slot = intern_add(&script->keys, &key, size)) == INTERN_NONE) {
		free(object);
		reader_no_memory(script->reader);
		return NULL;
	}
	*object = (struct object){.kind = kind,
				  .name = name,
				  .table = table ? table : object,
				  .family = table ? table->family : family,
				  .number = script->objects.count + 1};
	script->objects.items[script->objects.count++] = object;
	script->by_key.count += slot == script->by_key.count;
	script->by_key.items[slot] = object;
	return object;
}

bool entry_insert(struct script *script, struct entry_list *list, uint32_t after,
		  enum entry_kind kind, struct source source)
{
	if (script->entries.count > MAX_ENTRIES)
		return over_limit(script, source.cursor.place, MAX_ENTRIES, "statements");
	if (!vector_reserve(&script->entries, 2))
		return reader_no_memory(script->reader);
	script->entries.count += !script->entries.count;
	uint32_t index = script->entries.count++;
	uint32_t *link = after ? &script->entries.items[after].next : &list->first;

	script->entries.items[index] = (struct entry){source, kind, *link};
	*link = index;
	if (after == list->last)
		list->last = index;
	return true;
}

bool entry_take(struct script *script, struct lexer *lexer, struct entry_list *list,
		enum entry_kind kind)
{
	return entry_insert(script, list, list->last, kind, lexer_source(lexer)) &&
	       lexer_skip_statement(lexer);
}

void script_free(struct script *script)
{
	for (size_t i = 0; i < script->objects.count; i++) {
		free(script->objects.items[i]->translation);
		free(script->objects.items[i]);
	}
	free(script->objects.items);
	free(script->entries.items);
	free(script->by_key.items);
	free(script->shadowed.items);
	intern_free(&script->keys);
	variables_free(&script->variables);
}
