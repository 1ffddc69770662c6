/* Growable arrays. Zero-initialise one, and free() its `items`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define VECTOR(type)                    \
	struct {                        \
		type *items;            \
		size_t count, capacity; \
	}

#define vector_item_size(vector) sizeof(__typeof__(*(vector)->items))

/* Both return false when memory runs out, and evaluate `vector` more than once. */
#define vector_reserve(vector, more)                                                  \
	((vector)->capacity - (vector)->count >= (size_t)(more) ||                    \
	 vector_grow(&(vector)->items, &(vector)->capacity, (vector)->count + (more), \
		     vector_item_size(vector)))
#define vector_push(vector, ...) \
	(vector_reserve(vector, 1) && ((vector)->items[(vector)->count++] = (__VA_ARGS__), true))

/* Replaces the contents of `vector` with those of `source`. */
#define vector_copy(vector, source)                                                             \
	((vector)->count = 0, !(source)->count || (vector_reserve(vector, (source)->count) &&   \
						   memcpy((vector)->items, (source)->items,     \
							  ((vector)->count = (source)->count) * \
								  vector_item_size(vector))))

/* `items` is the address of the array's pointer. */
bool vector_grow(void *items, size_t *capacity, size_t needed, size_t item_size);
/* Asks for huge pages under a large heap block, which makes its first touch much cheaper. */
void advise_huge_pages(void *block, size_t size);

/* In sorted numbers, the position of the first that is at least `number`. */
static inline size_t first_not_below(const uint32_t *numbers, size_t count, size_t number)
{
	size_t low = 0;

	while (low < count) {
		size_t middle = (low + count) / 2;

		if (numbers[middle] < number)
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

static inline bool sorted_hold(const uint32_t *numbers, size_t count, uint32_t number)
{
	size_t at = first_not_below(numbers, count, number);

	return at < count && numbers[at] == number;
}
