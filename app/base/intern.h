/* Numbers distinct byte strings from 0, in order of first appearance. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define INTERN_NONE UINT32_MAX

struct intern_entry {
	const void *data;
	uint32_t size, hash;
};

/* Zero-initialise it. */
struct intern {
	struct intern_entry *entries;
	uint32_t count;
	uint32_t *slots;
	size_t slot_count;
	struct intern_block *blocks;
	/* Of all the strings together. */
	size_t bytes;
};

/* Returns the string's number, or INTERN_NONE when memory runs out. */
uint32_t intern_add(struct intern *intern, const void *data, size_t size);
/* Returns INTERN_NONE for a string that was never added. */
uint32_t intern_find(const struct intern *intern, const void *data, size_t size);
/* Gives each string the same number in `copy`, which must be empty. */
bool intern_copy(struct intern *copy, const struct intern *intern);
void intern_free(struct intern *intern);

/* The copy is aligned to 8 bytes, is followed by a NUL, and never moves. */
static inline const void *intern_get(const struct intern *intern, uint32_t number)
{
	return intern->entries[number].data;
}

static inline size_t intern_size(const struct intern *intern, uint32_t number)
{
	return intern->entries[number].size;
}
