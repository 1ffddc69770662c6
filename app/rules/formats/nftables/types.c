/* Constants, read as the type of whatever they are compared with. */
#include <netdb.h>

#include "rules/formats/nftables/translator.h"

enum {
	MAX_PARENTHESES = 32,
	/* Of nft_spend(), for a name that only the host's files can give. */
	HOST_LOOKUP_WORK = 10000,
};

/* As in C, a leading zero makes it octal. */
static bool read_integer(struct lexer *lexer, struct token token, const char *what, uint64_t max,
			 uint64_t *number)
{
	struct word word = token.word;

	if (word.length < 2 || *word.text != '0' || digit_value(word.text[1]) > 9)
		return read_number(lexer_reader(lexer, token), word, what, max, number);
	*number = 0;
	for (size_t i = 0; i < word.length; i++) {
		if (digit_value(word.text[i]) > 7 || *number > max / 8)
			return lexer_fail(lexer, token, "a leading zero makes a number octal",
					  "'%.*s' is not a valid %s", WORD(word), what);
		*number = *number * 8 + digit_value(word.text[i]);
	}
	return *number <= max || lexer_fail(lexer, token, NULL, "the %s is too large", what);
}

bool nft_read_number(struct translator *translator, const char *what, uint64_t max,
		     uint64_t *number)
{
	struct lexer *lexer = translator->lexer;

	if (!token_is_number(lexer->token))
		return lexer_expected(lexer, "a number");
	return read_integer(lexer, lexer_take(lexer), what, max, number);
}

bool nft_read_u32(struct translator *translator, const char *what, uint32_t *number)
{
	uint64_t wide = 0;
	bool ok = nft_read_number(translator, what, UINT32_MAX, &wide);

	*number = wide;
	return ok;
}

bool nft_read_string(struct translator *translator, const char *what, uint32_t *string)
{
	struct token token;

	return lexer_expect_name(translator->lexer, what, &token) &&
	       reader_string(translator->reader, token.word, string);
}

bool nft_read_seconds(struct translator *translator, uint32_t *seconds)
{
	static const char units[] = "dhms";
	static const uint32_t milliseconds[] = {86400000, 3600000, 60000, 1000};
	struct token token;
	uint64_t total = 0;

	if (!lexer_expect_name(translator->lexer, "a time", &token))
		return false;
	for (const char *at = token.word.text, *end = at + token.word.length; at < end;) {
		const char *start = at, *unit;
		uint64_t number = 0;

		while (at < end && digit_value(*at) < 10 && number < UINT32_MAX)
			number = number * 10 + digit_value(*at++);
		unit = at == start ? NULL : strchr(units, at < end ? *at++ : 's');
		bool fine = unit && *unit == 'm' && at < end && *at == 's';

		at += fine;
		if (!unit || (total += number * (fine ? 1 : milliseconds[unit - units])) / 1000 >=
				     UINT32_MAX)
			return lexer_fail(translator->lexer, token,
					  "a time looks like 90s or 1d12h", "'%.*s' is not a time",
					  WORD(token.word));
	}
	*seconds = (total + 999) / 1000;
	return true;
}

static bool read_interface(struct translator *translator, enum value_type type, struct token token,
			   struct range *value)
{
	char name[64];
	size_t length = token.word.length;

	if (type == TYPE_INTERFACE && token_is_number(token)) {
		if (!token_among(token, " 0 1 "))
			return nft_unsupported(translator, "an interface by its index");
		token.word = (struct word){"lo", length = token_is(token, "1") ? 2 : 0, false};
	}
	if (length >= sizeof name)
		return lexer_fail(translator->lexer, token, NULL,
				  "the interface's name is too long");
	memcpy(name, token.word.text, length);
	if (length > 1 && name[length - 1] == '*' && name[length - 2] == '\\')
		name[--length - 1] = '*';
	else if (length && name[length - 1] == '*')
		name[length - 1] = '+';
	else if (length && name[length - 1] == '+')
		length = 0;
	if (!length && token.word.length)
		policy_warn(translator->reader->policy, WARNING_GENERAL, token.place,
			    "\"%.*s\" fits no interface: the wildcard of nftables is '*'",
			    WORD(token.word));
	uint32_t string = intern_add(&translator->reader->policy->strings, name, length);

	*value = (struct range){string, string, RANGE_PORT_NAME};
	return string != INTERN_NONE || reader_no_memory(translator->reader);
}

static bool read_any_address(struct translator *translator, enum value_type type,
			     struct token token, struct range *value)
{
	struct lexer *lexer = translator->lexer;
	struct word word = token.word;

	if (word.length && digit_value(*word.text) > 9 && !memchr(word.text, ':', word.length))
		return nft_unsupported(translator, "the host name '%.*s'", WORD(word));
	if (type == TYPE_IPV4 && token_is_number(token) && !memchr(word.text, '.', word.length) &&
	    !memchr(word.text, ':', word.length)) {
		uint64_t number = 0;
		bool ok = read_integer(lexer, token, "address", UINT32_MAX, &number);

		*value = (struct range){number, number, RANGE_IPV4};
		return ok;
	}
	if (!read_address(lexer_reader(lexer, token), word, value))
		return false;
	return type == TYPE_ADDRESS || (int)type == (int)value->kind ||
	       lexer_fail(lexer, token, "'ip' takes IPv4 addresses, and 'ip6' IPv6 ones",
			  "'%.*s' is not an %s", WORD(word), type_name(type));
}

/* nft takes these from /etc/services and /etc/protocols, which may have more than Weir knows. */
static bool ask_host(enum value_type type, struct word word, uint64_t *number)
{
	char name[64], buffer[1024];
	struct servent service, *found_service = NULL;
	struct protoent protocol, *found_protocol = NULL;

	snprintf(name, sizeof name, "%.*s", WORD(word));
	if (type == TYPE_SERVICE)
		getservbyname_r(name, NULL, &service, buffer, sizeof buffer, &found_service);
	else
		getprotobyname_r(name, &protocol, buffer, sizeof buffer, &found_protocol);
	if (found_service)
		*number = ntohs(service.s_port);
	if (found_protocol)
		*number = protocol.p_proto;
	return (found_service || found_protocol) && *number <= type_max(type);
}

static bool read_symbol(struct translator *translator, enum value_type type, struct token token,
			uint64_t *number)
{
	const struct name *names = type_names(type), *name = name_find(names, token.word);
	bool of_host = type == TYPE_SERVICE || type == TYPE_PROTOCOL;

	if (!name && of_host) {
		names = type == TYPE_SERVICE ? service_names : protocol_names;
		name = name_find(names, token.word);
	}
	*number = name ? name->low : 0;
	if (name || type == TYPE_HELPER)
		return true;
	if (of_host && !nft_spend(translator, HOST_LOOKUP_WORK))
		return false;
	if (of_host && ask_host(type, token.word, number))
		return true;
	if (type == TYPE_BOOLEAN && token.kind == TOKEN_STRING)
		return nft_unsupported(translator,
				       "a comparison with the interface that fib finds");
	if (type == TYPE_GROUP)
		return nft_unsupported(translator, "the group name '%.*s'", WORD(token.word));
	return reader_fail_unknown(lexer_reader(translator->lexer, token), token.word,
				   type_name(type), NULL, &names->text, sizeof *names);
}

static bool read_atom(struct translator *translator, enum value_type type, struct range *value)
{
	struct lexer *lexer = translator->lexer;
	bool bracketed = type <= TYPE_ADDRESS && lexer_accept(lexer, "[");
	struct token token = lexer->token;
	uint64_t number = 0;
	char what[32];

	*value = (struct range){.kind = type <= TYPE_IPV6 ? (enum range_kind)type : RANGE_NUMBER};
	if (token.kind != TOKEN_WORD && token.kind != TOKEN_STRING) {
		snprintf(what, sizeof what, "the %s", type_name(type));
		return lexer_expected(lexer, what);
	}
	lexer_take(lexer);
	if (type <= TYPE_ADDRESS)
		return read_any_address(translator, type, token, value) &&
		       (!bracketed || lexer_expect(lexer, "]"));
	if (type == TYPE_INTERFACE || type == TYPE_INTERFACE_NAME)
		return read_interface(translator, type, token, value);
	bool numeric = token.word.length && digit_value(*token.word.text) < 10 &&
		       !(type == TYPE_ETHER_TYPE && name_find(type_names(type), token.word));
	bool ok = type == TYPE_MAC ? read_mac(lexer_reader(lexer, token), token.word, &number)
		  : numeric ? read_integer(lexer, token, type_name(type), type_max(type), &number)
			    : read_symbol(translator, type, token, &number);

	value->low = value->high = number;
	return ok;
}

enum binary_operator binary_operator(struct token token)
{
	static const char *const words[] = {[OPERATOR_OR] = " | or ",
					    [OPERATOR_XOR] = " ^ xor ",
					    [OPERATOR_AND] = " & and ",
					    [OPERATOR_LEFT] = " << lshift ",
					    [OPERATOR_RIGHT] = " >> rshift "};

	if (token.kind == TOKEN_SYMBOL && strchr(",.:}", *token.word.text))
		return OPERATOR_NONE;
	for (enum binary_operator kind = OPERATOR_OR; kind <= OPERATOR_RIGHT; kind++)
		if (token_among(token, words[kind]))
			return kind;
	return OPERATOR_NONE;
}

static bool read_expression(struct translator *translator, enum value_type type, unsigned level,
			    unsigned depth, struct range *value)
{
	struct lexer *lexer = translator->lexer;
	enum binary_operator kind;
	struct range right;

	if (depth > MAX_PARENTHESES)
		return lexer_fail(lexer, lexer->token, NULL,
				  "the expression nests deeper than the limit of %d",
				  MAX_PARENTHESES);
	if (!lexer_accept(lexer, "(") ? !read_atom(translator, type, value)
				      : !read_expression(translator, type, 0, depth + 1, value) ||
						!lexer_expect(lexer, ")"))
		return false;
	while (value->kind != RANGE_PORT_NAME && (kind = binary_operator(lexer->token)) &&
	       kind >= level) {
		bool shifts = kind >= OPERATOR_LEFT;

		lexer_take(lexer);
		if (!read_expression(translator, shifts ? TYPE_BYTE : type,
				     shifts ? OPERATOR_RIGHT + 1 : kind + 1, depth + 1, &right))
			return false;
		value->low = kind == OPERATOR_OR     ? value->low | right.low
			     : kind == OPERATOR_XOR  ? value->low ^ right.low
			     : kind == OPERATOR_AND  ? value->low & right.low
			     : right.low > 127	     ? 0
			     : kind == OPERATOR_LEFT ? value->low << right.low
						     : value->low >> right.low;
		value->high = value->low &= type_max(value->kind == RANGE_IPV4 ? TYPE_IPV4 : type);
	}
	return true;
}

bool nft_read_value(struct translator *translator, enum value_type type, unsigned level,
		    struct range *value)
{
	return read_expression(translator, type, level, 0, value);
}

bool nft_read_range(struct translator *translator, enum value_type type, struct range *range)
{
	struct lexer *lexer = translator->lexer;
	struct token first = lexer->token;
	struct range last;
	uint64_t length;

	if (!nft_read_value(translator, type, 0, range))
		return false;
	if (range->kind == RANGE_PORT_NAME)
		return true;
	if (range->kind != RANGE_NUMBER)
		type = (enum value_type)range->kind;
	if (type < TYPE_TCP_FLAGS && lexer_accept(lexer, "/")) {
		field_value all = type_max(type);
		unsigned bits = __builtin_popcountll(all) + __builtin_popcountll(all >> 64);

		if (!nft_read_number(translator, "prefix length", bits, &length))
			return false;
		range->high |= length == bits ? 0 : all >> length;
		range->low &= length == bits ? all : ~(all >> length);
	} else if (lexer_accept(lexer, "-")) {
		if (!nft_read_value(translator, type, 0, &last))
			return false;
		range->high = last.low;
	}
	return range->low <= range->high || translator->unsupported ||
	       lexer_fail(lexer, first, "put the lower value first",
			  "the range ends before it starts");
}
