/*
 * jansson's lexer overlooks a failed allocation, and then aborts or drops a character. So it is
 * never shown one. When memory runs out, the parser is served from a reserve, and its input ends.
 */
#include "daemon/api/json_parse.h"

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum {
	FEED_BYTES = 256,
	/* Within one feed, the parser may build small values, and double its largest containers. */
	RESERVE_BYTES = 256 * FEED_BYTES,
	RESERVE_PER_BYTE = 16,
};

struct parse {
	const char *text;
	size_t left;
	char *reserve;
	size_t reserved, used;
	bool starved;
};

/* NULL outside the parser. */
static _Thread_local struct parse *current;

static void *allocate(size_t size)
{
	void *block = malloc(size);

	if (block || !current)
		return block;
	current->starved = true;
	size = (size + sizeof(max_align_t) - 1) / sizeof(max_align_t) * sizeof(max_align_t);
	if (size > current->reserved - current->used)
		return NULL;
	current->used += size;
	return current->reserve + current->used - size;
}

static void release(void *block)
{
	if (!current || (uintptr_t)block - (uintptr_t)current->reserve >= current->reserved)
		free(block);
}

__attribute__((constructor)) static void install_allocator(void)
{
	json_set_alloc_funcs(allocate, release);
}

static size_t feed(void *buffer, size_t size, void *user)
{
	struct parse *parse = user;

	size = size < FEED_BYTES ? size : FEED_BYTES;
	size = parse->starved ? 0 : size < parse->left ? size : parse->left;
	memcpy(buffer, parse->text, size);
	parse->text += size;
	parse->left -= size;
	return size;
}

json_t *json_parse(const char *text, size_t length, struct error *error)
{
	struct parse parse = {text, length, .reserved = RESERVE_BYTES + RESERVE_PER_BYTE * length};
	json_error_t problem;
	json_t *value = NULL;

	parse.reserve = malloc(parse.reserved);
	current = &parse;
	if (parse.reserve)
		value = json_load_callback(feed, &parse, JSON_REJECT_DUPLICATES, &problem);
	if (!parse.reserve || parse.starved) {
		json_decref(value);
		value = NULL;
		fail_no_memory(error);
	} else if (!value) {
		fail(error, "%s", problem.text);
	}
	current = NULL;
	free(parse.reserve);
	return value;
}
