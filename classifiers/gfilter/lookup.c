/*
 * Each unfinished packet of a burst is in one of two lists. Those at a grid descend a level
 * together. Those at an array scan it together, and then follow their links.
 */
#include "core/leaf_scan.h"
#include "gfilter/pair_scan.h"

/* The target of a packet that is finished. No entry has it. */
#define FINISHED UINT32_MAX

/* Packets and the entries that they stand at. The work list's nodes are the targets. */
struct cursors {
	struct work_list work;
	_Alignas(64) uint32_t shape[WEIR_BURST + 16];
};

ALWAYS_INLINE unsigned cursors_put(struct cursors *list, unsigned count, lanes packets,
				   lanes targets, lanes shapes, unsigned chosen)
{
	lanes_store(list->shape + count, lanes_compress(shapes, chosen));
	return work_put(&list->work, count, packets, targets, chosen);
}

/* Appends each packet of `from` to the list for its entry. `from` may be the emptied `grids`. */
ALWAYS_INLINE void sort_cursors(const struct cursors *from, unsigned count, struct cursors *grids,
				struct cursors *arrays)
{
	unsigned grid_count = grids->work.count, array_count = arrays->work.count;

	for (unsigned i = 0; i < count; i += LANES) {
		lanes packets = lanes_load(from->work.packet + i);
		lanes targets = lanes_load(from->work.node + i),
		      shapes = lanes_load(from->shape + i);
		unsigned live = lanes_valid(count - i) & ~lanes_equal(targets, lanes_all(FINISHED));
		unsigned at_array = lanes_test(targets, ARRAY_FLAG);

		array_count = cursors_put(arrays, array_count, packets, targets & ~ARRAY_FLAG,
					  shapes, live & at_array);
		grid_count =
			cursors_put(grids, grid_count, packets, targets, shapes, live & ~at_array);
	}
	grids->work.count = grid_count;
	arrays->work.count = array_count;
}

ALWAYS_INLINE unsigned cut_bits(uint32_t cut)
{
	return cut >> CUT_BITS_SHIFT & 31;
}

ALWAYS_INLINE uint32_t cell_along(const struct weir_key *key, uint32_t cut)
{
	return key_word(key, cut / 32 % 4) >> cut % 32 & ((1U << cut_bits(cut)) - 1);
}

ALWAYS_INLINE const struct gfilter_entry *
cell_of(const struct gfilter_entry *cells, const struct weir_key *key, struct gfilter_entry grid)
{
	uint32_t columns = grid.shape >> COLUMN_CUT_SHIFT;

	return &cells[grid.target + (cell_along(key, grid.shape) << cut_bits(columns)) +
		      cell_along(key, columns)];
}

ALWAYS_INLINE void move_to(struct cursors *list, unsigned i, const struct gfilter_entry *cell)
{
	TOUCH(cell, sizeof *cell);
	list->work.node[i] = cell->target;
	list->shape[i] = cell->shape;
}

/* All packets share the root's shape, so it is decoded once. */
ALWAYS_INLINE void enter_root(const struct gfilter_entry *cells, const struct weir_key *keys,
			      unsigned count, struct gfilter_entry root, struct cursors *list)
{
	work_start(&list->work, count, root.target);
	if (root.target & ARRAY_FLAG) {
		for (unsigned i = 0; i < count; i += LANES)
			lanes_store(list->shape + i, lanes_all(root.shape));
		return;
	}
	for (unsigned i = 0; i < count; i++)
		move_to(list, i, cell_of(cells, &keys[i], root));
}

ALWAYS_INLINE void descend(const struct gfilter_entry *cells, const struct weir_key *keys,
			   struct cursors *grids)
{
	for (unsigned i = 0, count = grids->work.count; i < count; i++) {
		struct gfilter_entry grid = {grids->work.node[i], grids->shape[i]};

		move_to(grids, i, cell_of(cells, &keys[grids->work.packet[i]], grid));
	}
}

ALWAYS_INLINE void scan_pairs(const uint32_t *words, const struct weir_key *keys,
			      struct cursors *arrays, uint32_t best[WEIR_BURST])
{
	struct work_list *work = &arrays->work;

	for (unsigned i = 0; i < work->count; i++) {
		__builtin_prefetch(words + work->node[i]);
		__builtin_prefetch(words + work->node[i] +
				   (arrays->shape[i] >> LINK_BITS) * PAIR_WORDS - 1);
	}
	for (unsigned i = 0; i < work->count; i++) {
		uint32_t packet = work->packet[i];
		uint32_t rule = pair_scan(words + work->node[i], arrays->shape[i] >> LINK_BITS,
					  &keys[packet]);

		best[packet] = MIN_OF(best[packet], rule);
	}
	work->count = 0;
}

/* `moved` comes with the packets whose arrays had these shapes, and gets their next entries. */
ALWAYS_INLINE void follow_links(const struct gfilter_link *links, const uint32_t *shapes,
				unsigned count, uint32_t best[WEIR_BURST], struct cursors *moved)
{
	uint32_t covered[WEIR_BURST];

	for (unsigned i = 0; i < count; i++) {
		const struct gfilter_link *link = &links[shapes[i] & ((1U << LINK_BITS) - 1)];
		uint32_t match = MIN_OF(best[moved->work.packet[i]], link->cover_rule);

		TOUCH(link, sizeof *link);
		moved->work.node[i] = link->next.target | -(uint32_t)(match <= link->best_rule);
		moved->shape[i] = link->next.shape;
		covered[i] = match;
	}
	for (unsigned i = 0; i < count; i++)
		best[moved->work.packet[i]] = covered[i];
}

void VARIANT(gfilter_lookup)(const void *image, const struct weir_key *keys, uint32_t *matches,
			     unsigned count)
{
	const struct gfilter_image *table = image;
	const struct gfilter_entry *cells = image_at(image, table->cells);
	_Alignas(64) uint32_t best[WEIR_BURST];
	struct cursors grids, arrays, moved;

	best_clear(best);
	grids.work.count = arrays.work.count = 0;
	enter_root(cells, keys, count, table->root, &moved);
	sort_cursors(&moved, count, &grids, &arrays);
	while (grids.work.count || arrays.work.count) {
		unsigned descending = grids.work.count, scanning = arrays.work.count;

		/* A few stragglers wait, and descend with the packets that links send on. */
		if (descending * 4 > scanning) {
			descend(cells, keys, &grids);
			grids.work.count = 0;
			sort_cursors(&grids, descending, &grids, &arrays);
			continue;
		}
		memcpy(moved.work.packet, arrays.work.packet, WEIR_BURST * sizeof(uint32_t));
		if (table->pairs)
			scan_pairs(image_at(image, table->pairs), keys, &arrays, best);
		else
			leaf_scan(leaves_in(image, table->leaves), keys, &arrays.work, best);
		follow_links(image_at(image, table->links), arrays.shape, scanning, best, &moved);
		sort_cursors(&moved, scanning, &grids, &arrays);
	}
	best_deliver(best, matches, count);
}
