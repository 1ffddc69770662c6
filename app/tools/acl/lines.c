#include "tools/acl/lines.h"

#include <rte_version.h>

#include "core/lines.h"

enum {
	MAX_TRIES = 8,
	/* A transition is 32 bits of ranges, 3 of kind, and 29 of position. */
	KIND_SHIFT = 29,
	KIND_DENSE = 0,
	KIND_MATCH = 4,
};

struct context_layout {
	char name[RTE_ACL_NAMESIZE];
	uint32_t unread_before_rules[3];
	const void *rules;
	uint32_t unread_after_rules[3];
	uint32_t category_count, trie_count, first_result;
	uint64_t unread_transitions[2];
	const uint64_t *transitions;
	const uint32_t *all_offsets;
	struct trie_layout {
		uint32_t unread[2], root;
		/* Of the first byte in the input, then of each word. */
		const uint32_t *offsets;
		uint32_t offset_count;
	} tries[MAX_TRIES];
};

struct result_layout {
	uint32_t results[RTE_ACL_MAX_CATEGORIES];
	int32_t priorities[RTE_ACL_MAX_CATEGORIES];
};

bool acl_lines_known(const struct rte_acl_ctx *context, const struct weir_pages *table)
{
	const struct context_layout *layout = (const void *)context;

	return RTE_VER_YEAR <= 24 && layout->category_count == 1 &&
	       layout->trie_count <= MAX_TRIES &&
	       (uintptr_t)layout->transitions - (uintptr_t)table->start < table->bytes &&
	       layout->tries[0].offsets == layout->all_offsets;
}

static unsigned kind_of(uint64_t transition)
{
	return (uint32_t)transition >> KIND_SHIFT;
}

static uint32_t position_of(uint64_t transition)
{
	return transition & ((1U << KIND_SHIFT) - 1);
}

static uint64_t load(const struct context_layout *layout, uint32_t position)
{
	lines_record(&layout->transitions[position], sizeof(uint64_t));
	return layout->transitions[position];
}

/*
 * A dense node's range bytes say how far each quarter of the byte values was moved to share
 * memory. A sparse node's are signed upper bounds.
 */
static unsigned child_of(uint64_t transition, uint8_t byte)
{
	unsigned child = 0;

	if (kind_of(transition) == KIND_DENSE)
		return byte - (uint8_t)(transition >> (32 + byte / 64 * 8));
	for (unsigned shift = 32; shift < 64; shift += 8)
		child += (int8_t)byte > (int8_t)(transition >> shift);
	return child;
}

uint32_t acl_lines_walk(const struct rte_acl_ctx *context, const uint8_t *input)
{
	const struct context_layout *layout = (const void *)context;
	const struct result_layout *results =
		(const void *)&layout->transitions[layout->first_result];
	const struct result_layout *best = results;

	for (unsigned i = 0; i < layout->trie_count; i++) {
		const struct trie_layout *trie = &layout->tries[i];
		uint64_t at = load(layout, trie->root + input[trie->offsets[0]]);

		for (unsigned byte = 0; kind_of(at) != KIND_MATCH; byte++)
			at = load(layout,
				  position_of(at) +
					  child_of(at,
						   input[trie->offsets[1 + byte / 4] + byte % 4]));
		const struct result_layout *found = &results[position_of(at)];

		lines_record(found->results, sizeof *found->results);
		lines_record(found->priorities, sizeof *found->priorities);
		if (found->priorities[0] > best->priorities[0])
			best = found;
	}
	return best->results[0];
}
