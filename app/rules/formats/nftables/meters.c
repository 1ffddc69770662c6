/* Limits, quotas and counts of connections: alone, or for each element of a dynamic set. */
#include "rules/formats/nftables/translator.h"

/* Such as "10", then "mbytes", then "second", however blanks and slashes divide them. */
struct quantity {
	uint64_t amount;
	struct word unit, period;
	struct token token;
};

static bool read_quantity(struct translator *translator, struct quantity *quantity, bool is_rate)
{
	struct lexer *lexer = translator->lexer;
	struct word number = lexer->token.word;

	*quantity = (struct quantity){.token = lexer->token};
	if (!token_is_number(lexer->token))
		return lexer_expected(lexer, "a number");
	lexer_take(lexer);
	for (number.length = 0; number.length < quantity->token.word.length &&
				digit_value(number.text[number.length]) < 10;)
		number.length++;
	if (!read_number(lexer_reader(lexer, quantity->token), number, "amount", UINT64_MAX >> 24,
			 &quantity->amount))
		return false;
	struct word rest = {number.text + number.length,
			    quantity->token.word.length - number.length, false};

	if (!rest.length && lexer->token.kind == TOKEN_WORD)
		rest = lexer_take(lexer).word;
	if (word_split(&rest, '/', &quantity->unit) || !is_rate) {
		quantity->period = rest.length || !is_rate ? rest : lexer_take(lexer).word;
		return true;
	}
	if (!lexer_expect(lexer, "/"))
		return false;
	quantity->period = lexer_take(lexer).word;
	return true;
}

/* Sets `bytes` unless it counts packets. */
static bool scale(struct translator *translator, struct quantity *quantity, bool *bytes)
{
	static const struct name units[] = {
		{"bytes", 0, 0}, {"kbytes", 10, 10}, {"mbytes", 20, 20}, {0}};
	const struct name *unit = name_find(units, quantity->unit);

	*bytes = unit;
	if (unit)
		quantity->amount <<= unit->low;
	return unit || !quantity->unit.length || word_is(quantity->unit, "packets") ||
	       lexer_fail(translator->lexer, quantity->token,
			  "use packets, bytes, kbytes or mbytes", "unknown unit '%.*s'",
			  WORD(quantity->unit));
}

static bool read_rate_setting(struct translator *translator, void *user)
{
	static const struct name periods[] = {{"second", 0, 0}, {"minute", 1, 1}, {"hour", 2, 2},
					      {"day", 3, 3},	{"week", 4, 4},	  {0}};
	static const uint32_t seconds[] = {1, 60, 3600, 86400, 604800};
	struct lexer *lexer = translator->lexer;
	struct quantity rate, burst = {0};
	struct operation *operation = user;
	bool bytes, burst_bytes;

	if (!lexer_expect(lexer, "rate"))
		return false;
	operation->kind = lexer_accept(lexer, "over") ? OPERATION_OVER : OPERATION_LIMIT;
	lexer_accept(lexer, "until");
	if (!read_quantity(translator, &rate, true) || !scale(translator, &rate, &bytes))
		return false;
	const struct name *period = name_find(periods, rate.period);

	if (!period || !rate.amount)
		return lexer_fail(lexer, rate.token,
				  "a rate is above 0, and per second, minute, hour, day or week",
				  "this is not a rate");
	if (lexer_accept(lexer, "burst")) {
		if (!read_quantity(translator, &burst, false) ||
		    !scale(translator, &burst, &burst_bytes))
			return false;
		if (bytes != burst_bytes)
			return lexer_fail(lexer, burst.token, NULL,
					  "a rate and its burst both count packets, or both bytes");
	}
	/* In bytes, Linux's bucket holds a whole period's worth on top of the burst. */
	operation->rate = bytes ? (struct rate){rate.amount * 8, (rate.amount + burst.amount) * 8,
						seconds[period->low], true}
				: (struct rate){rate.amount, burst.amount ? burst.amount : 5,
						seconds[period->low], false};
	return true;
}

static bool read_quota_setting(struct translator *translator, void *user)
{
	struct lexer *lexer = translator->lexer;
	struct quantity quota, used = {0};
	struct operation *operation = user;
	bool bytes;

	operation->negated = lexer_accept(lexer, "over");
	lexer_accept(lexer, "until");
	if (!read_quantity(translator, &quota, false) || !scale(translator, &quota, &bytes) ||
	    (lexer_accept(lexer, "used") &&
	     (!read_quantity(translator, &used, false) || !scale(translator, &used, &bytes))))
		return false;
	operation->bytes = quota.amount > used.amount ? quota.amount - used.amount : 0;
	return true;
}

static bool read_test(struct translator *translator, struct operation *operation)
{
	struct lexer *lexer = translator->lexer;
	struct token keyword = lexer_take(lexer);
	bool is_limit = token_is(keyword, "limit");
	struct object *object;

	if (token_is(keyword, "ct")) {
		operation->kind = OPERATION_CONNECTIONS;
		if (!lexer_expect(lexer, "count"))
			return false;
		operation->negated = !lexer_accept(lexer, "over");
		if (translator->visit.position.hook == HOOK_EARLY)
			return nft_unsupported(translator, "ct count before tracking");
		return nft_read_u32(translator, "count", &operation->flows);
	}
	operation->kind = OPERATION_QUOTA;
	if (!lexer_accept(lexer, "name"))
		return (is_limit ? read_rate_setting : read_quota_setting)(translator, operation);
	if (!nft_read_object(translator, is_limit ? OBJECT_LIMIT : OBJECT_QUOTA, &object))
		return false;
	if (object && !object->settings.first)
		return lexer_fail(lexer, object->name, NULL, "the object has no amount");
	return !object ||
	       (nft_state_name(translator, object->table, object->name.word, &operation->name) &&
		nft_read_settings(translator, object,
				  is_limit ? read_rate_setting : read_quota_setting, operation));
}

bool nft_read_stateful(struct translator *translator)
{
	struct operation operation = {0};

	return read_test(translator, &operation) && nft_add_operation(translator, operation);
}

static bool read_element_options(struct translator *translator, uint32_t *timeout)
{
	struct lexer *lexer = translator->lexer;
	struct token comment;
	bool ok = true;

	while (ok && token_among(lexer->token, " timeout comment "))
		ok = token_is(lexer_take(lexer), "timeout")
			     ? nft_read_seconds(translator, timeout)
			     : lexer_expect_name(lexer, "the comment", &comment);
	return ok;
}

/* From behind the key to the closing brace. `shared` says where each key's state is kept. */
static bool read_element_tests(struct translator *translator, struct operation shared)
{
	struct lexer *lexer = translator->lexer;

	while (!nft_halted(translator) && !lexer_accept(lexer, "}")) {
		struct operation test = {.name = shared.name,
					 .per = shared.per,
					 .size = shared.size,
					 .timeout = shared.timeout};

		if (token_among(lexer->token, " counter last ")) {
			if (!nft_read_counter(translator))
				return false;
		} else if (token_is(lexer->token, ":")) {
			return nft_unsupported(translator, "adding to a map");
		} else if (!token_among(lexer->token, " limit quota ct ")) {
			return lexer_expected(lexer, "limit, quota, 'ct count' or '}'");
		} else if (!read_test(translator, &test) || !nft_add_operation(translator, test)) {
			return false;
		}
	}
	return true;
}

bool nft_read_meter(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct operation meter = {0};
	struct operands operands;
	struct token name;

	lexer_take(lexer);
	if (!token_is(lexer->token, "{") &&
	    (!lexer_expect_name(lexer, "the meter's name", &name) ||
	     !nft_state_name(translator, translator->visit.object->table, name.word, &meter.name)))
		return false;
	if ((lexer_accept(lexer, "size") && !nft_read_u32(translator, "size", &meter.size)) ||
	    !lexer_expect(lexer, "{") || !nft_read_operands(translator, &operands) ||
	    !nft_select(translator, &operands, &meter.per))
		return false;
	if (meter.size > MAX_DYNAMIC_ENTRIES)
		meter.size = MAX_DYNAMIC_ENTRIES;
	return nft_halted(translator) || (read_element_options(translator, &meter.timeout) &&
					  read_element_tests(translator, meter));
}

bool nft_read_set_change(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	/* The older form is `set add KEY @NAME`. */
	bool braces = !lexer_accept(lexer, "set"), looked_up = false;
	struct token verb = lexer_take(lexer);
	struct operation change = {.kind = token_is(verb, "delete") ? OPERATION_REMOVE
								    : OPERATION_ADD};
	struct operands operands;
	struct object *set = NULL;
	uint32_t timeout = 0;

	if ((braces && (!nft_read_set_name(translator, &set) || !lexer_expect(lexer, "{"))) ||
	    !nft_read_operands(translator, &operands) ||
	    !nft_select(translator, &operands, &change.per))
		return false;
	if (nft_halted(translator))
		return true;
	if (!read_element_options(translator, &timeout) ||
	    (!braces && !nft_read_set_name(translator, &set)))
		return false;
	if (!nft_use_dynamic_set(translator, set, &operands, &change, &looked_up))
		return false;
	struct operation shared = change;

	shared.timeout = timeout ? timeout : shared.timeout;
	change.size = 0;
	change.timeout = change.kind == OPERATION_ADD ? timeout : 0;
	change.keeps_time = token_is(verb, "add");
	if (looked_up && !nft_add_operation(translator, change))
		return false;
	return !braces || (nft_state_name(translator, set->table, set->name.word, &shared.name) &&
			   read_element_tests(translator, shared));
}
