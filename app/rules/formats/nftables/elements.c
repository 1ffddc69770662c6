/* The lists in braces of sets and maps. A list inside a list stands for each of its elements. */
#include "rules/formats/nftables/translator.h"

enum {
	MAX_LIST_DEPTH = 64,
};

void elements_shape(struct elements *elements, const struct operands *operands, enum map_use use,
		    enum value_type data)
{
	*elements = (struct elements){.keys = operands->count, .columns = operands->count};
	for (unsigned i = 0; i < operands->count; i++)
		elements->types[i] = operands->items[i].key.type;
	if (use != MAP_NONE)
		elements->types[elements->columns++] = data;
	if (use == MAP_POOL)
		elements->types[elements->columns++] = TYPE_SERVICE;
}

static bool reserve_rows(struct translator *translator, struct elements *elements, size_t count)
{
	if (elements_count(elements) + count > MAX_SET_ENTRIES) {
		lexer_fail(translator->lexer, translator->lexer->token, NULL,
			   "over the limit of %d entries in sets", MAX_SET_ENTRIES);
		translator->reader->stopped = true;
		return false;
	}
	return nft_spend(translator, count * elements->columns) &&
	       (vector_reserve(&elements->values, count * elements->columns) ||
		reader_no_memory(translator->reader));
}

/* Adds a row with one value, and moves `*column` past it. */
static bool read_cell(struct translator *translator, struct elements *elements, unsigned *column)
{
	struct range value = {.kind = RANGE_ABSENT};
	struct rule_verdict verdict;
	unsigned at = (*column)++;

	if (!at && lexer_accept(translator->lexer, "*")) {
		elements->has_catch_all = true;
		*column = elements->keys;
	} else if (elements->types[at] != TYPE_VERDICT) {
		if (!nft_read_range(translator, elements->types[at], &value))
			return false;
	} else if (nft_read_verdict(translator, &verdict)) {
		value = (struct range){verdict.verb, verdict.chain ? verdict.chain->number : 0,
				       RANGE_NUMBER};
	} else {
		return false;
	}
	if (!reserve_rows(translator, elements, 1))
		return false;
	for (unsigned i = 0; i < elements->columns; i++)
		elements->values.items[elements->values.count++] =
			i == at ? value : (struct range){.kind = RANGE_ABSENT};
	return true;
}

/* Joins each row from `first` with each from `second`, whose values start at `column`. */
static bool multiply(struct translator *translator, struct elements *elements, size_t first,
		     size_t second, unsigned column)
{
	size_t width = elements->columns, end = elements->values.count;
	size_t rows = (second - first) / width * ((end - second) / width);
	size_t tail = (width - column) * sizeof(struct range);

	if (end - second == width) {
		for (size_t row = first; row < second; row += width)
			memcpy(elements->values.items + row + column,
			       elements->values.items + second + column, tail);
		elements->values.count = second;
		return true;
	}
	if (!reserve_rows(translator, elements, rows))
		return false;
	struct range *values = elements->values.items, *out = values + end;

	for (size_t left = first; left < second; left += width) {
		for (size_t right = second; right < end; right += width, out += width) {
			memcpy(out, values + left, column * sizeof *out);
			memcpy(out + column, values + right + column, tail);
		}
	}
	if (rows)
		memmove(values + first, values + end, rows * width * sizeof *values);
	elements->values.count = first + rows * width;
	return true;
}

static bool read_options(struct translator *translator, struct elements *elements)
{
	struct lexer *lexer = translator->lexer;
	struct token comment;
	uint32_t seconds;
	bool ok = true;

	while (ok && lexer->token.kind == TOKEN_WORD) {
		if (lexer_accept(lexer, "timeout") || lexer_accept(lexer, "expires")) {
			elements->has_timeouts = true;
			ok = lexer_accept(lexer, "never") || nft_read_seconds(translator, &seconds);
		} else if (lexer_accept(lexer, "comment")) {
			ok = lexer_expect_name(lexer, "the comment", &comment);
		} else if (token_among(lexer->token, " counter last ")) {
			ok = nft_read_counter(translator);
		} else if (token_among(lexer->token, " limit quota ct ")) {
			elements->has_limits = true;
			while (!lexer_at_end(lexer) && !token_among(lexer->token, " , : "))
				lexer_take(lexer);
		} else {
			break;
		}
	}
	return ok;
}

static bool read_item(struct translator *translator, struct elements *elements, unsigned *column,
		      unsigned depth);

static bool fail_incomplete(struct lexer *lexer, const struct elements *elements, unsigned column)
{
	return lexer_expected(lexer, column == elements->keys ? "':' and the element's value"
							      : "'.' and the element's next part");
}

static bool is_complete(const struct elements *elements, unsigned column)
{
	return column > elements->keys || column == elements->columns;
}

static bool read_part(struct translator *translator, struct elements *elements, unsigned *column,
		      unsigned depth)
{
	struct lexer *lexer = translator->lexer;
	unsigned start = *column, end = 0;

	if (!token_is(lexer->token, "{"))
		return read_cell(translator, elements, column);
	if (depth == MAX_LIST_DEPTH)
		return lexer_fail(lexer, lexer->token, NULL,
				  "lists nest deeper than the limit of %d", MAX_LIST_DEPTH);
	lexer_take(lexer);
	for (lexer_skip_breaks(lexer); !token_is(lexer->token, "}"); lexer_skip_breaks(lexer)) {
		size_t before = elements->values.count;
		unsigned reached = start;

		if (!read_item(translator, elements, &reached, depth + 1))
			return false;
		if (elements->values.count > before) {
			if ((!depth || (end && end != reached)) && !is_complete(elements, reached))
				return fail_incomplete(lexer, elements, reached);
			if (end && end != reached && !is_complete(elements, end))
				return fail_incomplete(lexer, elements, end);
			end = reached;
		}
		lexer_skip_breaks(lexer);
		if (!lexer_accept(lexer, ",") && !token_is(lexer->token, "}"))
			return lexer_expected(lexer, "',' or '}'");
	}
	lexer_take(lexer);
	*column = end ? end : start + 1;
	return true;
}

static bool read_item(struct translator *translator, struct elements *elements, unsigned *column,
		      unsigned depth)
{
	struct lexer *lexer = translator->lexer;
	size_t first = elements->values.count;

	if (!read_part(translator, elements, column, depth))
		return false;
	for (;;) {
		unsigned next = *column;
		size_t second = elements->values.count;

		if (next == elements->keys && !read_options(translator, elements))
			return false;
		if (next == elements->columns ||
		    !lexer_accept(lexer, next == elements->keys ? ":" : "."))
			return true;
		if (!read_part(translator, elements, column, depth) ||
		    !multiply(translator, elements, first, second, next))
			return false;
	}
}

bool nft_read_elements(struct translator *translator, struct elements *elements)
{
	struct lexer *lexer = translator->lexer;
	unsigned column = 0;

	if (token_is(lexer->token, "{"))
		return read_part(translator, elements, &column, 0);
	for (;;) {
		size_t second = elements->values.count;
		unsigned next = column;

		if (!read_cell(translator, elements, &column) ||
		    (next &&
		     !multiply(translator, elements, second - elements->columns, second, next)))
			return false;
		if (column == elements->columns)
			return true;
		if (!lexer_accept(lexer, column == elements->keys ? ":" : "."))
			return is_complete(elements, column) ||
			       fail_incomplete(lexer, elements, column);
	}
}
