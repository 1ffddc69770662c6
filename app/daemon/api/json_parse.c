/*
 * jansson's lexer overlooks a failed allocation, and then aborts or drops a character. So it is
 * never shown one: it parses into scratch blocks, and a failure jumps out of it.
 */
#include "daemon/api/json_parse.h"

#include <setjmp.h>
#include <stddef.h>
#include <stdlib.h>

struct scratch_block {
	_Alignas(max_align_t) struct scratch_block *next;
};

/* Both are NULL outside the parser. */
static _Thread_local jmp_buf *way_out;
static _Thread_local struct scratch_block *scratch;

static void *allocate(size_t size)
{
	if (!way_out)
		return malloc(size);
	struct scratch_block *block = malloc(sizeof *block + size);

	if (!block)
		longjmp(*way_out, 1);
	block->next = scratch;
	scratch = block;
	return block + 1;
}

static void release(void *block)
{
	if (!way_out)
		free(block);
}

__attribute__((constructor)) static void install_allocator(void)
{
	json_set_alloc_funcs(allocate, release);
}

static json_t *parse_into_scratch(const char *text, size_t length, struct error *error)
{
	static _Thread_local jmp_buf landing;
	json_error_t problem;

	if (setjmp(landing)) {
		way_out = NULL;
		fail_no_memory(error);
		return NULL;
	}
	way_out = &landing;
	json_t *value = json_loadb(text, length, JSON_REJECT_DUPLICATES, &problem);

	way_out = NULL;
	if (!value)
		fail(error, "%s", problem.text);
	return value;
}

json_t *json_parse(const char *text, size_t length, struct error *error)
{
	const json_t *parsed = parse_into_scratch(text, length, error);
	json_t *value = parsed ? json_deep_copy(parsed) : NULL;

	if (parsed && !value)
		fail_no_memory(error);
	for (struct scratch_block *next; scratch; scratch = next) {
		next = scratch->next;
		free(scratch);
	}
	return value;
}
