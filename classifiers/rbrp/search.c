#include "rbrp/search.h"

enum {
	MAX_DIRECTORY_BITS = 20,
	/* Sizes change slowly with the shift, so not each is tried. */
	SHIFT_STEP = 2,
};

/* The pieces of 1 << shift values from the one that holds `low` to the one that holds `high`. */
static struct window window_over(uint32_t array, uint32_t low, uint32_t high, unsigned shift)
{
	uint32_t last = (high >> shift) - (low >> shift);

	return (struct window){array, low >> shift << shift, last << WINDOW_SHIFT_BITS | shift};
}

static size_t window_items(struct window window)
{
	return (window.last_and_shift >> WINDOW_SHIFT_BITS) + 1UL;
}

static struct window directory_window(const struct rbrp_search *search, uint32_t array,
				      unsigned shift)
{
	if (search->count == 1)
		return (struct window){.array = array};
	return window_over(array, search->starts[1], search->starts[search->count - 1], shift);
}

/* The first boundary from `first` on that lies past piece number `piece`. */
static uint32_t end_of_piece(const struct rbrp_search *search, uint32_t first, uint32_t piece,
			     unsigned shift)
{
	while (first < search->count && search->starts[first] >> shift <= piece)
		first++;
	return first;
}

/* The widest pieces that part boundaries `first` to `end` - 1, of which there are too many. */
static unsigned fence_shift(const uint32_t *starts, uint32_t first, uint32_t end)
{
	uint32_t least = UINT32_MAX;

	for (uint32_t i = first; i + FENCE_ENDS < end; i++)
		least = MIN_OF(least, starts[i] ^ starts[i + FENCE_ENDS]);
	return 31 - __builtin_clz(least);
}

/* Walks the directory's items, and hands out fences. */
struct walk {
	const struct rbrp_search *search;
	/* NULL when only measuring. */
	uint32_t *words;
	uint32_t entries;
	unsigned entry_bits;
	/* In words: the packed fences, and the end of all fences so far. */
	size_t packed, at;
};

/* A fence whose first end lies just before boundary `first`. */
static void add_fence(struct walk *walk, uint32_t first)
{
	if (walk->words) {
		struct fence *fence = (struct fence *)(walk->words + walk->at);

		for (uint32_t i = 0; i < FENCE_ENDS; i++)
			fence->ends[i] = first + i < walk->search->count
						 ? walk->search->starts[first + i] - 1
						 : UINT32_MAX;
		fence->first_entry = walk->entries + ((first - 1) << walk->entry_bits);
	}
	walk->at += LINE_WORDS;
}

/* Fences of its own for the directory item that has boundaries `first` to `end` - 1. */
static struct window add_even_fences(struct walk *walk, uint32_t first, uint32_t end)
{
	const uint32_t *starts = walk->search->starts;
	unsigned shift = fence_shift(starts, first, end);
	uint32_t low = starts[first] >> shift, high = starts[end - 1] >> shift;
	struct window fences = window_over(walk->at, starts[first], starts[end - 1], shift);

	if (!walk->words) {
		walk->at += window_items(fences) * LINE_WORDS;
		return fences;
	}
	for (uint32_t piece = low; piece <= high; piece++) {
		add_fence(walk, first);
		first = end_of_piece(walk->search, first, piece, shift);
	}
	return fences;
}

static void add_item(struct walk *walk, size_t at, uint32_t first, uint32_t end)
{
	uint32_t first_fence = (first - 1) / LINE_WORDS,
		 more = (end - 1) / LINE_WORDS - first_fence;
	struct window fences = {.array = walk->packed + first_fence * LINE_WORDS};

	if (more > ITEM_ENDS) {
		fences = add_even_fences(walk, first, end);
		more = 0;
	}
	if (!walk->words)
		return;
	struct directory_item *item = (struct directory_item *)(walk->words + at);

	item->fences = fences;
	for (uint32_t i = 0; i < ITEM_ENDS; i++)
		item->ends[i] =
			i < more ? walk->search->starts[(first_fence + i + 1) * LINE_WORDS] - 1
				 : UINT32_MAX;
}

static struct window walk_directory(struct walk *walk, unsigned shift)
{
	struct window directory = directory_window(walk->search, walk->at, shift);

	walk->packed = walk->at += window_items(directory) * LINE_WORDS;
	for (uint32_t first = 1; first <= walk->search->count; first += LINE_WORDS)
		add_fence(walk, first);
	for (uint32_t i = 0, first = 1, end; i < window_items(directory); i++, first = end) {
		end = end_of_piece(walk->search, first, (directory.low >> shift) + i, shift);
		add_item(walk, directory.array + i * LINE_WORDS, first, end);
		/* An empty item adds no fence, so measuring can skip to the next boundary. */
		if (!walk->words && end < walk->search->count)
			i = ((walk->search->starts[end] - directory.low) >> shift) - 1;
	}
	return directory;
}

void rbrp_search_plan(struct rbrp_search *search)
{
	uint32_t range =
		search->count > 1 ? search->starts[search->count - 1] - search->starts[1] : 0;
	/* With fewer, nearly every item would need fences of its own. */
	uint32_t fewest_items = search->count / 1024 + 1;

	search->bytes = SIZE_MAX;
	for (int shift = 31 - __builtin_clz(range / fewest_items | 1); shift >= 0;
	     shift -= SHIFT_STEP) {
		struct walk walk = {.search = search};

		if (range >> shift >> MAX_DIRECTORY_BITS ||
		    (range >> shift) * sizeof(struct directory_item) + search->count * 4UL >=
			    search->bytes)
			break;
		walk_directory(&walk, shift);
		if (4 * walk.at < search->bytes) {
			search->bytes = 4 * walk.at;
			search->shift = shift;
		}
	}
}

struct window rbrp_search_write(const struct rbrp_search *search, uint32_t *words, uint32_t at,
				uint32_t entries, unsigned entry_bits)
{
	struct walk walk = {search, words, entries, entry_bits, at, at};

	return walk_directory(&walk, search->shift);
}
