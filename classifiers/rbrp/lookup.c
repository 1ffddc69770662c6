/* Each phase reads one level of layout.h for the whole burst, so that its cache misses overlap. */
#include "core/work.h"
#include "rbrp/gather.h"

#define WORDS(type) ((uint32_t)(sizeof(type) / 4))

typedef uint32_t per_packet[WEIR_BURST] __attribute__((aligned(64)));

/* What each packet carries from one phase to the next. */
struct rbrp_burst {
	per_packet key_word[4];
	/* The word that the next phase reads. */
	per_packet next;
	per_packet slab_entry, body, src_port_rank, dst_port_rank, pair_cell, main_cell, side_cell;
	per_packet main_columns, dst_port_intervals, proto_intervals;
	/* The main class, and the side class above it. */
	per_packet service;
	per_packet best;
	/* Rounded up to whole vectors by repeating the last key. */
	unsigned count;
	bool large;
};

/*
 * Starts the reads of the next phase. A gather holds up the ones behind it until all its lanes
 * have arrived, so by themselves gathers keep few cache misses in flight.
 */
ALWAYS_INLINE void prefetch(const uint32_t *words, const struct rbrp_burst *burst,
			    const uint32_t *index, size_t unit)
{
	if (!burst->large)
		return;
	for (unsigned i = 0; i < burst->count; i += LANES)
#pragma GCC unroll 16
		for (unsigned lane = 0; lane < LANES; lane++)
			__builtin_prefetch((const char *)words + index[i + lane] * unit);
}

ALWAYS_INLINE void load_keys(struct rbrp_burst *burst, const struct weir_key *keys, unsigned count)
{
	burst->count = (count + LANES - 1) / LANES * LANES;
	for (unsigned i = 0; i < burst->count; i += LANES) {
		lanes packet = lanes_min(lanes_count_from(i), lanes_all(count - 1));

		lanes_store(burst->next + i, packet * WORDS(struct weir_key));
	}
	for (unsigned i = 0; i < burst->count; i += LANES) {
		struct rbrp_record key = gather_record((const uint32_t *)keys, burst->next + i);

		for (unsigned word = 0; word < 4; word++)
			lanes_store(burst->key_word[word] + i, key.word[word]);
	}
}

/* `window` holds the three words of a struct window. Directory items and fences are lines. */
ALWAYS_INLINE lanes window_pick(const lanes *window, lanes key)
{
	lanes shift = window[2] & ((1U << WINDOW_SHIFT_BITS) - 1);
	lanes item = (key - lanes_min(key, window[1])) >> shift;

	return window[0] + lanes_min(item, window[2] >> WINDOW_SHIFT_BITS) * LINE_WORDS;
}

/* From directory items to entries of 1 << entry_bits words. */
ALWAYS_INLINE void find_entries(const uint32_t *words, struct rbrp_burst *burst,
				const uint32_t *address, unsigned entry_bits, uint32_t *entry)
{
	per_packet fence_at;

	prefetch(words, burst, burst->next, 4);
	for (unsigned i = 0; i < burst->count; i += LANES) {
		/* The window is the last three words of the item's last record. */
		struct rbrp_record tail =
			gather_table_record(words + ITEM_ENDS - 1, burst->next + i);

		lanes_store(fence_at + i, window_pick(tail.word + 1, lanes_load(address + i)));
	}
	for (unsigned i = 0; i < burst->count; i++) {
		TOUCH(words + burst->next[i], LINE_BYTES);
		fence_at[i] +=
			ends_passed(words + burst->next[i], ITEM_ENDS, address[i]) * LINE_WORDS;
	}
	prefetch(words, burst, fence_at, 4);
	for (unsigned i = 0; i < burst->count; i++) {
		const struct fence *fence = (const struct fence *)(words + fence_at[i]);

		TOUCH(fence, sizeof *fence);
		entry[i] = fence->first_entry +
			   (ends_passed(words + fence_at[i], FENCE_ENDS, address[i]) << entry_bits);
	}
	prefetch(words, burst, entry, 4);
}

/* Leaves each packet at its partition entry. */
ALWAYS_INLINE void find_partitions(const uint32_t *words, const struct group_header *group,
				   struct rbrp_burst *burst)
{
	const uint32_t *first = burst->key_word[group->first_field];
	const uint32_t *second = burst->key_word[other_address(group->first_field)];
	const lanes root[] = {lanes_all(group->first_directory.array),
			      lanes_all(group->first_directory.low),
			      lanes_all(group->first_directory.last_and_shift)};

	for (unsigned i = 0; i < burst->count; i += LANES)
		lanes_store(burst->next + i, window_pick(root, lanes_load(first + i)));
	find_entries(words, burst, first, group->entry_bits, burst->slab_entry);
	for (unsigned i = 0; i < burst->count; i += LANES) {
		struct rbrp_record entry = gather_table_record(words, burst->slab_entry + i);

		lanes_store(burst->next + i, window_pick(entry.word, lanes_load(second + i)));
	}
	find_entries(words, burst, second, __builtin_ctz(WORDS(struct partition_entry)),
		     burst->next);
}

/* `mask` is one less than the number of rank words. */
ALWAYS_INLINE lanes rank_word(lanes ranks, lanes mask, lanes value)
{
	return ranks + (value / RANK_VALUES & mask);
}

ALWAYS_INLINE lanes interval_of(const uint32_t *words, lanes rank, lanes value)
{
	lanes word = gather_word(words, rank);

	return (word >> 16) + lanes_popcount(word << (31 - value % RANK_VALUES));
}

ALWAYS_INLINE lanes proto_interval(const uint32_t *words, lanes entry, struct rbrp_record shape,
				   lanes proto)
{
	const uint32_t starts = offsetof(struct partition_entry, proto_starts) / 4;
	lanes before = lanes_select(proto < 128, shape.word[2], shape.word[3]);

	return (before >> (proto / 32 % 4 * 8) & UINT8_MAX) +
	       lanes_popcount(gather_word(words, entry + starts + proto / 32) << (31 - proto % 32));
}

/* Leaves each packet in the service table, at its protocol and the first interval of each port. */
ALWAYS_INLINE void read_partition_entries(const uint32_t *words, struct rbrp_burst *burst)
{
	const uint32_t first_class_cell = offsetof(struct slab_entry, classes) / 2;

	for (unsigned i = 0; i < burst->count; i += LANES) {
		struct rbrp_record places = gather_table_record(words, burst->next + i);
		struct rbrp_record shape = gather_table_record(words + 4, burst->next + i);
		lanes slot = lanes_load(burst->slab_entry + i) * 2 + first_class_cell +
			     (shape.word[1] & UINT8_MAX);
		lanes src_words = lanes_all(1) << (shape.word[1] >> 16 & UINT8_MAX);
		lanes dst_words = lanes_all(1) << (shape.word[1] >> 24);
		lanes ranks = places.word[3] + WORDS(struct extension);
		lanes ports = lanes_load(burst->key_word[2] + i);
		lanes proto = proto_interval(words, lanes_load(burst->next + i), shape,
					     lanes_load(burst->key_word[3] + i) & UINT8_MAX);

		lanes_store(burst->pair_cell + i, places.word[0] + gather_cell(words, slot));
		lanes_store(burst->side_cell + i, places.word[1]);
		lanes_store(burst->main_cell + i, places.word[2]);
		lanes_store(burst->body + i, places.word[3]);
		lanes_store(burst->main_columns + i, shape.word[0] & UINT16_MAX);
		lanes_store(burst->dst_port_intervals + i, shape.word[0] >> 16);
		lanes_store(burst->proto_intervals + i, (shape.word[1] >> 8 & UINT8_MAX) + 1);
		lanes_store(burst->src_port_rank + i, rank_word(ranks, src_words - 1, ports));
		lanes_store(burst->dst_port_rank + i,
			    rank_word(ranks + src_words, dst_words - 1, ports >> 16));
		lanes_store(burst->next + i, ranks + src_words + dst_words + proto);
	}
}

ALWAYS_INLINE void find_services(const uint32_t *words, struct rbrp_burst *burst)
{
	prefetch(words, burst, burst->src_port_rank, 4);
	prefetch(words, burst, burst->dst_port_rank, 4);
	for (unsigned i = 0; i < burst->count; i += LANES) {
		lanes ports = lanes_load(burst->key_word[2] + i);
		lanes src = interval_of(words, lanes_load(burst->src_port_rank + i), ports);
		lanes dst = interval_of(words, lanes_load(burst->dst_port_rank + i), ports >> 16);
		lanes row = src * lanes_load(burst->dst_port_intervals + i) + dst;

		lanes_store(burst->next + i, lanes_load(burst->next + i) +
						     row * lanes_load(burst->proto_intervals + i));
	}
	prefetch(words, burst, burst->next, 4);
	prefetch(words, burst, burst->pair_cell, 2);
	for (unsigned i = 0; i < burst->count; i += LANES)
		lanes_store(burst->service + i, gather_word(words, lanes_load(burst->next + i)));
}

/* In a partition without an extension, each read falls on the zeroed record. */
ALWAYS_INLINE void extend_services(const uint32_t *words, struct rbrp_burst *burst)
{
	for (unsigned i = 0; i < burst->count; i += LANES) {
		struct rbrp_record extension = gather_table_record(words, burst->body + i);
		lanes body = lanes_load(burst->body + i), ranks = body + extension.word[0];
		lanes tags = extension.word[3] & UINT16_MAX, contexts = extension.word[3] >> 16;
		lanes present = (lanes)(tags != 0), key = lanes_load(burst->key_word[3] + i);
		lanes tag_rank = rank_word(ranks, present & (TAG_RANK_WORDS - 1), key >> 8);
		lanes context_rank = rank_word(ranks + (present & TAG_RANK_WORDS),
					       (lanes)(contexts > 1) & (RANK_WORDS - 1), key >> 16);
		lanes tag = interval_of(words, tag_rank, key >> 8);
		lanes context = interval_of(words, context_rank, key >> 16);
		lanes service = lanes_load(burst->service + i);
		lanes column = body * 2 + tag * contexts + context, columns = tags * contexts;
		lanes main = extension.word[1] + (service & UINT16_MAX) * columns + column;
		lanes side = extension.word[2] + (service >> 16) * columns + column;
		lanes extended = gather_cell(words, main) | gather_cell(words, side) << 16;

		lanes_store(burst->service + i, lanes_select(present, extended, service));
	}
}

ALWAYS_INLINE void find_rules(const uint32_t *words, struct rbrp_burst *burst)
{
	for (unsigned i = 0; i < burst->count; i += LANES) {
		lanes service = lanes_load(burst->service + i);
		lanes pair_class = gather_cell(words, lanes_load(burst->pair_cell + i));
		lanes row = pair_class * lanes_load(burst->main_columns + i);

		lanes_store(burst->main_cell + i,
			    lanes_load(burst->main_cell + i) + row + (service & UINT16_MAX));
		lanes_store(burst->side_cell + i,
			    lanes_load(burst->side_cell + i) + (service >> 16));
	}
	prefetch(words, burst, burst->main_cell, 2);
	prefetch(words, burst, burst->side_cell, 2);
	for (unsigned i = 0; i < burst->count; i += LANES) {
		lanes main = gather_cell(words, lanes_load(burst->main_cell + i));
		lanes side = gather_cell(words, lanes_load(burst->side_cell + i));

		/* The better local rule is the larger, and ~n is -1 - n. */
		lanes_store(burst->next + i, lanes_load(burst->body + i) + lanes_min(~main, ~side));
	}
	prefetch(words, burst, burst->next, 4);
	for (unsigned i = 0; i < burst->count; i += LANES)
		lanes_store(burst->best + i,
			    lanes_min(lanes_load(burst->best + i),
				      gather_word(words, lanes_load(burst->next + i))));
}

ALWAYS_INLINE bool any_unbeaten(const struct rbrp_burst *burst, uint32_t rule)
{
	for (unsigned i = 0; i < burst->count; i += LANES)
		if (lanes_below(lanes_all(rule), lanes_load(burst->best + i)))
			return true;
	return false;
}

void VARIANT(rbrp_lookup)(const void *image, const struct weir_key *keys, uint32_t *matches,
			  unsigned count)
{
	const struct rbrp_image *header = image;
	struct rbrp_burst burst;

	load_keys(&burst, keys, count);
	best_clear(burst.best);
	for (uint32_t i = 0; i < header->group_count; i++) {
		const struct group_header *group = &header->groups[i];
		const uint32_t *words = image_at(image, group->start);

		if (!any_unbeaten(&burst, group->first_rule))
			break;
		burst.large = group->large;
		find_partitions(words, group, &burst);
		read_partition_entries(words, &burst);
		find_services(words, &burst);
		if (group->extended)
			extend_services(words, &burst);
		find_rules(words, &burst);
	}
	best_deliver(burst.best, matches, count);
}
