#include "forest/divide.h"

/* Marks a child's count when it has a rule that no other child has. Such a child has no twin. */
#define UNIQUE (1U << 31)

/* Steps through the subsets of `open`, and is back at 0 after the last. */
static uint32_t next_subset(uint32_t subset, uint32_t open)
{
	return (subset - open) & open;
}

/* A counting sort that leaves in ends[i] where child i's members end. */
static bool distribute(struct build *build, struct forest_division *division,
		       const uint32_t *members, const struct pattern *patterns, size_t count,
		       size_t children)
{
	struct forest_placement *placements = division->placements.items;
	uint32_t *ends = division->subtree_of.items, subset = 0;
	size_t total = 0;

	memset(ends, 0, children * sizeof *ends);
	for (size_t i = 0; i < count; i++)
		placements[i] = (struct forest_placement){
			runs_extract(&division->runs, patterns[i].ones),
			runs_extract(&division->runs, ~patterns[i].known)};
	for (size_t i = 0; i < count; i++) {
		ends[placements[i].index] |= placements[i].open ? 0 : UNIQUE;
		do
			ends[placements[i].index | subset]++;
		while ((subset = next_subset(subset, placements[i].open)));
	}
	for (size_t child = 0; child < children; child++) {
		uint32_t size = ends[child] & ~UNIQUE;

		ends[child] = (ends[child] & UNIQUE) | total;
		total += size;
	}
	if (total >= UNIQUE)
		return build_fail(build, "a node would hold more than 2^31 copies of rules");
	if (!array_reserve(build, &division->members, total))
		return false;
	for (size_t i = 0; i < count; i++) {
		do
			division->members.items[ends[placements[i].index | subset]++ & ~UNIQUE] =
				members[i];
		while ((subset = next_subset(subset, placements[i].open)));
	}
	return true;
}

/* The slot of the subtree with these members, or the free slot where it belongs. */
static uint32_t *find_twin(struct forest_division *division, struct subtree wanted)
{
	const uint32_t *members = division->members.items;
	size_t mask = division->slots.count - 1;

	for (size_t slot = members_hash(members + wanted.first, wanted.size);; slot++) {
		uint32_t *number = &division->slots.items[slot & mask];

		if (*number == NO_SUBTREE)
			return number;
		const struct subtree *other = &division->subtrees.items[*number];

		if (other->size == wanted.size &&
		    memcmp(members + other->first, members + wanted.first,
			   wanted.size * sizeof *members) == 0)
			return number;
	}
}

static bool name_subtrees(struct build *build, struct forest_division *division, size_t children)
{
	uint32_t *ends = division->subtree_of.items, start = 0;
	size_t used = 0, shared = 0, slots = 2;

	for (size_t child = 0; child < children; start = ends[child++] & ~UNIQUE) {
		used += ends[child] != start;
		shared += ends[child] != start && !(ends[child] & UNIQUE);
	}
	while (slots < 2 * shared)
		slots *= 2;
	if (!array_reserve(build, &division->subtrees, used) ||
	    !array_reserve(build, &division->slots, slots))
		return false;
	division->slots.count = slots;
	memset(division->slots.items, 0xff, slots * sizeof(uint32_t));
	start = 0;
	for (uint32_t child = 0; child < children; child++) {
		struct subtree subtree = {start, (ends[child] & ~UNIQUE) - start, child, 0};
		uint32_t alone = NO_SUBTREE;
		uint32_t *number = subtree.size && !(ends[child] & UNIQUE)
					   ? find_twin(division, subtree)
					   : &alone;

		if (*number != NO_SUBTREE) {
			division->subtrees.items[*number].varying |=
				child ^ division->subtrees.items[*number].index;
		} else if (subtree.size) {
			*number = division->subtrees.count++;
			division->subtrees.items[*number] = subtree;
			division->copies += subtree.size;
		}
		start += subtree.size;
		ends[child] = *number;
	}
	return true;
}

bool divide(struct build *build, struct forest_division *division, const uint32_t *members,
	    const struct pattern *patterns, size_t count, key_bits mask)
{
	size_t children = (size_t)1 << bits_count(mask);

	division->runs = runs_of(mask);
	division->subtree_of.count = division->subtrees.count = division->slots.count = 0;
	division->copies = 0;
	if (!array_reserve(build, &division->subtree_of, children) ||
	    !array_reserve(build, &division->placements, count))
		return false;
	division->subtree_of.count = children;
	return distribute(build, division, members, patterns, count, children) &&
	       name_subtrees(build, division, children);
}

void division_free(struct build *build, struct forest_division *division)
{
	array_free(build, &division->subtree_of);
	array_free(build, &division->subtrees);
	array_free(build, &division->members);
	array_free(build, &division->placements);
	array_free(build, &division->slots);
}
