/* snat, dnat, masquerade and redirect. */
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"

enum {
	MAX_JOINED = 1 << 16,
};

static void read_flags(struct lexer *lexer, struct operation *nat)
{
	while (token_among(lexer->token, " random fully-random persistent netmap ")) {
		struct token flag = lexer_take(lexer);

		nat->nat.random |= token_among(flag, " random fully-random ");
		nat->nat.persistent |= token_is(flag, "persistent");
		nat->nat.netmap |= token_is(flag, "netmap");
		lexer_accept(lexer, ",");
	}
}

static bool read_map(struct translator *translator, enum map_use use, enum value_type type,
		     const struct operation *nat)
{
	struct operands operands;

	if (!nft_read_operands(translator, &operands))
		return false;
	if (nft_halted(translator))
		return true;
	if (!lexer_accept(translator->lexer, "map"))
		return nft_unsupported(translator, "%s as the target of a translation",
				       operands.items->key.words);
	return nft_read_lookup(translator, &operands, false, use, type, nat);
}

void nft_set_pool(struct pool_range *pool, struct range range)
{
	if (range.kind == RANGE_NUMBER) {
		pool->low_port = range.low;
		pool->high_port = range.high;
		pool->has_ports = true;
	} else if (range.kind != RANGE_ABSENT) {
		pool->low = range.low;
		pool->high = range.high;
		pool->family = range.kind;
		pool->has_addresses = true;
	}
}

/* Makes one map of an address's and a port's, with both their keys. */
static bool join_maps(struct translator *translator, size_t first)
{
	struct rule_step *steps = translator->steps.items;
	struct choice *a = steps[first].choice, *b = steps[translator->steps.count - 1].choice;
	const struct elements *x = a->elements, *y = b->elements;
	struct operands operands = a->operands;
	struct elements joined;

	if (x->keys + y->keys > MAX_SELECTED || x->has_catch_all || y->has_catch_all ||
	    elements_count(x) * elements_count(y) > MAX_JOINED ||
	    (first + 2 < translator->steps.count && steps[first + 1].type == DO_OPERATION))
		return nft_unsupported(translator, "these two maps in one translation");
	for (unsigned i = 0; i < y->keys; i++)
		operands.items[operands.count++] = b->operands.items[i];
	elements_shape(&joined, &operands, MAP_POOL, x->types[x->keys]);
	if (!vector_reserve(&joined.values,
			    elements_count(x) * elements_count(y) * joined.columns + 1))
		return reader_no_memory(translator->reader);
	for (size_t i = 0; i < x->values.count; i += x->columns) {
		for (size_t j = 0; j < y->values.count; j += y->columns) {
			struct range *row = joined.values.items + joined.values.count;

			memcpy(row, x->values.items + i, x->keys * sizeof *row);
			memcpy(row + x->keys, y->values.items + j, y->keys * sizeof *row);
			row[joined.keys] = x->values.items[i + x->keys];
			row[joined.keys + 1] = y->values.items[j + y->keys];
			joined.values.count += joined.columns;
		}
	}
	free(b->own.values.items);
	*b = (struct choice){operands, &b->own, joined, NULL, MAP_POOL};
	free(a->own.values.items);
	free(a);
	memmove(steps + first, steps + first + 1,
		(--translator->steps.count - first) * sizeof *steps);
	return nft_spend(translator, joined.values.count);
}

static bool read_part(struct translator *translator, enum value_type type, struct operation *nat,
		      bool *mapped)
{
	struct range range;

	if (nft_starts_operand(translator->lexer->token)) {
		size_t earlier = translator->steps.count - 1;
		bool second = *mapped;

		*mapped = true;
		return read_map(translator, type == TYPE_SERVICE ? MAP_PORTS : MAP_POOL, type,
				nat) &&
		       (!second || nft_halted(translator) || join_maps(translator, earlier));
	}
	if (!nft_read_range(translator, type, &range))
		return false;
	nft_set_pool(&nat->nat.pool, range);
	return true;
}

/* The words between the keyword and the target. */
static bool read_preamble(struct translator *translator, struct operation *nat)
{
	struct lexer *lexer = translator->lexer;
	unsigned families = 0;

	if (token_among(lexer->token, " ip ip6 ") &&
	    token_among(lexer_peek(lexer), " to addr interval prefix "))
		families = token_is(lexer_take(lexer), "ip") ? NEEDS_IPV4 : NEEDS_IPV6;
	if (lexer_accept(lexer, "addr") &&
	    (!lexer_expect(lexer, ".") || !lexer_expect(lexer, "port")))
		return false;
	lexer_accept(lexer, "interval");
	nat->nat.netmap = lexer_accept(lexer, "prefix");
	return nft_need(translator, families, 0);
}

static bool read_target(struct translator *translator, struct operation *nat, bool *mapped)
{
	struct lexer *lexer = translator->lexer;

	if (nat->kind == OPERATION_MASQUERADE || nat->kind == OPERATION_REDIRECT) {
		if (!lexer_accept(lexer, "to"))
			return true;
		lexer_accept(lexer, ":");
		return read_part(translator, TYPE_SERVICE, nat, mapped);
	}
	if (!read_preamble(translator, nat))
		return false;
	lexer_accept(lexer, "to");
	if (translator->never)
		return true;
	if (!token_is(lexer->token, ":") &&
	    !read_part(translator,
		       translator->families == BOTH_FAMILIES ? TYPE_ADDRESS
		       : translator->families == NEEDS_IPV4  ? TYPE_IPV4
							     : TYPE_IPV6,
		       nat, mapped))
		return false;
	return nft_halted(translator) || !lexer_accept(lexer, ":") ||
	       read_part(translator, TYPE_SERVICE, nat, mapped);
}

bool nft_read_nat(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct token keyword = lexer_take(lexer);
	struct operation nat = {.kind = token_is(keyword, "snat")	  ? OPERATION_SNAT
					: token_is(keyword, "dnat")	  ? OPERATION_DNAT
					: token_is(keyword, "masquerade") ? OPERATION_MASQUERADE
									  : OPERATION_REDIRECT};
	bool of_source = nat.kind == OPERATION_SNAT || nat.kind == OPERATION_MASQUERADE;
	bool mapped = false;

	if (translator->visit.position.hook != (of_source ? HOOK_SNAT : HOOK_DNAT))
		return lexer_fail(lexer, keyword, NULL,
				  "%.*s belongs in a chain of type nat on the %s hook",
				  WORD(keyword.word), of_source ? "postrouting" : "prerouting");
	if (!read_target(translator, &nat, &mapped))
		return false;
	translator->verdict.verb = translator->unsupported ? VERB_DROP : VERB_FORWARD;
	translator->ended = true;
	if (nft_halted(translator))
		return true;
	read_flags(lexer, &nat);
	if (!mapped)
		return (!nat.nat.pool.has_addresses ||
			nft_need(translator, FAMILY_BIT(nat.nat.pool.family), 0)) &&
		       nft_add_operation(translator, nat);
	translator->steps.items[translator->steps.count - 1].operation = nat;
	return true;
}
