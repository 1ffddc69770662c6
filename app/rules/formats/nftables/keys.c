/* Reads what stands to the left of a comparison. */
#include "rules/formats/nftables/translator.h"

/* These may leave out `meta`. */
#define META_WORDS                                                                                    \
	" iifname oifname iif oif mark iifgroup oifgroup iiftype oiftype pkttype skuid skgid cgroup " \
	"nftrace rtclassid ibrname obrname ibriport obriport cpu time day hour "
#define HEADER_WORDS                                                                                  \
	" ip ip6 tcp udp th meta ct icmp icmpv6 ether vlan fib sctp dccp udplite exthdr frag rt hbh " \
	"dst mh srh rt0 rt2 ah esp comp igmp gre gretap vxlan geneve arp socket ipsec osf numgen "    \
	"jhash symhash @ ( "

enum {
	MAX_KEY_BYTES = 96,
	MAX_NESTING = 8,
};

static bool read_operand(struct translator *translator, struct operand *operand, unsigned depth);

bool nft_starts_operand(struct token token)
{
	return token_among(token, HEADER_WORDS) || token_among(token, META_WORDS);
}

static void append(char *words, struct word word)
{
	size_t length = strlen(words);

	snprintf(words + length, MAX_KEY_BYTES - length, "%s%.*s", length ? " " : "", WORD(word));
}

/* Weir has one table of routes, so a mark makes no difference to the lookup. */
static void read_fib(struct lexer *lexer, char *words)
{
	bool iif = false, oif = false;

	do {
		struct token flag = lexer_take(lexer);

		iif |= token_is(flag, "iif");
		oif |= token_is(flag, "oif");
		if (!token_among(flag, " iif oif mark "))
			append(words, flag.word);
	} while (lexer_accept(lexer, "."));
	if (iif || oif)
		append(words, (struct word){oif ? ". oif" : "iif", oif ? 5 : 3, false});
	if (lexer_accept(lexer, "check") || lexer_accept(lexer, "oifname"))
		append(words, (struct word){"oif", 3, false});
	else if (!lexer_at_end(lexer))
		append(words, lexer_take(lexer).word);
}

static bool read_raw(struct translator *translator, struct nft_key *key)
{
	struct lexer *lexer = translator->lexer;
	struct token base = lexer_take(lexer);
	uint64_t first, count;

	if (!token_among(base, " nh th "))
		return nft_unsupported(translator, "@%.*s", WORD(base.word));
	if (!lexer_expect(lexer, ",") ||
	    !nft_read_number(translator, "offset", UINT16_MAX, &first) ||
	    !lexer_expect(lexer, ",") || !nft_read_number(translator, "length", UINT16_MAX, &count))
		return false;
	if (!count || count > 64 || first + count > MAX_BIT_OFFSET)
		return nft_unsupported(translator, "a raw match of this length or offset");
	*key = (struct nft_key){
		"a raw match", TYPE_WIDE, FIELD_PORTLESS, .form = KEY_BITS,
		.argument = BITS_AT(token_is(base, "th") ? BITS_TRANSPORT : BITS_NETWORK, first,
				    count)};
	if (token_is(base, "th") && count == 16 && (first == 0 || first == 16))
		*key = *key_find(first ? "th dport" : "th sport");
	return true;
}

/* Takes the longest run of words that names a key, or else one more than any key has. */
static void read_words(struct lexer *lexer, char *words)
{
	while (lexer->token.kind == TOKEN_WORD) {
		size_t length = strlen(words);
		bool complete = key_find(words);

		append(words, token_is(lexer->token, "mss") ? (struct word){"maxseg", 6, false}
							    : lexer->token.word);
		bool known = key_has_prefix(words);

		if (!known && complete) {
			words[length] = 0;
			return;
		}
		lexer_take(lexer);
		if (!known)
			return;
	}
}

static bool read_pick(struct translator *translator, struct operand *operand, unsigned depth)
{
	struct lexer *lexer = translator->lexer;
	struct operation pick = {.kind = OPERATION_PICK, .pick.mode = PICK_SYMMETRIC};
	struct operands hashed = {0};

	if (token_is(operand->token, "numgen")) {
		pick.pick.mode = lexer_accept(lexer, "inc") ? PICK_NEXT : PICK_RANDOM;
		if (pick.pick.mode == PICK_RANDOM && !lexer_expect(lexer, "random"))
			return false;
	} else if (token_is(operand->token, "jhash")) {
		pick.pick.mode = PICK_HASH;
		do
			if (!read_operand(translator, &hashed.items[hashed.count++], depth + 1))
				return false;
		while (hashed.count < MAX_SELECTED && !nft_halted(translator) &&
		       lexer_accept(lexer, "."));
		if (!nft_select(translator, &hashed, &pick.per))
			return false;
		if (nft_halted(translator))
			return true;
	}
	if (!lexer_expect(lexer, "mod") ||
	    !nft_read_u32(translator, "modulus", &pick.pick.modulus) ||
	    (lexer_accept(lexer, "seed") && !nft_read_u32(translator, "seed", &pick.pick.seed)) ||
	    (lexer_accept(lexer, "offset") &&
	     !nft_read_u32(translator, "offset", &pick.pick.offset)))
		return false;
	if (!pick.pick.modulus || pick.pick.modulus - 1 > UINT32_MAX - pick.pick.offset)
		return lexer_fail(lexer, operand->token, NULL,
				  "the modulus is 0, or too large for its offset");
	operand->key =
		(struct nft_key){.words = "numgen", .type = TYPE_INTEGER, .field = FIELD_PICK};
	return nft_add_operation(translator, pick);
}

/* Some keys mean nothing to Weir's verdicts once they are set, since no rule can test them. */
static bool is_idle_assignment(const struct lexer *lexer, const char *words)
{
	static const char *const idle[] = {"meta nftrace", "meta priority", "meta secmark",
					   "ct event",	   "ct label",	    "ct secmark"};

	for (size_t i = 0; i < sizeof idle / sizeof *idle; i++)
		if (strcmp(words, idle[i]) == 0)
			return token_is(lexer->token, "set");
	return false;
}

static bool read_key(struct translator *translator, struct operand *operand, unsigned depth)
{
	struct lexer *lexer = translator->lexer;
	char words[MAX_KEY_BYTES] = "";

	if (!nft_starts_operand(lexer->token))
		return lexer_expected(lexer, "a key, such as 'ip saddr'");
	operand->token = lexer_take(lexer);
	if (token_among(operand->token, " numgen jhash symhash "))
		return read_pick(translator, operand, depth);
	if (token_is(operand->token, "@"))
		return read_raw(translator, &operand->key);
	if (token_among(operand->token, META_WORDS))
		append(words, (struct word){"meta", 4, false});
	append(words, operand->token.word);
	if (token_is(operand->token, "fib"))
		read_fib(lexer, words);
	else if (!token_among(operand->token, META_WORDS))
		read_words(lexer, words);
	const struct nft_key *key = key_find(words);

	if (is_idle_assignment(lexer, words)) {
		operand->key.form = KEY_ABSENT;
		return true;
	}
	if (!key)
		return nft_unsupported(translator, "%s", words);
	operand->key = *key;
	translator->tests_icmp_type |= key->form == KEY_ICMP_TYPE;
	/* As a term, a code of any type would be hundreds of ranges. */
	if (key->form == KEY_ICMP_CODE && !translator->tests_icmp_type) {
		operand->key.form = KEY_BITS;
		operand->key.argument = BITS_AT(BITS_TRANSPORT, 8, 8);
	}
	if (token_is(lexer->token, "set"))
		return nft_need(translator, key->needs & BOTH_FAMILIES, key->protocol);
	translator->never |= key->form == KEY_ABSENT;
	return nft_need_key(translator, &operand->key);
}

static bool read_operator(struct translator *translator, struct operand *operand,
			  enum binary_operator kind)
{
	bool shifts = kind >= OPERATOR_LEFT;
	struct range value;

	if (nft_starts_operand(translator->lexer->token) &&
	    !token_is(translator->lexer->token, "("))
		return nft_unsupported(translator, "an operator between two keys");
	if (!nft_read_value(translator, shifts ? TYPE_BYTE : operand->key.type,
			    shifts ? OPERATOR_RIGHT + 1 : kind + 1, &value))
		return false;
	operand->computed = true;
	if (value.kind == RANGE_PORT_NAME || (shifts && (operand->left || operand->right)) ||
	    (shifts && value.low > 31))
		return nft_unsupported(translator, "this operator on %s", operand->key.words);
	if (kind == OPERATOR_LEFT) {
		operand->left = value.low;
		operand->mask = operand->mask << value.low & type_max(operand->key.type);
		operand->flip = operand->flip << value.low & type_max(operand->key.type);
	} else if (kind == OPERATOR_RIGHT) {
		operand->right = value.low;
		operand->mask >>= value.low;
		operand->flip >>= value.low;
	} else if (kind == OPERATOR_XOR) {
		operand->flip ^= value.low;
	} else {
		operand->mask &= kind == OPERATOR_AND ? value.low : ~value.low;
		operand->flip = kind == OPERATOR_AND ? operand->flip & value.low
						     : operand->flip | value.low;
	}
	return true;
}

static bool read_operand(struct translator *translator, struct operand *operand, unsigned depth)
{
	struct lexer *lexer = translator->lexer;
	enum binary_operator kind;

	*operand = (struct operand){.key = {.words = "", .type = TYPE_INTEGER}};
	if (depth == MAX_NESTING)
		return lexer_fail(lexer, lexer->token, NULL,
				  "the expression nests deeper than the limit of %d", MAX_NESTING);
	if (lexer_accept(lexer, "(")) {
		if (!read_operand(translator, operand, depth + 1) ||
		    !(nft_halted(translator) || lexer_expect(lexer, ")")))
			return false;
	} else {
		if (!read_key(translator, operand, depth))
			return false;
		operand->mask = type_max(operand->key.type);
	}
	while (!nft_halted(translator) && (kind = binary_operator(lexer->token))) {
		lexer_take(lexer);
		if (!read_operator(translator, operand, kind))
			return false;
	}
	/* The offset alone tells a later fragment from a first one, which the flags do not. */
	if (!strcmp(operand->key.words, "ip frag-off") && operand->mask <= 0x1fff &&
	    !operand->right)
		operand->key = *key_find("frag frag-off");
	return true;
}

bool nft_read_operand(struct translator *translator, struct operand *operand)
{
	return read_operand(translator, operand, 0);
}

bool nft_read_more_operands(struct translator *translator, struct operands *operands)
{
	struct lexer *lexer = translator->lexer;
	unsigned picks = operands->items->key.field == FIELD_PICK;

	while (!nft_halted(translator) && lexer_accept(lexer, ".")) {
		if (operands->count == MAX_SELECTED)
			return nft_unsupported(translator, "a concatenation of over %d keys",
					       MAX_SELECTED);
		struct operand *operand = &operands->items[operands->count++];

		if (!nft_starts_operand(lexer->token) && !lexer_at_end(lexer))
			return nft_unsupported(translator, "a constant in a concatenation of keys");
		if (!nft_read_operand(translator, operand))
			return false;
		if (operand->key.field == FIELD_PICK && picks++)
			return nft_unsupported(translator, "two drawn numbers in a concatenation");
	}
	return true;
}

bool nft_read_operands(struct translator *translator, struct operands *operands)
{
	operands->count = 1;
	return nft_read_operand(translator, operands->items) &&
	       nft_read_more_operands(translator, operands);
}

bool nft_select(struct translator *translator, const struct operands *operands,
		struct selector *selector)
{
	*selector = (struct selector){.count = operands->count};
	for (unsigned i = 0; i < operands->count && !translator->unsupported; i++) {
		struct operand operand = operands->items[i];
		field_value hosts = type_max(operand.key.type) & ~operand.mask;

		if (operand.key.field <= FIELD_DST && !(hosts & (hosts + 1)) && !operand.flip &&
		    !operand.left && !operand.right && operand.key.type <= TYPE_IPV6) {
			selector->host_bits[i][operand.key.type] =
				__builtin_popcountll(hosts) + __builtin_popcountll(hosts >> 64);
			operand.computed = false;
		}
		if (!nft_is_plain(translator, &operand) && !translator->never)
			return nft_unsupported(translator, "%s as the key of a meter or a hash",
					       operand.key.words);
		selector->fields[i] = operand.key.field;
	}
	return true;
}
