#include "base/intern.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum {
	FIRST_BLOCK_BYTES = 1024,
	LARGEST_BLOCK_BYTES = 1 << 20,
};

struct intern_block {
	struct intern_block *next;
	size_t used, size;
	char data[];
};

/* The slot that holds the string, or the empty one where it belongs. */
static uint32_t *find_slot(const struct intern *intern, const void *data, size_t size,
			   uint32_t hash)
{
	for (size_t at = hash;; at++) {
		uint32_t *slot = &intern->slots[at & (intern->slot_count - 1)];

		if (*slot == INTERN_NONE)
			return slot;
		const struct intern_entry *entry = &intern->entries[*slot];

		if (entry->hash == hash && entry->size == size &&
		    (!size || memcmp(entry->data, data, size) == 0))
			return slot;
	}
}

static bool grow(struct intern *intern)
{
	size_t slot_count = intern->slot_count ? 2 * intern->slot_count : 16;
	struct intern_entry *entries = realloc(intern->entries, slot_count / 2 * sizeof *entries);

	if (!entries)
		return false;
	intern->entries = entries;
	uint32_t *slots = malloc(slot_count * sizeof *slots);

	if (!slots)
		return false;
	free(intern->slots);
	intern->slots = memset(slots, 0xff, slot_count * sizeof *slots);
	intern->slot_count = slot_count;
	for (uint32_t i = 0; i < intern->count; i++)
		*find_slot(intern, entries[i].data, entries[i].size, entries[i].hash) = i;
	return true;
}

static const void *store(struct intern *intern, const void *data, size_t size)
{
	struct intern_block *block = intern->blocks;
	size_t padded = (size + 8) & ~(size_t)7;

	if (!block || block->size - block->used < padded) {
		size_t room =
			intern->bytes < LARGEST_BLOCK_BYTES ? intern->bytes : LARGEST_BLOCK_BYTES;

		room += FIRST_BLOCK_BYTES + padded;
		block = malloc(sizeof *block + room);
		if (!block)
			return NULL;
		*block = (struct intern_block){.next = intern->blocks, .size = room};
		intern->blocks = block;
	}
	char *copy = block->data + block->used;

	if (size)
		memcpy(copy, data, size);
	copy[size] = 0;
	block->used += padded;
	intern->bytes += padded;
	return copy;
}

uint32_t intern_add(struct intern *intern, const void *data, size_t size)
{
	if (size > UINT32_MAX || (intern->count >= intern->slot_count / 2 && !grow(intern)))
		return INTERN_NONE;
	uint32_t hash = XXH3_64bits(data, size);
	uint32_t *slot = find_slot(intern, data, size, hash);

	if (*slot == INTERN_NONE) {
		const void *copy = store(intern, data, size);

		if (!copy)
			return INTERN_NONE;
		intern->entries[intern->count] = (struct intern_entry){copy, size, hash};
		*slot = intern->count++;
	}
	return *slot;
}

uint32_t intern_find(const struct intern *intern, const void *data, size_t size)
{
	if (!intern->count)
		return INTERN_NONE;
	return *find_slot(intern, data, size, XXH3_64bits(data, size));
}

bool intern_copy(struct intern *copy, const struct intern *intern)
{
	for (uint32_t i = 0; i < intern->count; i++)
		if (intern_add(copy, intern_get(intern, i), intern_size(intern, i)) == INTERN_NONE)
			return false;
	return true;
}

void intern_free(struct intern *intern)
{
	while (intern->blocks) {
		struct intern_block *next = intern->blocks->next;

		free(intern->blocks);
		intern->blocks = next;
	}
	free(intern->entries);
	free(intern->slots);
	*intern = (struct intern){0};
}
