#include "rbrp/partition.h"

#include "core/sort.h"

enum {
	/* A boundary that this many rules share is worth a try wherever it lies. */
	CROWD = 64
};

/* One field of a partition. Cutting at edges[i].value copies edges[i].crossing rules. */
struct rbrp_edge {
	uint32_t crossing, value;
};

struct cutter {
	struct partitioner *partitioner;
	enum key_field field;
	/* Ascending, one for each end of each rule inside the region. */
	struct rbrp_edge *edges;
};

/* A partition whose edges are edges[first] to edges[end - 1]. */
struct piece {
	struct rbrp_partition partition;
	size_t first, end;
};

/* Turns sorted values, each with a 1 below it if a rule ends there, into edges in place. */
static void count_crossings(uint64_t *sorted, size_t count, uint32_t open)
{
	for (size_t first = 0, end; first < count; first = end) {
		struct rbrp_edge edge = {open, sorted[first] >> 32};

		for (end = first; end < count && sorted[end] >> 32 == edge.value; end++) {
			edge.crossing -= sorted[end] & 1;
			open += sorted[end] & 1 ? -1 : 1;
		}
		for (size_t i = first; i < end; i++)
			memcpy(&sorted[i], &edge, sizeof edge);
	}
}

static bool find_edges(struct cutter *cutter, struct piece *whole)
{
	const struct rbrp_partition *partition = &whole->partition;
	struct build *build = cutter->partitioner->build;
	uint32_t region_low = key_field(&partition->region.low, cutter->field);
	uint32_t region_high = key_field(&partition->region.high, cutter->field), open = 0;
	uint64_t *sorted = build_alloc(build, 2UL * partition->count, sizeof *sorted);
	size_t count = 0;

	if (!sorted)
		return false;
	for (uint32_t i = 0; i < partition->count; i++) {
		const struct weir_box *box = &cutter->partitioner->boxes[partition->members[i]];
		uint64_t low = key_field(&box->low, cutter->field);
		uint64_t high = key_field(&box->high, cutter->field);

		if (low > region_low)
			sorted[count++] = low << 32;
		else
			open++;
		if (high < region_high)
			sorted[count++] = (high + 1) << 32 | 1;
	}
	if (!sort_by_bits(build, sorted, count, 32, 32 + field_bits(cutter->field)))
		return false;
	count_crossings(sorted, count, open);
	cutter->edges = (struct rbrp_edge *)sorted;
	whole->end = count;
	return true;
}

static size_t best_edge(const struct rbrp_edge *edges, size_t first, size_t end)
{
	size_t margin = (end - first) / 3, best = first + margin;
	uint64_t least = UINT64_MAX;

	for (size_t i = first + margin; i < end - margin; i++) {
		uint64_t score = cut_score(edges[i].crossing, edges[i].value);

		if (score < least) {
			least = score;
			best = i;
		}
	}
	return best;
}

/* The edge whose value the most rules share, or `end` if none has a crowd. */
static size_t busiest_edge(const struct rbrp_edge *edges, size_t first, size_t end)
{
	size_t best = end, most = CROWD - 1;

	for (size_t i = first; i + most < end; i++)
		for (; i + most < end && edges[i + most].value == edges[i].value; most++)
			best = i;
	return best;
}

static bool halve(const struct cutter *cutter, const struct piece *piece, size_t edge,
		  struct piece halves[2])
{
	const struct partitioner *partitioner = cutter->partitioner;
	const struct rbrp_partition *whole = &piece->partition;
	uint32_t value = cutter->edges[edge].value, lower = 0, upper = 0;
	uint32_t *below = build_alloc(partitioner->build, whole->count, sizeof *below);
	uint32_t *above = build_alloc(partitioner->build, whole->count, sizeof *above);

	if (!below || !above)
		return false;
	for (uint32_t i = 0; i < whole->count; i++) {
		const struct weir_box *box = &partitioner->boxes[whole->members[i]];

		below[lower] = above[upper] = whole->members[i];
		lower += key_field(&box->low, cutter->field) < value;
		upper += key_field(&box->high, cutter->field) >= value;
	}
	halves[0] = (struct piece){{whole->region, below, lower, 0}, piece->first, edge};
	halves[1] = (struct piece){{whole->region, above, upper, 0}, edge, piece->end};
	key_set_field(&halves[0].partition.region.high, cutter->field, value - 1);
	key_set_field(&halves[1].partition.region.low, cutter->field, value);
	while (halves[0].end > piece->first && cutter->edges[halves[0].end - 1].value == value)
		halves[0].end--;
	while (halves[1].first < piece->end && cutter->edges[halves[1].first].value == value)
		halves[1].first++;
	return true;
}

static double cost_of(const struct cutter *cutter, struct rbrp_partition *partition)
{
	const struct partitioner *partitioner = cutter->partitioner;

	if (partition->cost == 0)
		partition->cost = partitioner->cost(partitioner->context, partition, cutter->field,
						    partitioner->thread);
	return partition->cost;
}

/* Sets `cut` if a cut pays. The halves then replace the piece, whose members are freed. */
static bool try_cut(const struct cutter *cutter, struct piece *piece, size_t edge,
		    struct piece halves[2], bool *cut)
{
	const struct partitioner *partitioner = cutter->partitioner;
	struct rbrp_partition *whole = &piece->partition;

	if (!halve(cutter, piece, edge, halves))
		return false;
	*cut = cost_of(cutter, &halves[0].partition) + cost_of(cutter, &halves[1].partition) <
	       cost_of(cutter, whole);
	if (*cut) {
		build_free(partitioner->build, whole->members);
	} else {
		build_free(partitioner->build, halves[0].partition.members);
		build_free(partitioner->build, halves[1].partition.members);
	}
	return true;
}

static bool cut_from_field(struct partitioner *partitioner, unsigned level,
			   struct rbrp_partition partition, partition_array *leaves);

/* Algorithm 1. Each piece that it leaves whole goes on to the next field. */
static bool cut_field(const struct cutter *cutter, unsigned level, struct piece piece,
		      partition_array *leaves)
{
	struct piece halves[2];
	bool cut = false;

	if (piece.first < piece.end && cutter->partitioner->room >= 0) {
		size_t best = best_edge(cutter->edges, piece.first, piece.end);

		if (!try_cut(cutter, &piece, best, halves, &cut))
			return false;
		size_t busiest =
			cut ? piece.end : busiest_edge(cutter->edges, piece.first, piece.end);

		if (busiest < piece.end &&
		    cutter->edges[busiest].value != cutter->edges[best].value &&
		    !try_cut(cutter, &piece, busiest, halves, &cut))
			return false;
	}
	if (!cut)
		return cut_from_field(cutter->partitioner, level + 1, piece.partition, leaves);
	return cut_field(cutter, level, halves[0], leaves) &&
	       cut_field(cutter, level, halves[1], leaves);
}

/* Algorithm 2. */
static bool cut_from_field(struct partitioner *partitioner, unsigned level,
			   struct rbrp_partition partition, partition_array *leaves)
{
	if (level == partitioner->field_count || partitioner->room < 0) {
		partitioner->room -= partition.cost;
		return array_push(partitioner->build, leaves, partition);
	}
	partition.cost = 0;

	struct cutter cutter = {partitioner, partitioner->fields[level], NULL};
	struct piece whole = {.partition = partition};

	if (!find_edges(&cutter, &whole) || !cut_field(&cutter, level, whole, leaves))
		return false;
	build_free(partitioner->build, cutter.edges);
	return true;
}

bool rbrp_partition_tree(struct partitioner *partitioner, struct rbrp_partition whole,
			 partition_array *leaves)
{
	return cut_from_field(partitioner, 0, whole, leaves);
}
