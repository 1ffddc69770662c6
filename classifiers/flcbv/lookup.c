#include "map/lookup.h"
#include "flcbv/search_flc.h"

static void find_vectors(const struct flcbv_image *table, unsigned index,
			 const struct weir_key *keys, unsigned count,
			 const uint8_t *vectors[WEIR_BURST][KEY_FIELD_COUNT])
{
	const struct flcbv_field field = table->fields[index];
	/* The blocks that an FLC vector does not share lie just before it. */
	int neighbour = table->shape.format == FORMAT_FLC ? -LINE_BYTES : LINE_BYTES;
	uint32_t values[WEIR_BURST], offsets[WEIR_BURST];

	for (unsigned i = 0; i < count; i++)
		values[i] = key_field(&keys[i], field.field);
	VARIANT(map_burst)(image_at(table, field.map), values, sizeof *values, offsets, count);
	for (unsigned i = 0; i < count; i++) {
		vectors[i][index] = image_at(table, field.vectors + offsets[i]);
		__builtin_prefetch(vectors[i][index]);
		__builtin_prefetch(vectors[i][index] + neighbour);
	}
}

void VARIANT(flcbv_lookup)(const void *image, const struct weir_key *keys, uint32_t *matches,
			   unsigned count)
{
	const struct flcbv_image *table = image;
	const uint8_t *vectors[WEIR_BURST][KEY_FIELD_COUNT];

	for (unsigned f = 0; f < table->field_count; f++)
		find_vectors(table, f, keys, count, vectors);
	if (table->shape.format == FORMAT_FLC) {
		search_flc(table, vectors, matches, count);
	} else if (table->shape.format == FORMAT_EWAH) {
		for (unsigned i = 0; i < count; i++)
			matches[i] = search_ewah(table, vectors[i]);
	} else {
		for (unsigned i = 0; i < count; i++)
			matches[i] =
				search_runs(vectors[i], table->field_count, 0, table->shape.words);
	}
}
