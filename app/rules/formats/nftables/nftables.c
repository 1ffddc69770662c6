/* nftables files: hangs their base chains on Weir's hooks, in the order in which Linux runs them.
 */
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"

/* Where the kernel's own work stands among the priorities. */
enum {
	PRIORITY_REASSEMBLY = -400,
	PRIORITY_TRACKING = -200,
	PRIORITY_DNAT = -100,
	PRIORITY_SNAT = 100,
};

/* The kernel's hooks, in order. Several may share one of Weir's. */
enum stage {
	STAGE_INGRESS,
	STAGE_BRIDGE_PREROUTING,
	STAGE_PREROUTING,
	STAGE_BRIDGE_FORWARD,
	STAGE_FORWARD,
	STAGE_POSTROUTING,
	STAGE_BRIDGE_POSTROUTING,
	STAGE_EGRESS,
	STAGE_NONE,
};

struct base {
	struct object *object;
	enum stage stage;
	struct position position;
	int64_t priority;
	bool translates, drops;
	struct place place;
	struct elements devices;
};

typedef VECTOR(struct base) base_list;

static bool read_priority(struct translator *translator, struct base *base)
{
	static const struct {
		const char *name;
		int value, in_bridge;
	} names[] = {{"raw", -300, -300}, {"mangle", -150, -150}, {"dstnat", -100, -300},
		     {"filter", 0, -200}, {"security", 50, 50},	  {"srcnat", 100, 300}};
	struct lexer *lexer = translator->lexer;
	bool named = false;
	uint64_t offset;

	base->priority = 0;
	for (size_t i = 0; i < sizeof names / sizeof *names && !named; i++) {
		named = lexer->token.kind != TOKEN_END && word_is(lexer->token.word, names[i].name);
		if (named)
			base->priority = base->object->family == TABLE_BRIDGE ? names[i].in_bridge
									      : names[i].value;
	}
	if (named)
		lexer_take(lexer);
	bool less = lexer_accept(lexer, "-");

	if (named && !less && !lexer_accept(lexer, "+"))
		return true;
	if (!nft_read_number(translator, "priority", UINT32_MAX, &offset))
		return false;
	base->priority += less ? -(int64_t)offset : (int64_t)offset;
	return true;
}

static bool read_devices(struct translator *translator, struct base *base)
{
	struct lexer *lexer = translator->lexer;

	return (token_is(lexer_take(lexer), "device") || lexer_expect(lexer, "=")) &&
	       nft_read_elements(translator, &base->devices);
}

static bool read_setting(struct translator *translator, void *user)
{
	struct lexer *lexer = translator->lexer;
	struct base *base = user;
	bool ok;

	if (token_is(lexer->token, "devices")) {
		ok = read_devices(translator, base);
	} else if (lexer_accept(lexer, "policy")) {
		base->place = lexer->token.place;
		base->drops = word_is(lexer->token.word, "drop");
		if (!base->drops && !word_is(lexer->token.word, "accept"))
			return lexer_expected(lexer, "accept or drop");
		lexer_take(lexer);
		ok = true;
	} else {
		lexer_take(lexer);
		if (!token_among(lexer->token, " filter nat route "))
			return lexer_expected(lexer, "filter, nat or route");
		base->translates = token_is(lexer_take(lexer), "nat");
		lexer_take(lexer);
		lexer_take(lexer);
		ok = (!token_among(lexer->token, " device devices ") ||
		      read_devices(translator, base)) &&
		     lexer_expect(lexer, "priority") && read_priority(translator, base);
	}
	return ok && (lexer_at_end(lexer) || lexer_expected(lexer, "';'"));
}

static enum stage stage_of(const struct object *chain, const char *chosen)
{
	bool bridge = chain->family == TABLE_BRIDGE;

	if (chosen && strlen(chosen) == chain->name.word.length &&
	    !memcmp(chosen, chain->name.word.text, strlen(chosen)))
		return STAGE_FORWARD;
	if (token_is(chain->hook, "forward") && !chosen)
		return bridge ? STAGE_BRIDGE_FORWARD : STAGE_FORWARD;
	if (token_is(chain->hook, "prerouting"))
		return bridge ? STAGE_BRIDGE_PREROUTING : STAGE_PREROUTING;
	if (token_is(chain->hook, "postrouting"))
		return bridge ? STAGE_BRIDGE_POSTROUTING : STAGE_POSTROUTING;
	return token_is(chain->hook, "ingress")	 ? STAGE_INGRESS
	       : token_is(chain->hook, "egress") ? STAGE_EGRESS
						 : STAGE_NONE;
}

static bool collect(struct translator *translator, base_list *bases)
{
	struct script *script = &translator->script;
	struct reader *reader = translator->reader;

	for (size_t i = 0; i < script->objects.count; i++) {
		struct object *chain = script->objects.items[i];
		struct base base = {.object = chain,
				    .place = chain->name.place,
				    .devices = {1, 1, {TYPE_INTERFACE_NAME}}};

		if (chain->kind != OBJECT_CHAIN || !object_exists(script, chain) ||
		    chain->table->dormant || chain->family == TABLE_ARP)
			continue;
		if (!chain->hook.kind && chain->settings.first) {
			reader->cursor.place = chain->name.place;
			reader_fail(reader, chain->name.word.text,
				    "write 'type filter hook forward priority 0;' in it",
				    "the chain has a policy, but no hook");
		}
		base.stage = stage_of(chain, reader->options->chain);
		if (base.stage == STAGE_NONE)
			continue;
		if (!vector_push(bases, base))
			return reader_no_memory(reader);
		translator->visit.object = chain;
		nft_read_settings(translator, chain, read_setting, &bases->items[bases->count - 1]);
	}
	return !reader->error_count;
}

/* Of two with the same priority, the one that was hooked later runs first. */
static bool precedes_nat(const struct base *base, int priority,
			 const uint32_t first_nat[FAMILY_COUNT])
{
	return base->priority != priority
		       ? base->priority < priority
		       : base->object->number > first_nat[base->object->family == TABLE_IP6];
}

static enum hook hook_of(const struct base *base, const uint32_t first_nat[FAMILY_COUNT])
{
	if (base->stage == STAGE_BRIDGE_FORWARD || base->stage == STAGE_FORWARD)
		return HOOK_FORWARD;
	if (base->stage > STAGE_POSTROUTING)
		return HOOK_LATE;
	if (base->stage == STAGE_POSTROUTING)
		return base->translates				      ? HOOK_SNAT
		       : precedes_nat(base, PRIORITY_SNAT, first_nat) ? HOOK_FORWARD
								      : HOOK_LATE;
	if (base->translates)
		return HOOK_DNAT;
	if (base->stage == STAGE_INGRESS || base->priority < PRIORITY_TRACKING)
		return HOOK_EARLY;
	return precedes_nat(base, PRIORITY_DNAT, first_nat) ? HOOK_TRACKED : HOOK_TRANSLATED;
}

static int compare_bases(const void *left, const void *right)
{
	const struct base *a = left, *b = right;

	if (a->stage != b->stage)
		return a->stage < b->stage ? -1 : 1;
	if (a->priority != b->priority)
		return a->priority < b->priority ? -1 : 1;
	return a->object->number > b->object->number ? -1 : 1;
}

/* Returns whether the file is a router's: one that translates. */
static bool place_on_hooks(const struct translator *translator, base_list *bases)
{
	uint32_t first_nat[FAMILY_COUNT] = {UINT32_MAX, UINT32_MAX};
	bool routes = false;

	for (size_t i = bases->count; i--;) {
		const struct object *chain = bases->items[i].object;

		for (enum family family = 0; family < FAMILY_COUNT; family++)
			if (bases->items[i].translates &&
			    table_families(chain->family) & FAMILY_BIT(family))
				first_nat[family] = chain->number;
		routes |= bases->items[i].translates && chain->contents.first;
	}
	for (size_t i = 0; i < bases->count; i++) {
		struct base *base = &bases->items[i];

		base->position.hook = hook_of(base, first_nat);
		base->position.reassembled = translator->tracks &&
					     base->object->family < TABLE_ARP &&
					     base->stage != STAGE_INGRESS &&
					     (base->position.hook != HOOK_EARLY ||
					      base->priority >= PRIORITY_REASSEMBLY);
	}
	if (bases->count)
		qsort(bases->items, bases->count, sizeof *bases->items, compare_bases);
	return routes;
}

/* A chain on a device starts with a rule that lets the packets of all others go. */
static bool pass_other_devices(struct translator *translator, const struct base *base,
			       uint32_t chain)
{
	struct reader *reader = translator->reader;

	reader->cursor.place = base->object->hook.place;
	rule_begin(reader, chain);
	reader->rule.verb = VERB_FORWARD;
	bool ok = rule_add_term(reader, base->stage == STAGE_INGRESS ? FIELD_IN : FIELD_OUT, true);

	for (size_t i = 0; i < base->devices.values.count && ok; i++)
		ok = base->devices.values.items[i].kind != RANGE_PORT_NAME ||
		     rule_add_range(reader, base->devices.values.items[i]);
	return ok && rule_end(reader);
}

static bool has_port(const struct translator *translator, const struct elements *devices)
{
	for (size_t i = 0; i < devices->values.count; i++)
		if (devices->values.items[i].kind == RANGE_PORT_NAME &&
		    nft_can_be_port(translator, devices->values.items[i]))
			return true;
	return false;
}

static bool hang(struct translator *translator, const struct base *base, int32_t rank,
		 bool is_entry)
{
	struct policy *policy = translator->reader->policy;
	bool on_device = base->stage == STAGE_INGRESS || base->stage == STAGE_EGRESS;
	struct base_chain chain = {.hook = base->position.hook,
				   .priority = rank,
				   .families = table_families(base->object->family),
				   .place = base->place};

	if (on_device && !has_port(translator, &base->devices))
		return true;
	if (!nft_reach(translator, base->object, base->position, &chain.chain) ||
	    (on_device && !pass_other_devices(translator, base, chain.chain)))
		return false;
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		chain.default_action[family] = base->drops && chain.families & FAMILY_BIT(family)
						       ? ACTION_DROP
						       : ACTION_FORWARD;
	if (!is_entry)
		return reader_add_base(translator->reader, chain);
	policy->entry = chain.chain;
	policy->entry_priority = rank;
	policy->default_place = chain.place;
	memcpy(policy->default_action, chain.default_action, sizeof chain.default_action);
	return true;
}

/* The first forward chain that drops by default, or else the first with rules. */
static const struct base *find_entry(const base_list *bases)
{
	const struct base *entry = NULL;

	for (size_t i = 0; i < bases->count; i++) {
		const struct base *base = &bases->items[i];

		if ((base->stage == STAGE_FORWARD || base->stage == STAGE_BRIDGE_FORWARD) &&
		    (!entry || (base->drops && !entry->drops) ||
		     (!entry->drops && !entry->object->contents.first)))
			entry = base;
	}
	return entry;
}

static bool hang_all(struct translator *translator, base_list *bases)
{
	struct reader *reader = translator->reader;
	struct policy *policy = reader->policy;
	bool routes = place_on_hooks(translator, bases);

	for (size_t i = 0; i < bases->count; i++) {
		struct base *base = &bases->items[i];
		bool idle = !base->drops && !base->object->contents.first;

		if (routes && base->object->family == TABLE_BRIDGE && !idle)
			policy_warn(
				policy, WARNING_GENERAL, base->object->name.place,
				"this file is a router's, so its bridge chains are left to Linux");
		if ((routes && base->object->family == TABLE_BRIDGE) ||
		    (idle && base->stage != STAGE_FORWARD))
			base->stage = STAGE_NONE;
	}
	const struct base *entry = find_entry(bases);
	struct place file = {.file = translator->script.first_file};

	if (!entry && reader->options->chain) {
		reader->error_count++;
		return policy_fail(policy, file, reader->error,
				   "--chain names a chain of this file", "there is no chain %s",
				   reader->options->chain);
	}
	if (!entry)
		policy_warn(policy, WARNING_GENERAL, file,
			    "no chain is on the forward hook, so what gets there is forwarded");
	memset(policy->default_action, ACTION_FORWARD, sizeof policy->default_action);
	if (entry && !hang(translator, entry, entry - bases->items, true))
		return false;
	for (size_t i = 0; i < bases->count; i++) {
		const struct base *base = &bases->items[i];

		if (base != entry && base->stage != STAGE_NONE &&
		    (base->drops || base->object->contents.first) &&
		    !hang(translator, base, i, false))
			return false;
	}
	return true;
}

static bool read_nftables(struct reader *reader)
{
	struct translator translator = {.reader = reader};
	base_list bases = {0};

	reader->policy->foreign_ports = true;
	bool ok = script_run(&translator.script, reader) && nft_survey(&translator) &&
		  collect(&translator, &bases) && hang_all(&translator, &bases) &&
		  nft_translate_chains(&translator);

	if (ok)
		nft_check_sets(&translator);
	nft_clear_rule(&translator);
	for (size_t i = 0; i < bases.count; i++)
		free(bases.items[i].devices.values.items);
	for (size_t i = 0; i < translator.named_elements.count; i++) {
		free(translator.named_elements.items[i]->values.items);
		free(translator.named_elements.items[i]);
	}
	free(bases.items);
	free(translator.named_elements.items);
	free(translator.visits.items);
	free(translator.map_chains.items);
	free(translator.steps.items);
	free(translator.ranges.items);
	intern_free(&translator.map_uses);
	script_free(&translator.script);
	return ok;
}

/* The native language has `include` too, so the statement behind it decides. */
static bool detect_nftables(struct reader *reader)
{
	struct token token = {.kind = TOKEN_WORD};
	bool includes_nft = false;

	while (reader_next_line(reader)) {
		const char *line = reader->cursor.at;

		if (strncmp(line, "#!", 2) == 0 && strstr(line, "nft "))
			return true;
		if (*line == '#')
			continue;
		reader_next_word(reader, &token.word);
		if (token_is(token, "include")) {
			includes_nft |= strstr(line, "nft") || strchr(line, '*');
			continue;
		}
		if (token_among(token, " add create insert delete destroy "))
			return reader_next_word(reader, &token.word) &&
			       token_among(token, " table chain rule ");
		return token_among(token, " table flush define redefine ");
	}
	return includes_nft;
}

const struct format nftables_format = {"nftables", detect_nftables, read_nftables};
