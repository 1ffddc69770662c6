/* The first rule that all of a key's vectors have, where their words can be read as they lie. */
#pragma once

#include "flcbv/expand.h"
#include "flcbv/layout.h"

/* The first rule in LANES words that start at word `first`, or WEIR_NO_MATCH. It has no branch. */
ALWAYS_INLINE uint32_t first_rule(lanes words, uint32_t first)
{
	unsigned lane = __builtin_ctz(lanes_test(words, UINT32_MAX) | 1U << (LANES - 1));
	uint32_t word = words[lane];

	return ((first + lane) * WORD_RULES + __builtin_clz(word | 1)) | -(uint32_t)!word;
}

/* ANDs `count` words of some uncompressed runs, whose first word is word `first` of a vector. */
ALWAYS_INLINE uint32_t search_runs(const uint8_t *const runs[], unsigned run_count, uint32_t first,
				   uint32_t count)
{
	for (uint32_t at = 0; at < count; at += LANES) {
		lanes rules = lanes_where(lanes_valid(count - at), UINT32_MAX);

		for (unsigned i = 0; i < run_count; i++) {
			TOUCH((const uint32_t *)runs[i] + at, sizeof(uint32_t));
			rules &= lanes_load((const uint32_t *)runs[i] + at);
		}
		if (lanes_test(rules, UINT32_MAX))
			return first_rule(rules, first + at);
	}
	return WEIR_NO_MATCH;
}

struct ewah_cursor {
	const uint8_t *next_marker;
	/* Word numbers: where the last marker's clean run ends, and where its dirty words do. */
	uint32_t clean_end, dirty_end;
	bool fill;
};

ALWAYS_INLINE void ewah_seek(struct ewah_cursor *cursor, uint32_t word)
{
	while (cursor->dirty_end <= word) {
		struct ewah_marker marker;

		TOUCH(cursor->next_marker, sizeof marker);
		memcpy(&marker, cursor->next_marker, sizeof marker);
		cursor->next_marker += sizeof marker + marker.dirty * sizeof(uint32_t);
		cursor->clean_end = cursor->dirty_end + marker.clean;
		cursor->dirty_end = cursor->clean_end + marker.dirty;
		cursor->fill = marker.fill;
	}
}

/* Leaps over each run of zeros, and ANDs the stretches in which no vector has one. */
ALWAYS_INLINE uint32_t search_ewah(const struct flcbv_image *table, const uint8_t *const vectors[])
{
	struct ewah_cursor cursors[KEY_FIELD_COUNT];
	unsigned fields = table->field_count;
	uint32_t rule = WEIR_NO_MATCH;

	for (unsigned f = 0; f < fields; f++)
		cursors[f] = (struct ewah_cursor){.next_marker = vectors[f]};
	for (uint32_t at = 0, end; at < table->shape.words && rule == WEIR_NO_MATCH; at = end) {
		const uint8_t *runs[KEY_FIELD_COUNT];
		unsigned run_count = 0;
		bool zeros = false;

		end = table->shape.words;
		for (struct ewah_cursor *cursor = cursors; cursor < cursors + fields && !zeros;
		     cursor++) {
			ewah_seek(cursor, at);
			if (at >= cursor->clean_end) {
				runs[run_count++] = cursor->next_marker -
						    (cursor->dirty_end - at) * sizeof(uint32_t);
				end = MIN_OF(end, cursor->dirty_end);
			} else {
				zeros = !cursor->fill;
				end = zeros ? cursor->clean_end : MIN_OF(end, cursor->clean_end);
			}
		}
		if (!zeros)
			rule = search_runs(runs, run_count, at, end - at);
	}
	return rule;
}
