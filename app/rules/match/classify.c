/* The path of every packet: translate the context, look the key up, load the verdict. */
#include <string.h>

#include "rules/match/layout.h"

#define ALWAYS_INLINE static inline __attribute__((always_inline))

void table_lookup(const struct family_table *table, enum family family, const void *keys,
		  uint32_t *rows, unsigned count)
{
	if (!table->table)
		memset(rows, 0xff, count * sizeof *rows);
	else if (family == FAMILY_IPV4)
		weir_lookup(table->table, keys, rows, count);
	else
		weir_lookup6(table->table, keys, rows, count);
}

static void map_lookup(const void *map, const struct burst *burst, enum field side,
		       uint32_t *values)
{
	const struct weir_key *keys = burst->keys;
	const struct weir_key6 *keys6 = burst->keys;

	if (burst->family == FAMILY_IPV4)
		address_map_lookup(map, side == FIELD_SRC ? &keys->src : &keys->dst, sizeof *keys,
				   values, burst->count);
	else
		address_map6_lookup(map, side == FIELD_SRC ? &keys6->src : &keys6->dst,
				    sizeof *keys6, values, burst->count);
}

/* With a constant `field`, the loop holds no choice. */
ALWAYS_INLINE void add_codes_of(const struct dimension *dimension, const struct burst *burst,
				enum field field, uint32_t *restrict codes)
{
	for (unsigned i = 0; i < burst->count; i++) {
		uint64_t value = context_get(&burst->contexts[i], field);

		codes[i] += dimension->codes[field == FIELD_SRC_MAC
						     ? find_start(dimension->starts,
								  dimension->start_count, value)
						     : value];
	}
}

static void add_set_codes(const struct family_table *table, const struct dimension *dimension,
			  const struct burst *burst, uint32_t *restrict codes)
{
	uint32_t combinations[MATCHER_BURST];

	map_lookup(table->map.start, burst, dimension->field - FIELD_SRC_SET, combinations);
	for (unsigned i = 0; i < burst->count; i++)
		codes[i] += dimension->codes[combinations[i]];
}

#define FIELD_CASE(field)                                     \
	case field:                                           \
		add_codes_of(dimension, burst, field, codes); \
		break

static void add_codes(const struct family_table *table, const struct dimension *dimension,
		      const struct burst *burst, uint32_t *restrict codes)
{
	switch (dimension->field) {
		FIELD_CASE(FIELD_IN);
		FIELD_CASE(FIELD_OUT);
		FIELD_CASE(FIELD_VLAN);
		FIELD_CASE(FIELD_TCP_FLAGS);
		FIELD_CASE(FIELD_STATE);
		FIELD_CASE(FIELD_SRC_MAC);
		FIELD_CASE(FIELD_ICMP);
		FIELD_CASE(FIELD_PORTLESS);
		FIELD_CASE(FIELD_FRAGMENT);
	default:
		add_set_codes(table, dimension, burst, codes);
	}
}

static void translate(const struct family_table *table, const struct burst *burst)
{
	size_t stride = key_size(burst->family);
	uint8_t *last_word = &((struct weir_key *)burst->keys)->proto;
	uint32_t codes[MATCHER_BURST] = {0};
	unsigned count = burst->count;

	if (burst->family == FAMILY_IPV6)
		last_word = &((struct weir_key6 *)burst->keys)->proto;
	for (unsigned d = 0; d < table->dimension_count; d++)
		add_codes(table, &table->dimensions[d], burst, codes);
	for (unsigned i = 0; i < count; i++, last_word += stride) {
		uint32_t word = codes[i] | *last_word;

		memcpy(last_word, &word, sizeof word);
	}
}

static void look_up(const struct matcher *matcher, const struct burst *burst, uint32_t *rows)
{
	const struct family_table *table = &matcher->families[burst->family];

	if (table->translates)
		translate(table, burst);
	table_lookup(table, burst->family, burst->keys, rows, burst->count);
}

static uint64_t find_changed_addresses(const void *map, const struct burst *burst)
{
	uint32_t src[MATCHER_BURST], dst[MATCHER_BURST];
	uint64_t changed = 0;

	map_lookup(map, burst, FIELD_SRC, src);
	map_lookup(map, burst, FIELD_DST, dst);
	for (unsigned i = 0; i < burst->count; i++)
		changed |= (uint64_t)(src[i] | dst[i]) << i;
	return changed;
}

/* The packet matches an added rule, which decides it unless something stands in the way. */
static void apply_fronts(const struct matcher *matcher, struct burst *burst, unsigned packet)
{
	const struct patch *patch = matcher->patch;
	enum family family = burst->family;
	uint64_t bit = (uint64_t)1 << packet;
	uint32_t best_rank = RANK_DELETED, origin = 0;
	struct verdict verdict = {0};

	for (unsigned i = 0; i < PATCH_FRONTS; i++) {
		const struct matcher *front = patch->fronts[i];
		uint32_t row = burst->front_rows[i][packet];

		if (row == WEIR_NO_MATCH)
			continue;
		const struct step *step =
			&front->program->lists[family].steps[step_of_row(front, family, row)];
		uint32_t rank = patch_rank(patch, step);

		if (rank == RANK_DELETED) {
			burst->unsettled |= bit;
			return;
		}
		if (rank < best_rank) {
			best_rank = rank;
			origin = step->origin;
			verdict = verdict_of_row(&front->families[family], row);
		}
	}
	if (origin > (burst->patched & bit ? 0 : step_of_row(matcher, family, burst->rows[packet])))
		return;
	burst->verdicts[packet] = verdict;
	burst->unsettled = verdict.flags & VERDICT_UNSETTLED ? burst->unsettled | bit
							     : burst->unsettled & ~bit;
}

/* Marks the packets whose verdict the patch puts in question, and settles the plain cases. */
static void apply_patch(const struct matcher *matcher, struct burst *burst)
{
	const struct patch *patch = matcher->patch;
	enum family family = burst->family;

	if (patch->changed_addresses[family])
		burst->patched = find_changed_addresses(patch->changed_addresses[family], burst);
	burst->unsettled |= burst->patched;
	for (unsigned i = 0; i < burst->count && patch->deleted_count; i++) {
		uint32_t bit = burst->verdicts[i].rule % DELETED_FILTER_BITS;

		burst->unsettled |= (patch->deleted_filter[bit / 64] >> bit % 64 & 1) << i;
	}
	if (patch->fronts[0] || patch->fronts[1])
		for (unsigned i = 0; i < burst->count; i++)
			if ((burst->front_rows[0][i] & burst->front_rows[1][i]) != WEIR_NO_MATCH)
				apply_fronts(matcher, burst, i);
}

static void classify(const struct matcher *matcher, enum family family, void *keys,
		     const struct header_context *contexts, unsigned count,
		     const struct matcher_hooks *hooks, struct verdict *restrict verdicts)
{
	const struct family_table *table = &matcher->families[family];
	uint32_t rows[MATCHER_BURST], front_rows[PATCH_FRONTS][MATCHER_BURST];
	struct burst burst = {family,	count, keys,	   contexts, hooks,
			      verdicts, rows,  front_rows, 0,	     0};

	/* The base goes last, so that the keys keep its codes for a later pass. */
	for (unsigned i = 0; matcher->patch && i < PATCH_FRONTS; i++) {
		if (matcher->patch->fronts[i])
			look_up(matcher->patch->fronts[i], &burst, front_rows[i]);
		else
			memset(front_rows[i], 0xff, sizeof front_rows[i]);
	}
	look_up(matcher, &burst, rows);
	for (unsigned i = 0; i < count; i++)
		verdicts[i] = verdict_of_row(table, rows[i]);
	for (unsigned i = 0; i < count && table->passes[PASS_RESUME].hidden.count; i++)
		burst.unsettled |= (uint64_t) !!(verdicts[i].flags & VERDICT_UNSETTLED) << i;
	if (matcher->patch)
		apply_patch(matcher, &burst);
	if (burst.unsettled)
		settle_burst(matcher, &burst);
}

void matcher_classify(const struct matcher *matcher, struct weir_key *keys,
		      const struct header_context *contexts, unsigned count,
		      const struct matcher_hooks *hooks, struct verdict *verdicts)
{
	classify(matcher, FAMILY_IPV4, keys, contexts, count, hooks, verdicts);
}

void matcher_classify6(const struct matcher *matcher, struct weir_key6 *keys,
		       const struct header_context *contexts, unsigned count,
		       const struct matcher_hooks *hooks, struct verdict *verdicts)
{
	classify(matcher, FAMILY_IPV6, keys, contexts, count, hooks, verdicts);
}

struct verdict matcher_classify_one(const struct matcher *matcher, const struct header *header,
				    const struct matcher_hooks *hooks)
{
	struct weir_key key = key_pack(header->key);
	struct weir_key6 key6 = key_pack6(header->key);
	struct verdict verdict;

	classify(matcher, header->family, header->family == FAMILY_IPV4 ? (void *)&key : &key6,
		 &header->context, 1, hooks, &verdict);
	return verdict;
}
