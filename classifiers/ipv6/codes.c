#include "ipv6/codes.h"

#include "core/random.h"
#include "map/wide.h"

/* Where a piece starts because of a box: at its low address, or just past its high one. */
struct ipv6_cut {
	struct weir_address6 address;
	uint32_t box;
	bool past_high;
};

struct block {
	uint32_t low, high;
};

struct coder {
	struct weir_interval6 *pieces;
	/* How many prefixes hold both this piece and the one before it. */
	uint32_t *straddling;
	struct block *blocks;
};

static wide_t address_of(const struct weir_key6 *key, enum side side)
{
	return wide_from(side == SIDE_SRC ? key->src : key->dst);
}

static uint32_t *code_of(struct weir_key *key, enum side side)
{
	return side == SIDE_SRC ? &key->src : &key->dst;
}

static void merge(const struct ipv6_cut *from, size_t middle, size_t end, struct ipv6_cut *to)
{
	size_t left = 0, right = middle;

	while (left < middle && right < end) {
		bool right_first = wide_from(from[right].address) < wide_from(from[left].address);

		*to++ = from[right_first ? right : left];
		right += right_first;
		left += !right_first;
	}
	memcpy(to, from + left, (middle - left) * sizeof *to);
	memcpy(to, from + right, (end - right) * sizeof *to);
}

/* Sorts into `to`. Both arrays start with the same cuts. */
static void sort_cuts(struct ipv6_cut *from, struct ipv6_cut *to, size_t count)
{
	size_t half = count / 2;

	if (!half)
		return;
	sort_cuts(to, from, half);
	sort_cuts(to + half, from + half, count - half);
	merge(from, half, count, to);
}

/* Returns them sorted. The two ends of the address space need no cut. */
static struct ipv6_cut *collect_cuts(struct build *build, const struct weir_box6 *boxes,
				     size_t count, enum side side, size_t *cut_count)
{
	struct ipv6_cut *cuts = build_alloc(build, 2 * count, sizeof *cuts);
	size_t used = 0;

	for (uint32_t i = 0; cuts && i < count; i++) {
		wide_t low = address_of(&boxes[i].low, side),
		       high = address_of(&boxes[i].high, side);

		if (low)
			cuts[used++] = (struct ipv6_cut){wide_address(low), i, false};
		if (high != WIDE_MAX)
			cuts[used++] = (struct ipv6_cut){wide_address(high + 1), i, true};
	}
	struct ipv6_cut *spare = cuts ? build_alloc(build, used, sizeof *spare) : NULL;

	if (!spare)
		return NULL;
	sort_cuts(memcpy(spare, cuts, used * sizeof *cuts), cuts, used);
	build_free(build, spare);
	*cut_count = used;
	return cuts;
}

static bool starts_piece(const struct ipv6_cut *cuts, size_t index)
{
	return !index || wide_from(cuts[index].address) != wide_from(cuts[index - 1].address);
}

/* Leaves each box's first and last piece in `narrow`, where its codes will go. */
static bool cut_pieces(struct build *build, struct codes *codes, const struct weir_box6 *boxes,
		       struct weir_box *narrow, size_t count, enum side side)
{
	size_t cut_count = 0;
	struct ipv6_cut *cuts = collect_cuts(build, boxes, count, side, &cut_count);

	if (!cuts)
		return false;
	codes->count = 1;
	for (size_t i = 0; i < cut_count; i++)
		codes->count += starts_piece(cuts, i);
	codes->pieces = build_alloc(build, codes->count, sizeof *codes->pieces);
	if (!codes->pieces)
		return false;
	for (size_t i = 0; i < count; i++) {
		*code_of(&narrow[i].low, side) = 0;
		*code_of(&narrow[i].high, side) = codes->count - 1;
	}
	for (size_t i = 0, piece = 0; i < cut_count; i++) {
		if (starts_piece(cuts, i)) {
			codes->pieces[piece++].high = wide_address(wide_from(cuts[i].address) - 1);
			codes->pieces[piece].low = cuts[i].address;
		}
		if (cuts[i].past_high)
			*code_of(&narrow[cuts[i].box].high, side) = piece - 1;
		else
			*code_of(&narrow[cuts[i].box].low, side) = piece;
	}
	codes->pieces[codes->count - 1].high = wide_address(WIDE_MAX);
	build_free(build, cuts);
	return true;
}

/* The first piece of the upper half: the start inside the fewest prefixes, nearest the middle. */
static uint32_t choose_split(const uint32_t *straddling, uint32_t first, uint32_t last)
{
	uint32_t middle = first + (last - first + 1) / 2;
	uint32_t best = middle, fewest = straddling[middle];

	for (uint32_t step = 1; step <= last - middle || step < middle - first; step++) {
		if (step <= last - middle && straddling[middle + step] < fewest)
			fewest = straddling[best = middle + step];
		if (step < middle - first && straddling[middle - step] < fewest)
			fewest = straddling[best = middle - step];
	}
	return best;
}

/* Shares a block among the pieces `first` to `last`, which are no more than its codes. */
static void share_block(struct coder *coder, uint32_t first, uint32_t last, struct block block)
{
	if (first == last) {
		uint64_t seed = first;

		/* Any code in the block would do. A random one makes the low bits useful too. */
		coder->pieces[first].value = random_between(&seed, block.low, block.high);
		coder->blocks[first] = block;
		return;
	}
	uint32_t half = (block.high - block.low) / 2 + 1;
	uint32_t split = choose_split(coder->straddling, first, last);

	/* Very deep nesting uses up the spare bits. Prefixes then become plain ranges. */
	if (split - first > half || last - split >= half)
		split = first + (last - first + 1) / 2;
	share_block(coder, first, split - 1, (struct block){block.low, block.low + half - 1});
	share_block(coder, split, last, (struct block){block.low + half, block.high});
}

static void count_straddling(struct coder *coder, size_t piece_count, struct weir_box *narrow,
			     size_t count, enum side side)
{
	for (size_t i = 0; i < count; i++) {
		uint32_t first = *code_of(&narrow[i].low, side),
			 last = *code_of(&narrow[i].high, side);

		if (wide_is_prefix(wide_from(coder->pieces[first].low),
				   wide_from(coder->pieces[last].high))) {
			coder->straddling[first + 1]++;
			coder->straddling[last + 1]--;
		}
	}
	for (size_t piece = 1; piece < piece_count; piece++)
		coder->straddling[piece] += coder->straddling[piece - 1];
}

/*
 * No rule tells apart the pieces that only wildcards hold. With one code for them all, a flood of
 * random addresses keeps to the same few lines of the table.
 */
static void join_unnamed(struct coder *coder, size_t piece_count, struct weir_box *narrow,
			 size_t count, enum side side)
{
	uint32_t *changes = memset(coder->straddling, 0, (piece_count + 1) * sizeof *changes);
	const struct weir_interval6 *first_unnamed = NULL;
	uint32_t holders = 0;

	for (size_t i = 0; i < count; i++) {
		uint32_t first = *code_of(&narrow[i].low, side),
			 last = *code_of(&narrow[i].high, side);

		if (first || last + 1 < piece_count) {
			changes[first]++;
			changes[last + 1]--;
		}
	}
	for (size_t piece = 0; piece < piece_count; piece++) {
		holders += changes[piece];
		if (!holders && first_unnamed)
			coder->pieces[piece].value = first_unnamed->value;
		else if (!holders)
			first_unnamed = &coder->pieces[piece];
	}
}

bool codes_assign(struct build *build, struct codes *codes, const struct weir_box6 *boxes,
		  struct weir_box *narrow, size_t count, enum side side)
{
	if (!cut_pieces(build, codes, boxes, narrow, count, side))
		return false;
	struct coder coder = {
		.pieces = codes->pieces,
		.straddling = build_alloc(build, codes->count + 1, sizeof *coder.straddling),
		.blocks = build_alloc(build, codes->count, sizeof *coder.blocks),
	};

	if (!coder.straddling || !coder.blocks)
		return false;
	count_straddling(&coder, codes->count, narrow, count, side);
	share_block(&coder, 0, codes->count - 1, (struct block){0, UINT32_MAX});
	join_unnamed(&coder, codes->count, narrow, count, side);
	for (size_t i = 0; i < count; i++) {
		uint32_t *low = code_of(&narrow[i].low, side),
			 *high = code_of(&narrow[i].high, side);
		uint32_t code = codes->pieces[*low].value;
		/* Keys take one code of a block, so one piece is a host, unless it is everything.
		 */
		bool host = *low == *high && codes->count > 1;

		*low = host ? code : coder.blocks[*low].low;
		*high = host ? code : coder.blocks[*high].high;
	}
	build_free(build, coder.straddling);
	build_free(build, coder.blocks);
	return true;
}
