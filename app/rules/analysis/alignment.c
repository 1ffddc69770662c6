#include "rules/analysis/alignment.h"

#include <stdlib.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
	HASHED_INTERVALS = 16
};

struct fingerprint {
	uint64_t hash;
	uint32_t position;
};

static int compare_fingerprints(const void *a, const void *b)
{
	const struct fingerprint *x = a, *y = b;

	if (x->hash != y->hash)
		return x->hash < y->hash ? -1 : 1;
	return x->position < y->position ? -1 : 1;
}

static struct fingerprint *sorted_fingerprints(struct space *space,
					       const struct aligned_cells *version)
{
	size_t count = version->cells.list.count;
	struct fingerprint *prints = pool_take(&space->pool, count, sizeof *prints);

	for (uint32_t i = 0; prints && i < count; i++) {
		prints[i] = (struct fingerprint){version->outcomes[i], i};
		for (unsigned axis = 0; axis < space->axes; axis++) {
			side values = version->cells.list.items[i].region[axis];
			size_t hashed =
				values->count < HASHED_INTERVALS ? values->count : HASHED_INTERVALS;

			prints[i].hash =
				XXH3_64bits_withSeed(values->at, hashed * sizeof *values->at,
						     prints[i].hash + values->count);
		}
	}
	if (prints)
		qsort(prints, count, sizeof *prints, compare_fingerprints);
	return prints;
}

static bool alike(const struct space *space, const struct aligned_cells *versions, uint32_t old,
		  uint32_t new)
{
	for (unsigned axis = 0; axis < space->axes; axis++)
		if (!spans_equal(versions[OLD].cells.list.items[old].region[axis],
				 versions[NEW].cells.list.items[new].region[axis]))
			return false;
	return versions[OLD].outcomes[old] == versions[NEW].outcomes[new];
}

/* Gives each old cell an equal new one where it can, with no regard to order. */
static void propose(struct space *space, const struct aligned_cells *versions, uint32_t *proposed)
{
	const struct fingerprint *old = sorted_fingerprints(space, &versions[OLD]);
	const struct fingerprint *new = sorted_fingerprints(space, &versions[NEW]);
	size_t i = 0, j = 0;

	memset(proposed, 0xff, versions[OLD].cells.list.count * sizeof *proposed);
	while (old && new &&i < versions[OLD].cells.list.count &&
	       j < versions[NEW].cells.list.count) {
		uint64_t x = old[i].hash, y = new[j].hash;

		if (x == y && alike(space, versions, old[i].position, new[j].position))
			proposed[old[i].position] = new[j].position;
		i += x <= y;
		j += y <= x;
	}
}

/* Keeps the longest rising run of proposals, by patience sorting. */
static void keep_in_order(struct space *space, struct aligned_cells *versions,
			  const uint32_t *proposed)
{
	size_t count = versions[OLD].cells.list.count, length = 0;
	uint32_t *tails = pool_take(&space->pool, count, sizeof *tails);
	uint32_t *previous = pool_take(&space->pool, count, sizeof *previous);

	for (uint32_t i = 0; tails && previous && i < count; i++) {
		size_t low = 0, high = length;

		if (proposed[i] == NO_INDEX)
			continue;
		while (low < high) {
			size_t middle = (low + high) / 2;

			if (proposed[tails[middle]] < proposed[i])
				low = middle + 1;
			else
				high = middle;
		}
		previous[i] = low ? tails[low - 1] : NO_INDEX;
		tails[low] = i;
		length += low == length;
	}
	for (uint32_t i = length ? tails[length - 1] : NO_INDEX; i != NO_INDEX; i = previous[i]) {
		versions[OLD].twins[i] = proposed[i];
		versions[NEW].twins[proposed[i]] = i;
	}
}

void align_cells(struct space *space, struct aligned_cells versions[VERSIONS])
{
	struct pool_mark mark = pool_mark(&space->pool);
	uint32_t *proposed =
		pool_take(&space->pool, versions[OLD].cells.list.count, sizeof *proposed);

	if (!proposed)
		return;
	for (enum version i = 0; i < VERSIONS; i++)
		memset(versions[i].twins, 0xff, versions[i].cells.list.count * sizeof(uint32_t));
	propose(space, versions, proposed);
	keep_in_order(space, versions, proposed);
	pool_release(&space->pool, mark);
}
