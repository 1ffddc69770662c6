/* Counters, logs, rejects, the SYN proxy and helpers. */
#include <ctype.h>

#include "rules/formats/nftables/translator.h"

enum {
	MAX_PREFIX_BYTES = 256,
};

bool nft_read_object(struct translator *translator, enum object_kind kind, struct object **object)
{
	struct lexer *lexer = translator->lexer;
	struct object *table = translator->visit.object->table;
	struct token name;

	*object = NULL;
	if (nft_starts_operand(lexer->token))
		return nft_unsupported(translator, "a map of objects");
	if (!lexer_expect_name(lexer, "an object's name", &name))
		return false;
	*object = object_find(&translator->script, kind, table, 0, name.word);
	return *object || lexer_fail(lexer, name, NULL, "there is no such object in table %.*s",
				     WORD(table->name.word));
}

bool nft_read_settings(struct translator *translator, const struct object *object,
		       bool (*read)(struct translator *translator, void *user), void *user)
{
	struct lexer *outer = translator->lexer, lexer;
	const struct entry *entry;
	bool ok = true;

	translator->lexer = &lexer;
	for (uint32_t i = object->settings.first; i && ok; i = entry->next) {
		entry = &translator->script.entries.items[i];
		lexer_start(&lexer, translator->reader, &translator->script.variables,
			    entry->source, true);
		ok = nft_spend(translator, 1) &&
		     (token_is(lexer.token, "comment") || read(translator, user)) && !lexer.failed;
	}
	translator->lexer = outer;
	return ok;
}

bool nft_skip_idle_map(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;

	while (!lexer_accept(lexer, "map")) {
		if (lexer_at_end(lexer) || token_is(lexer_take(lexer), "{") ||
		    token_among(lexer->token, " accept drop jump goto return reject vmap set "))
			return nft_unsupported(translator, "a computed value for this statement");
	}
	if (lexer_accept(lexer, "@"))
		lexer_take(lexer);
	else if (token_is(lexer->token, "{") && !lexer_skip_braces(lexer))
		return false;
	return lexer_at_end(lexer) || token_is(lexer->token, "comment") ||
	       nft_unsupported(translator, "a statement behind this map");
}

/* Weir counts every rule. */
bool nft_read_counter(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct token name;
	uint64_t number;

	if (token_is(lexer_take(lexer), "last"))
		return !lexer_accept(lexer, "used") || lexer_expect_name(lexer, "a time", &name);
	if (lexer_accept(lexer, "name"))
		return nft_starts_operand(lexer->token) ? nft_skip_idle_map(translator)
							: lexer_expect_name(lexer, "a name", &name);
	while (lexer_accept(lexer, "packets") || lexer_accept(lexer, "bytes"))
		if (!nft_read_number(translator, "count", UINT64_MAX, &number))
			return false;
	return true;
}

static bool read_prefix(struct translator *translator, uint32_t *prefix)
{
	struct lexer *lexer = translator->lexer, inner;
	uint32_t moment = lexer->frames[lexer->depth].value.moment;
	char text[MAX_PREFIX_BYTES];
	struct token token;
	size_t length = 0;

	if (!lexer_expect_name(lexer, "the prefix", &token))
		return false;
	for (const char *at = token.word.text, *end = at + token.word.length; at < end;) {
		struct word name = {at + 1, 0, false}, part = {at, 1, false};

		while (*at == '$' && name.text + name.length < end &&
		       (isalnum((unsigned char)name.text[name.length]) ||
			name.text[name.length] == '_'))
			name.length++;
		const struct binding *binding =
			name.length ? variable_find(lexer->variables, name, moment) : NULL;

		if (binding) {
			lexer_start(&inner, lexer->reader, lexer->variables, binding->value, true);
			part = inner.token.word;
		}
		at += binding ? name.length + 1 : 1;
		for (size_t i = 0; i < part.length && length < sizeof text; i++)
			text[length++] = part.text[i];
	}
	return reader_string(translator->reader, (struct word){text, length, false}, prefix);
}

bool nft_read_log(struct translator *translator)
{
	struct lexer *lexer = translator->lexer;
	struct rule_step step = {.type = DO_LOG};
	struct token value;

	lexer_take(lexer);
	while (token_among(lexer->token, " prefix level group snaplen queue-threshold flags ")) {
		struct token option = lexer_take(lexer);

		if (token_is(option, "prefix") ? !read_prefix(translator, &step.number)
					       : !lexer_expect_name(lexer, "a value", &value))
			return false;
		if (!token_is(option, "flags") || !token_among(value, " tcp ip "))
			continue;
		do
			lexer_take(lexer);
		while (lexer_accept(lexer, ","));
	}
	return nft_add_step(translator, step);
}

/* By the code of ICMP, of ICMPv6, and of nft's own for both. */
static bool read_answer(struct translator *translator, unsigned families, uint32_t *answer)
{
	static const struct name common[] = {{"no-route", 0, 0},
					     {"port-unreachable", 1, 1},
					     {"host-unreachable", 2, 2},
					     {"admin-prohibited", 3, 3},
					     {0}};
	static const uint8_t answers[][14] = {
		[NEEDS_IPV4] = {REJECT_NET_UNREACHABLE, REJECT_HOST_UNREACHABLE,
				REJECT_PROTO_UNREACHABLE,
				REJECT_PORT_UNREACHABLE, [9] = REJECT_NET_PROHIBITED,
				REJECT_HOST_PROHIBITED, [13] = REJECT_ADMIN_PROHIBITED},
		[NEEDS_IPV6] = {REJECT_NET_UNREACHABLE,
				REJECT_ADMIN_PROHIBITED, [3] = REJECT_HOST_UNREACHABLE,
				REJECT_PORT_UNREACHABLE, REJECT_POLICY_FAIL, REJECT_ROUTE},
		[BOTH_FAMILIES] = {REJECT_NET_UNREACHABLE, REJECT_PORT_UNREACHABLE,
				   REJECT_HOST_UNREACHABLE, REJECT_ADMIN_PROHIBITED},
	};
	struct lexer *lexer = translator->lexer;

	lexer_accept(lexer, "type");
	const struct name *name = name_find(common, lexer->token.word);
	struct range code = {0};

	if (families == BOTH_FAMILIES && name) {
		code.low = name->low;
		lexer_take(lexer);
	} else if (!nft_read_value(translator,
				   families == NEEDS_IPV4   ? TYPE_ICMP_CODE
				   : families == NEEDS_IPV6 ? TYPE_ICMP6_CODE
							    : TYPE_BYTE,
				   0, &code)) {
		return false;
	}
	*answer = code.low < sizeof *answers ? answers[families][(size_t)code.low] : 0;
	return *answer || nft_unsupported(translator, "a reject with code %u", (unsigned)code.low);
}

/* What the answer implies is tested before all else in the rule. */
static bool need_first(struct translator *translator, unsigned families, uint8_t protocol)
{
	size_t count = translator->steps.count;

	if (!nft_need(translator, families, protocol))
		return false;
	if (translator->steps.count > count) {
		struct rule_step *steps = translator->steps.items, need = steps[count];

		memmove(steps + 1, steps, count * sizeof *steps);
		*steps = need;
	}
	return true;
}

bool nft_read_reject(struct translator *translator)
{
	struct operation reject = {.kind = OPERATION_REJECT, .answer = REJECT_PORT_UNREACHABLE};
	struct lexer *lexer = translator->lexer;
	bool ok = true;

	lexer_take(lexer);
	translator->verdict.verb = VERB_DROP;
	translator->ended = true;
	if (lexer_accept(lexer, "with")) {
		if (!token_among(lexer->token, " tcp icmp icmpv6 icmpx "))
			return lexer_expected(lexer, "'tcp reset', icmp, icmpv6 or icmpx");
		struct token kind = lexer_take(lexer);
		unsigned families = token_is(kind, "icmp")     ? NEEDS_IPV4
				    : token_is(kind, "icmpv6") ? NEEDS_IPV6
							       : BOTH_FAMILIES;

		reject.answer = REJECT_RESET;
		ok = token_is(kind, "tcp")
			     ? lexer_expect(lexer, "reset") && need_first(translator, 0, 6)
			     : read_answer(translator, families, &reject.answer) &&
				       (translator->unsupported ||
					need_first(translator, families, 0));
	}
	return ok && nft_add_operation(translator, reject);
}

static bool read_proxy_options(struct translator *translator, void *user)
{
	struct lexer *lexer = translator->lexer;
	struct operation *operation = user;

	while (token_among(lexer->token, " mss wscale timestamp sack-perm ")) {
		struct token option = lexer_take(lexer);
		bool is_mss = token_is(option, "mss");
		uint64_t number;

		operation->proxy.timestamps |= token_is(option, "timestamp");
		operation->proxy.sack |= token_is(option, "sack-perm");
		if (!is_mss && !token_is(option, "wscale"))
			continue;
		if (!nft_read_number(translator, "value", is_mss ? UINT16_MAX : 14, &number))
			return false;
		*(is_mss ? &operation->proxy.mss : &operation->proxy.window_scale) = number;
	}
	return true;
}

bool nft_read_synproxy(struct translator *translator)
{
	struct operation proxy = {.kind = OPERATION_SYNPROXY, .proxy.as_given = true};
	struct object *object;

	lexer_take(translator->lexer);
	translator->verdict.verb = VERB_DROP;
	translator->ended = true;
	if (!lexer_accept(translator->lexer, "name")
		    ? !read_proxy_options(translator, &proxy)
		    : !nft_read_object(translator, OBJECT_SYNPROXY, &object) ||
			      (object &&
			       !nft_read_settings(translator, object, read_proxy_options, &proxy)))
		return false;
	return nft_need(translator, 0, 6) && nft_add_operation(translator, proxy);
}

static bool read_helper_type(struct translator *translator, void *type)
{
	return !lexer_accept(translator->lexer, "type") ||
	       lexer_expect_name(translator->lexer, "the helper's type", type);
}

bool nft_read_helper(struct translator *translator)
{
	struct token type = {.word.text = ""};
	struct object *object;

	if (!nft_read_object(translator, OBJECT_HELPER, &object))
		return false;
	if (!object)
		return true;
	if (!nft_read_settings(translator, object, read_helper_type, &type))
		return false;
	if (word_is(type.word, "ftp") || word_is(type.word, "tftp"))
		return translator->visit.position.hook == HOOK_EARLY ||
		       nft_add_operation(translator,
					 (struct operation){.kind = OPERATION_HELPER,
							    .helper = word_is(type.word, "ftp")
									      ? HELPER_FTP
									      : HELPER_TFTP});
	policy_warn(translator->reader->policy, WARNING_GENERAL, translator->place,
		    "Weir has no %.*s helper, so the flows that it would announce are not related",
		    WORD(type.word));
	return true;
}
