#include "core/leaf_scan.h"
#include "dimcut/layout.h"

struct dimcut_search {
	const struct weir_key *keys;
	/* For each packet, its best match so far and the node to go to after the present bucket. */
	_Alignas(64) uint32_t best[WEIR_BURST], next[WEIR_BURST];
};

/* Moves each item to its bucket's index. An item that finds no bucket worth a search is dropped. */
ALWAYS_INLINE void walk_tree(const struct dimcut_image *table, struct dimcut_search *search,
			     struct work_list *walking, struct work_list *at_pages)
{
	const struct dimcut_node *nodes = image_at(table, table->nodes);
	const uint32_t *links = image_at(table, table->links);

	for (work_drop(walking, END_NODE); walking->count; work_drop(walking, END_NODE)) {
		for (unsigned i = 0; i < walking->count; i++) {
			const struct dimcut_node *node = &nodes[walking->node[i]];
			uint32_t packet = walking->packet[i];
			uint32_t offset = key_field(&search->keys[packet], node->field) - node->low;
			uint32_t enter = -(uint32_t)((offset <= node->span) &
						     (node->best_rule < search->best[packet]));
			const uint32_t *link =
				&links[node->links + ((offset & enter) * node->scale >> 32)];

			TOUCH(node, sizeof *node);
			TOUCH(link, sizeof *link);
			walking->node[i] = (*link & enter) | (node->next & ~enter);
			search->next[packet] = node->next;
		}
		work_split(walking, STAGE_FLAG, at_pages);
	}
}

ALWAYS_INLINE unsigned way_of(const struct index_page *page, uint32_t value)
{
	unsigned way = 0;

#if LANES > 1
	const uint32_t *line = (const uint32_t *)page;
	unsigned below = 0;

	for (unsigned i = 0; i < INDEX_WAYS; i += LANES)
		below |= lanes_below(lanes_load(line + i), lanes_all(value)) << i;
	way = lanes_chosen(below & ((1 << (INDEX_WAYS - 1)) - 1));
#else
	for (unsigned step = INDEX_WAYS / 2; step; step /= 2)
		way += step & -(unsigned)(page->limits[way + step - 1] < value);
#endif
	return way;
}

ALWAYS_INLINE void walk_index(const struct dimcut_image *table, const struct weir_key *keys,
			      struct work_list *at_pages, struct work_list *at_leaves)
{
	const struct index_page *pages = image_at(table, table->pages);

	while (at_pages->count) {
		for (unsigned i = 0; i < at_pages->count; i++) {
			const struct index_page *page = &pages[at_pages->node[i]];
			uint32_t value = key_field(&keys[at_pages->packet[i]], page->field);

			TOUCH(page, sizeof *page);
			at_pages->node[i] = page->ways[way_of(page, value)];
		}
		work_split(at_pages, STAGE_FLAG, at_leaves);
	}
}

/* Each round searches one bucket for every packet that still has one. */
void VARIANT(dimcut_lookup)(const void *image, const struct weir_key *keys, uint32_t *matches,
			    unsigned count)
{
	const struct dimcut_image *table = image;
	struct work_list walking, at_pages, at_leaves;
	struct dimcut_search search;

	search.keys = keys;
	best_clear(search.best);
	at_pages.count = at_leaves.count = 0;
	work_start(&walking, count, table->root);
	while (walking.count) {
		walk_tree(table, &search, &walking, &at_pages);
		for (unsigned i = 0; i < at_pages.count; i++) {
			walking.packet[i] = at_pages.packet[i];
			walking.node[i] = search.next[at_pages.packet[i]];
		}
		walking.count = at_pages.count;
		walk_index(table, keys, &at_pages, &at_leaves);
		leaf_scan(leaves_in(image, table->leaves), keys, &at_leaves, search.best);
	}
	best_deliver(search.best, matches, count);
}
