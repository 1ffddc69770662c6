/* Statements that start with a key: a comparison, a lookup, or an assignment. */
#include "rules/formats/nftables/translator.h"

enum relation {
	RELATION_IMPLICIT,
	RELATION_EQUAL,
	RELATION_UNEQUAL,
	RELATION_LESS,
	RELATION_AT_MOST,
	RELATION_GREATER,
	RELATION_AT_LEAST,
	/* None of the bits is set. */
	RELATION_NONE,
};

static enum relation read_relation(struct lexer *lexer)
{
	static const char *const words[] = {" == eq ", " != ne ", " < lt ", " <= le ",
					    " > gt ",  " >= ge ", " ! not "};

	for (size_t i = 0; i < sizeof words / sizeof *words; i++) {
		if (token_among(lexer->token, words[i])) {
			lexer_take(lexer);
			return RELATION_EQUAL + i;
		}
	}
	return RELATION_IMPLICIT;
}

static bool read_bit_list(struct translator *translator, enum value_type type, struct range *bits,
			  bool *several)
{
	struct range more;

	while (lexer_accept(translator->lexer, ",")) {
		if (!nft_read_value(translator, type, 0, &more))
			return false;
		bits->high = bits->low |= more.low;
		*several = true;
	}
	return true;
}

static void apply_mask(struct operand *operand, field_value mask)
{
	operand->mask &= mask;
	operand->flip &= mask;
	operand->computed = true;
}

/* Rewrites the forms that only flags have as a mask on the operand and a plain comparison. */
static bool read_flags(struct translator *translator, struct operand *operand,
		       enum relation *relation, struct range *value)
{
	enum value_type type = operand->key.type;
	bool several = false;
	struct range mask;

	if (!read_bit_list(translator, type, value, &several))
		return false;
	if (lexer_accept(translator->lexer, "/")) {
		if (!nft_read_value(translator, type, 0, &mask) ||
		    !read_bit_list(translator, type, &mask, &several))
			return false;
		apply_mask(operand, mask.low);
	} else if (*relation == RELATION_NONE ||
		   (*relation == RELATION_IMPLICIT && !operand->computed &&
		    value->low == value->high)) {
		apply_mask(operand, value->low);
		*relation = *relation == RELATION_NONE ? RELATION_EQUAL : RELATION_UNEQUAL;
		value->low = value->high = 0;
	} else if (several && type == TYPE_STATE && *relation != RELATION_IMPLICIT) {
		policy_warn(translator->reader->policy, WARNING_STYLE, translator->place,
			    "a packet never equals several states at once; put them in braces");
	}
	return true;
}

static bool read_comparison(struct translator *translator, struct operand *operand,
			    enum relation relation)
{
	struct lexer *lexer = translator->lexer;
	enum value_type type = operand->key.type;
	struct token token = lexer->token;
	struct range range;
	size_t count = 1;

	if (!nft_read_range(translator, type, &range) ||
	    (type >= TYPE_TCP_FLAGS && !read_flags(translator, operand, &relation, &range)))
		return false;
	if (nft_halted(translator))
		return true;
	if (token_is(lexer->token, ","))
		return lexer_fail(lexer, lexer->token, "write { a, b }", "a list needs braces");
	if (relation == RELATION_NONE ||
	    (relation >= RELATION_LESS &&
	     (range.low != range.high || range.kind == RANGE_PORT_NAME)))
		return lexer_fail(lexer, token, "use '==' or '!='",
				  "the operator does not apply to this value");
	field_value max = type_max(range.kind == RANGE_IPV4 ? TYPE_IPV4 : type);

	if (relation == RELATION_LESS || relation == RELATION_AT_MOST) {
		count = relation == RELATION_AT_MOST || range.low;
		range = (struct range){0, range.low - (relation == RELATION_LESS), range.kind};
	} else if (relation >= RELATION_GREATER) {
		count = relation == RELATION_AT_LEAST || range.low < max;
		range = (struct range){range.low + (relation == RELATION_GREATER), max, range.kind};
	}
	return nft_add_comparison(translator, operand, &range, count, relation == RELATION_UNEQUAL);
}

/* `a . b == 1 . 2` */
static bool read_one_tuple(struct translator *translator, const struct operands *operands,
			   enum relation relation)
{
	if (relation > RELATION_UNEQUAL)
		return nft_unsupported(translator, "an order between concatenations");
	return nft_read_lookup(translator, operands, relation == RELATION_UNEQUAL, MAP_NONE, 0,
			       NULL);
}

static bool is_assignable(const struct nft_key *key)
{
	return key->form == KEY_TTL ||
	       (key->form == KEY_PLAIN &&
		FIELD_BIT(key->field) &
			(FIELD_BIT(FIELD_MARK) | FIELD_BIT(FIELD_FLOW_MARK) |
			 FIELD_BIT(FIELD_ZONE) | FIELD_BIT(FIELD_DSCP) | FIELD_BIT(FIELD_ECN)));
}

static bool read_assigned_key(struct translator *translator, const struct nft_key *target,
			      struct operation *operation)
{
	struct operands operands;
	struct operand *source = operands.items;

	if (!nft_read_operands(translator, &operands))
		return false;
	if (nft_halted(translator))
		return true;
	if (lexer_accept(translator->lexer, "map"))
		return target->form == KEY_TTL
			       ? nft_unsupported(translator, "a map of times to live")
			       : nft_read_lookup(translator, &operands, false, MAP_VALUE,
						 target->type, operation);
	if (operands.count > 1 || source->key.form != KEY_PLAIN || source->key.field <= FIELD_DST ||
	    source->key.type < TYPE_PROTOCOL || target->form == KEY_TTL)
		return nft_unsupported(translator, "%s as the value of %s", source->key.words,
				       target->words);
	operation->assign.value = source->flip;
	operation->assign.source = source->key.field;
	operation->assign.source_mask = source->mask << source->right >> source->left;
	operation->assign.left = source->left;
	operation->assign.right = source->right;
	return nft_add_operation(translator, *operation);
}

static bool read_clamp(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct operation clamp = {.kind = OPERATION_CLAMP_MSS};
	uint64_t mss = 0;

	if (lexer_accept(lexer, "rt")) {
		if (token_among(lexer->token, " ip ip6 "))
			lexer_take(lexer);
		return lexer_expect(lexer, "mtu") && nft_add_operation(translator, clamp);
	}
	if (nft_starts_operand(lexer->token))
		return nft_unsupported(translator, "an MSS that depends on the packet");
	if (!nft_read_number(translator, "MSS", UINT16_MAX, &mss))
		return false;
	clamp.mss = mss;
	return mss ? nft_add_operation(translator, clamp)
		   : nft_unsupported(translator, "an MSS of 0");
}

/* The value of a key that no rule can test. */
static bool skip_value(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;

	if (nft_starts_operand(lexer->token))
		return nft_skip_idle_map(translator);
	do
		lexer_take(lexer);
	while (lexer_accept(lexer, ",") || lexer_accept(lexer, ":") || lexer_accept(lexer, "|"));
	return true;
}

static bool read_assignment(struct translator *translator, const struct nft_key *key)
{
	struct operation operation = {.kind = OPERATION_SET, .assign.field = key->field};
	struct lexer *lexer = translator->lexer;
	struct range value;

	if (!*key->words)
		return skip_value(translator);
	if (key->form == KEY_HELPER)
		return nft_read_helper(translator);
	if (key->field == FIELD_MSS)
		return read_clamp(translator);
	if (!is_assignable(key))
		return nft_unsupported(translator, "%s set", key->words);
	operation.assign.clear = field_rows[key->field].max;
	if (token_is(lexer->token, "(") ? nft_starts_operand(lexer_peek(lexer))
					: nft_starts_operand(lexer->token))
		return read_assigned_key(translator, key, &operation);
	if (!nft_read_value(translator, key->type, 0, &value))
		return false;
	operation.assign.value = value.low + nft_bias(translator, key);
	if (operation.assign.value > operation.assign.clear)
		return nft_unsupported(translator, "a time to live of 255 behind the routing");
	/* A flow's zone is fixed once the packet is tracked, and until then it has no mark. */
	if (translator->visit.position.hook == HOOK_EARLY ? key->field == FIELD_FLOW_MARK
							  : key->field == FIELD_ZONE)
		return true;
	return nft_add_operation(translator, operation);
}

static void warn_of_non_ip(struct translator *translator)
{
	if (translator->visit.object->family < TABLE_BRIDGE || translator->warned_of_non_ip)
		return;
	translator->warned_of_non_ip = true;
	policy_warn(translator->reader->policy, WARNING_GENERAL, translator->place,
		    "rules see only IP packets; --non-ip decides about ARP and other frames");
}

static bool read_rest(struct translator *translator, struct operands *operands)
{
	struct lexer *lexer = translator->lexer;

	if (operands->count == 1 && lexer_accept(lexer, "set"))
		return read_assignment(translator, &operands->items->key);
	if (lexer_accept(lexer, "vmap"))
		return nft_read_lookup(translator, operands, false, MAP_VERDICT, TYPE_VERDICT,
				       NULL);
	if (token_is(lexer->token, "map"))
		return nft_unsupported(translator, "a match on the result of a map");
	struct token token = lexer->token;
	enum relation relation = read_relation(lexer);

	if (!token_among(lexer->token, " @ { "))
		return operands->count > 1 ? read_one_tuple(translator, operands, relation)
					   : read_comparison(translator, operands->items, relation);
	if (relation > RELATION_UNEQUAL)
		return lexer_fail(lexer, token, "use '!='", "the operator does not apply to a set");
	return nft_read_lookup(translator, operands, relation == RELATION_UNEQUAL, MAP_NONE, 0,
			       NULL);
}

bool nft_read_match(struct translator *translator)
{
	struct operands operands;

	if (!nft_read_operands(translator, &operands) ||
	    (!nft_halted(translator) && !read_rest(translator, &operands)))
		return false;
	if (translator->never &&
	    (operands.items->key.form == KEY_ETHER_TYPE || token_is(operands.items->token, "arp")))
		warn_of_non_ip(translator);
	return true;
}
