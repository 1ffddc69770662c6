/* From packets to steps: translates the context into keys, and looks those up in each group. */
#include <string.h>

#include "rules/match/layout.h"

#define ALWAYS_INLINE static inline __attribute__((always_inline))

typedef uint32_t key_words __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t signed_words __attribute__((vector_size(16), aligned(4), may_alias));
typedef uint32_t key_word __attribute__((may_alias));

/* The last 16 bytes of an IPv6 key end as an IPv4 key does. */
enum {
	WIDE_WORDS = sizeof(struct weir_key6) / 4,
	WIDE_TAIL = WIDE_WORDS - 4
};

_Static_assert(offsetof(struct weir_key6, src_port) ==
		       sizeof(uint32_t) * WIDE_TAIL + offsetof(struct weir_key, src_port),
	       "both keys have their slots in the same words");

static inline bool is_ipv6(const struct lookup *lookup)
{
	return lookup->tables->list->family == FAMILY_IPV6;
}

void lookup_addresses(const struct lookup *lookup, const void *map, enum field side, unsigned first,
		      unsigned count, uint32_t *values)
{
	const struct weir_key *keys = (const struct weir_key *)lookup->own_keys + first;
	const struct weir_key6 *keys6 = (const struct weir_key6 *)lookup->own_keys + first;

	if (is_ipv6(lookup))
		weir_map6_lookup(map, side == FIELD_SRC ? &keys6->src : &keys6->dst, sizeof *keys6,
				 values, count);
	else
		weir_map_lookup(map, side == FIELD_SRC ? &keys->src : &keys->dst, sizeof *keys,
				values, count);
}

/* All packets take each halving together, so that their loads overlap. */
static void find_intervals(const struct dimension *dimension, const uint64_t *column,
			   const uint8_t *packets, unsigned count, uint32_t *restrict at)
{
	uint64_t values[BURST], mask = dimension->mask ? dimension->mask : UINT64_MAX;
	const uint64_t *starts = dimension->starts;
	uint64_t differences = 0, first = column[packets[0]] & mask;

	for (unsigned i = 0; i < count; i++) {
		values[i] = column[packets[i]] & mask;
		differences |= values[i] ^ first;
		at[i] = 0;
	}
	/* A whole burst often comes from one router's MAC address, or has one mark. */
	unsigned searched = count && !differences ? 1 : count;

	for (size_t left = dimension->start_count; left > 1; left -= left / 2)
		for (uint32_t i = 0, half = left / 2; i < searched; i++)
			at[i] += -(uint32_t)(starts[at[i] + half] <= values[i]) & half;
	for (unsigned i = searched; i < count; i++)
		at[i] = at[0];
}

/* `stride` is the words of one key. */
ALWAYS_INLINE void add_codes(const struct lookup *lookup, const struct step_group *group,
			     uint32_t (*atoms)[BURST], key_word *words, size_t stride,
			     unsigned first, unsigned count)
{
	const uint8_t *packets = lookup->packets + first;
	uint32_t intervals[BURST];

	for (unsigned d = 0; d < group->dimension_count; d++) {
		const struct dimension *dimension = &group->dimensions[d];
		const uint64_t *column = lookup->burst->context[dimension->field];
		const uint32_t *codes = dimension->codes, *indexes = intervals;
		key_word *word = words + dimension->word;

		if (dimension->field <= FIELD_DST) {
			indexes = atoms[dimension->field];
		} else if (dimension->starts) {
			find_intervals(dimension, column, packets, count, intervals);
		} else {
#pragma GCC unroll 4
			for (size_t i = 0; i < count; i++)
				word[i * stride] += codes[column[packets[i]]];
			continue;
		}
		for (size_t i = 0; i < count; i++)
			word[i * stride] += codes[indexes[i]];
	}
}

static void translate_group(struct lookup *lookup, unsigned number, uint32_t (*atoms)[BURST],
			    unsigned first, unsigned count)
{
	const struct step_group *group = &lookup->tables->groups[number];
	const key_words kept = *(const key_words *)group->kept;
	size_t stride = is_ipv6(lookup) ? WIDE_WORDS : 4;
	const key_word *own = (const key_word *)lookup->own_keys + (first + 1) * stride - 4;

	if (group->narrow) {
		key_words *keys = (key_words *)(lookup->keys[number].narrow + first);

		for (size_t i = 0; i < count; i++)
			keys[i] = *(const key_words *)(own + i * stride) & kept;
		add_codes(lookup, group, atoms, (key_word *)keys, 4, first, count);
		return;
	}
	struct weir_key6 *keys = lookup->keys[number].wide + first;
	key_word *words = (key_word *)keys + WIDE_TAIL;

	memcpy(keys, (const struct weir_key6 *)lookup->own_keys + first, count * sizeof *keys);
	for (size_t i = 0; i < count && kept[2] != UINT32_MAX; i++)
		words[i * WIDE_WORDS + 2] &= kept[2];
	add_codes(lookup, group, atoms, words, WIDE_WORDS, first, count);
}

static void translate(struct lookup *lookup, unsigned first, unsigned count)
{
	const struct list_tables *tables = lookup->tables;
	uint32_t atoms[2][BURST];

	for (enum field side = FIELD_SRC; side <= FIELD_DST; side++)
		if (tables->mapped_sides & FIELD_BIT(side))
			lookup_addresses(lookup, tables->map.start, side, first, count,
					 atoms[side]);
	for (unsigned i = 0; i < tables->group_count; i++)
		if (tables->groups[i].translates)
			translate_group(lookup, i, atoms, first, count);
}

void lookup_refresh(struct lookup *lookup, unsigned position)
{
	translate(lookup, position, 1);
}

/* Sets `steps` for the first group, and lowers them for each later one. */
static void search_group(const struct list_tables *tables, const struct step_group *group,
			 const void *keys, unsigned count, uint32_t *steps)
{
	const uint32_t *step_of = group->steps.start;
	uint32_t rows[BURST], none = group->row_count;
	bool first = group == tables->groups;

	if (group->narrow)
		weir_lookup(group->table, keys, rows, count);
	else
		weir_lookup6(group->table, keys, rows, count);
	uint32_t *clamped = step_of ? rows : steps;

	/* WEIR_NO_MATCH is -1, and becomes the number of rows. */
	for (unsigned i = 0; i < count; i += 4) {
		signed_words four = *(signed_words *)(rows + i);

		*(key_words *)(clamped + i) =
			(key_words)four + ((key_words)(four >> 31) & (none + 1));
	}
	for (unsigned i = 0; step_of && i < count; i++)
		steps[i] = first || step_of[rows[i]] < steps[i] ? step_of[rows[i]] : steps[i];
}

static void gather(struct lookup *lookup, packet_set packets)
{
	const struct burst *burst = lookup->burst;
	unsigned first = __builtin_ctzll(packets), count = 0;

	if (!((packets >> first) & ((packets >> first) + 1))) {
		lookup->count = BURST - __builtin_clzll(packets) - first;
		lookup->own_keys = is_ipv6(lookup) ? (const void *)(burst->keys6 + first)
						   : burst->keys + first;
		for (uint8_t i = 0; i < BURST; i++)
			lookup->packets[i] = first + i;
		return;
	}
	FOR_EACH_PACKET(packet, packets) {
		if (is_ipv6(lookup))
			lookup->gathered.wide[count] = burst->keys6[packet];
		else
			lookup->gathered.narrow[count] = burst->keys[packet];
		lookup->packets[count++] = packet;
	}
	lookup->count = count;
	lookup->own_keys = &lookup->gathered;
}

void lookup_first(struct lookup *lookup, const struct list_tables *tables,
		  const struct burst *burst, packet_set packets, uint32_t *steps)
{
	lookup->tables = tables;
	lookup->burst = burst;
	gather(lookup, packets);
	translate(lookup, 0, lookup->count);
	for (unsigned i = 0; !tables->group_count && i < lookup->count; i++)
		steps[i] = tables->list->count;
	for (unsigned i = 0; i < tables->group_count; i++)
		search_group(tables, &tables->groups[i],
			     tables->groups[i].translates ? &lookup->keys[i] : lookup->own_keys,
			     lookup->count, steps);
}

ALWAYS_INLINE void raise_keys(const struct dimension *level, const key_word *from, key_word *to,
			      size_t stride, const uint8_t *positions, const uint32_t *levels,
			      unsigned count)
{
	for (size_t i = 0; i < count; i++)
		memcpy(to + i * stride, from + positions[i] * stride, stride * sizeof *to);
	for (size_t i = 0; i < count && level->codes; i++)
		to[(i + 1) * stride - 4 + level->word] += level->codes[levels[i]];
}

void lookup_again(const struct lookup *lookup, const uint8_t *positions, const uint32_t *levels,
		  unsigned count, uint32_t *steps)
{
	const struct list_tables *tables = lookup->tables;
	_Alignas(64) union keys keys;

	for (unsigned i = 0; !tables->group_count && i < count; i++)
		steps[i] = tables->list->count;
	for (unsigned i = 0; i < tables->group_count; i++) {
		const struct step_group *group = &tables->groups[i];
		const void *from = group->translates ? &lookup->keys[i] : lookup->own_keys;

		if (group->narrow)
			raise_keys(&group->level, from, (key_word *)&keys, 4, positions, levels,
				   count);
		else
			raise_keys(&group->level, from, (key_word *)&keys, WIDE_WORDS, positions,
				   levels, count);
		search_group(tables, group, &keys, count, steps);
	}
}
