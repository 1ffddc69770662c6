#include "random_rules.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "unit.h"

#define PICK(recipe, ...)                                                                    \
	((const char *[]){__VA_ARGS__})[pick(recipe, sizeof((const char *[]){__VA_ARGS__}) / \
							     sizeof(char *))]

const char *const port_names[PORT_COUNT] = {"wan", "lan", "eth0", "eth1", "ids"};

unsigned pick(struct recipe *recipe, unsigned count)
{
	recipe->random = XXH3_64bits(&recipe->random, sizeof recipe->random);
	return recipe->random % count;
}

void write_addresses(FILE *out, struct recipe *recipe)
{
	unsigned low = pick(recipe, recipe->spread), high = low + pick(recipe, 3) * pick(recipe, 4);

	if (pick(recipe, 24) == 0)
		fputs(PICK(recipe, "0.0.0.0/0", "::/0", "10.0.0.4-255.255.255.255",
			   "::-2001:db8::3"),
		      out);
	else if (pick(recipe, 3))
		fprintf(out, "10.0.%u.%u-10.0.%u.%u", low / 256, low % 256, high / 256, high % 256);
	else
		fprintf(out, "2001:db8::%x-2001:db8::%x", low, high);
}

static const char *maybe_not(struct recipe *recipe)
{
	return pick(recipe, 4) ? "" : "not ";
}

static void write_side(FILE *out, struct recipe *recipe, const char *keyword)
{
	fprintf(out, " %s ", keyword);
	if (pick(recipe, 3) == 0) {
		fputs("any", out);
	} else if (recipe->sets && pick(recipe, 3)) {
		fprintf(out, "%s@s%u", maybe_not(recipe), pick(recipe, recipe->sets));
		if (pick(recipe, 6) == 0)
			fprintf(out, ",10.0.0.1,@s%u", pick(recipe, recipe->sets));
	} else {
		/* Both families, since a rule that no packet can match is an error. */
		fprintf(out, "%s10.0.0.%u,2001:db8::%u", maybe_not(recipe), pick(recipe, 8),
			pick(recipe, 8));
		for (unsigned more = pick(recipe, 40) ? pick(recipe, 3) : 70; more--;) {
			fputc(',', out);
			write_addresses(out, recipe);
			if (more > 3)
				fprintf(out, ",10.1.0.%u", 2 * more);
		}
	}
	if (pick(recipe, 3) == 0)
		fprintf(out, " port %s%s", maybe_not(recipe),
			PICK(recipe, "0", "1", "0-2", "2,4", "3-65535", "0-65535", "65535"));
}

static void write_protocol(FILE *out, struct recipe *recipe)
{
	unsigned choice = pick(recipe, 8);

	if (choice == 0)
		fprintf(out, " proto tcp flags %s%s", maybe_not(recipe),
			PICK(recipe, "syn/syn,ack", "ack", "none/ack,rst", "fin,syn/fin,syn"));
	else if (choice == 1)
		fprintf(out, " proto %s type %s%s", PICK(recipe, "icmp", "icmpv6"),
			maybe_not(recipe), PICK(recipe, "0", "1/1", "0,2/0", "2"));
	else if (choice < 5)
		fprintf(out, " proto %s%s", maybe_not(recipe),
			PICK(recipe, "tcp", "udp", "6-17", "gre,udp"));
}

static void write_context(FILE *out, struct recipe *recipe)
{
	if (pick(recipe, 6) == 0)
		fprintf(out, " %s %s%s", PICK(recipe, "in", "toward"), maybe_not(recipe),
			PICK(recipe, "wan", "eth+", "lan,ids", "eth1", "+"));
	if (pick(recipe, 6) == 0)
		fprintf(out, " vlan %s%u", maybe_not(recipe), pick(recipe, recipe->spread));
	if (pick(recipe, 6) == 0)
		fprintf(out, " state %s%s", maybe_not(recipe),
			PICK(recipe, "new", "established,related", "invalid,new"));
	if (pick(recipe, 6) == 0) {
		unsigned mac = pick(recipe, recipe->spread);

		fprintf(out, " mac %s00:00:00:00:%02x:%02x", maybe_not(recipe), mac / 256,
			mac % 256);
	}
	if (recipe->fragments && pick(recipe, 10) == 0)
		fprintf(out, " %sfragment", maybe_not(recipe));
	if (recipe->marks && pick(recipe, 3) == 0)
		fprintf(out, " mark %s%s", maybe_not(recipe),
			PICK(recipe, "0", "1-2", "1/1", "0/5", "4/6,2/6"));
	if (pick(recipe, 12) == 0)
		fputs(PICK(recipe, " ipv4", " ipv6"), out);
}

void write_rule(FILE *out, struct recipe *recipe, unsigned chain)
{
	if (chain + 1 < recipe->chains && pick(recipe, 3) == 0)
		fprintf(out, "%s c%u", PICK(recipe, "jump", "jump", "goto"),
			chain + 1 + pick(recipe, recipe->chains - chain - 1));
	else if (recipe->chains > 1 && pick(recipe, chain ? 4 : 12) == 0)
		fputs("return", out);
	else
		fputs(PICK(recipe, "forward", "forward", "drop", "drop", "queue q",
			   "forward out ids", "continue"),
		      out);
	/* A rule without matches is counted in a way of its own. */
	if (pick(recipe, 16) == 0)
		return;
	write_protocol(out, recipe);
	if (pick(recipe, 4))
		write_side(out, recipe, "from");
	if (pick(recipe, 2))
		write_side(out, recipe, "to");
	write_context(out, recipe);
	if (recipe->limits && pick(recipe, 5) == 0)
		fputs(" limit 1/s", out);
	if (recipe->marks && pick(recipe, 3) == 0)
		fprintf(out, " set-mark %s", PICK(recipe, "1", "2/2", "0/1", "4/0"));
	if (recipe->limits && pick(recipe, 5) == 0)
		fputs(" log", out);
	if (recipe->unsupported && pick(recipe, 4) == 0)
		fputs(" unsupported luck", out);
}

char *random_rules(struct recipe *recipe)
{
	unsigned number = 0;
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	assert_non_null(out);
	fprintf(out, "default %s\nclass p rate 1mbit\nclass q rate 1mbit\n",
		PICK(recipe, "drop", "forward"));
	for (unsigned chain = 1; recipe->bases && chain < recipe->chains; chain++)
		if (pick(recipe, 2))
			fprintf(out, "hook forward c%u priority %s %s\n", chain,
				PICK(recipe, "-1", "0", "1"),
				PICK(recipe, "", "ipv4", "default drop"));
	for (unsigned set = 0; set < recipe->sets; set++) {
		fprintf(out, "set s%u {", set);
		for (unsigned count = pick(recipe, recipe->spread > 100 ? 90 : 5); count--;) {
			fputc(' ', out);
			write_addresses(out, recipe);
		}
		fputs(" }\n", out);
	}
	for (unsigned chain = 0; chain < recipe->chains; chain++) {
		if (chain)
			fprintf(out, "chain c%u {\n", chain);
		for (unsigned i = 0; i < recipe->rules_per_chain; i++) {
			write_rule(out, recipe, chain);
			fprintf(out, " name r%u\n", number++);
		}
		fputs(chain ? "}\n" : "", out);
	}
	assert_int_equal(fclose(out), 0);
	return text;
}

static field_value random_address(struct recipe *recipe, enum family family)
{
	if (pick(recipe, 24) == 0)
		return pick(recipe, 2) ? 0 : field_max(FIELD_SRC, family);
	return (family == FAMILY_IPV4 ? 10 << 24 : (field_value)0x20010db8 << 96) +
	       pick(recipe, recipe->spread + 2);
}

void random_packet(struct recipe *recipe, struct named_header *packet)
{
	static const uint8_t protocols[] = {6, 6, 6, 17, 17, 1, 58, 47, 8};
	struct header *header = &packet->header;
	unsigned in = pick(recipe, PORT_COUNT), out = (in ^ 1) < PORT_COUNT ? in ^ 1 : in;

	header->key[FIELD_SRC] = random_address(recipe, header->family);
	header->key[FIELD_DST] = random_address(recipe, header->family);
	header->key[FIELD_PROTO] = protocols[pick(recipe, sizeof protocols)];
	header->context[FIELD_IN] = in;
	header->context[FIELD_OUT] = out;
	header->context[FIELD_MARK] = pick(recipe, 8);
	header->context[FIELD_SRC_MAC] = pick(recipe, recipe->spread);
	header->context[FIELD_VLAN] = pick(recipe, recipe->spread);
	header->context[FIELD_ICMP] = pick(recipe, 3) << 8;
	header->context[FIELD_ICMP] |= pick(recipe, 2);
	header->context[FIELD_TCP_FLAGS] = pick(recipe, 256);
	header->context[FIELD_STATE] = pick(recipe, STATE_COUNT);
	header->context[FIELD_FRAGMENT] = recipe->fragments && pick(recipe, 6) == 0;
	header->context[FIELD_PORTLESS] =
		header->context[FIELD_FRAGMENT] || !protocol_has_ports(header->key[FIELD_PROTO]);
	for (enum field field = FIELD_SRC_PORT; field <= FIELD_DST_PORT; field++)
		header->key[field] =
			header->context[FIELD_PORTLESS] ? 0 : (uint16_t)(pick(recipe, 7) - 1);
	snprintf(packet->in, sizeof packet->in, "%s", port_names[in]);
	snprintf(packet->out, sizeof packet->out, "%s", port_names[out]);
}

struct ruleset *compile_text(const char *text, const struct ruleset_options *options)
{
	struct error error = {0};
	struct policy *policy =
		policy_load_bytes("rules", text, strlen(text), &options->load, &error);
	struct ruleset *ruleset = policy ? ruleset_compile(policy, options, &error) : NULL;

	if (!ruleset)
		fail_msg("%s\nin:\n%.900s", error_text(&error), text);
	return ruleset;
}

/* What happened to a packet. Rules go by a hash of their name, which changes do not change. */
struct fate {
	/* The limits and logs in their order, and the sum of the rules that counted it. */
	uint64_t rule, trail, counted;
	enum action action;
};

static uint64_t hash_name(const char *name, uint64_t seed)
{
	return XXH3_64bits_withSeed(name, strlen(name), seed);
}

/* Whether a limit admits depends on all the packets of the burst that came to a limit before. */
static bool operate(const struct policy *policy, const struct rule *rule, uint64_t *mark,
		    struct fate *fate, uint64_t *history)
{
	const struct operation *operation = rule_operations(policy, rule);
	const char *name = policy_string(policy, rule->name);

	for (size_t i = 0; i < rule->operation_count; i++, operation++) {
		fate->trail = hash_name(name, fate->trail);
		if (operation->kind == OPERATION_SET)
			*mark = operation_assign(operation, *mark, 0);
		else if (!((*history = hash_name(name, *history)) & 1))
			return false;
	}
	return true;
}

struct walk {
	const struct policy *policy;
	struct named_header packet;
	uint64_t *history;
	struct fate fate;
};

static bool applies(void *user, uint32_t index, unsigned depth __attribute__((unused)))
{
	struct walk *walk = user;
	const struct rule *rule = &walk->policy->rules.items[index];
	const char *name = policy_string(walk->policy, rule->name);

	if (!operate(walk->policy, rule, &walk->packet.header.context[FIELD_MARK], &walk->fate,
		     walk->history))
		return false;
	if (rule->log)
		walk->fate.trail = hash_name(name, ~walk->fate.trail);
	walk->fate.counted += hash_name(name, 0);
	return true;
}

static struct fate fate_by_walk(const struct policy *policy, const struct named_header *packet,
				uint64_t *history)
{
	struct walk walk = {policy, *packet, .history = history};
	struct verdict verdict = policy_walk(policy, HOOK_FORWARD, &walk.packet,
					     &(struct walk_hooks){applies, .user = &walk});

	walk.fate.action = verdict.action;
	if (verdict.rule != RULE_DEFAULT)
		walk.fate.rule =
			hash_name(policy_string(policy, policy->rules.items[verdict.rule].name), 0);
	return walk.fate;
}

struct run {
	const struct edition *edition;
	struct fate *fates;
	uint64_t history;
	struct burst burst;
};

const char *rule_name(const struct edition *edition, uint32_t rule)
{
	struct rule_view view;

	assert_true(overlay_rule(edition->base, edition->overlay, rule, &view));
	return view.name;
}

static enum outcome on_operation(void *user, unsigned packet, struct verdict rule)
{
	struct run *run = user;
	struct rule_view view;

	assert_true(overlay_rule(run->edition->base, run->edition->overlay, rule.rule, &view));
	return operate(view.policy, view.rule, &run->burst.context[FIELD_MARK][packet],
		       &run->fates[packet], &run->history)
		       ? OUTCOME_PASSES
		       : OUTCOME_FAILS;
}

static void on_log(void *user, unsigned packet, struct verdict rule)
{
	const struct run *run = user;

	run->fates[packet].trail =
		hash_name(rule_name(run->edition, rule.rule), ~run->fates[packet].trail);
}

/* A rule without matches is still counted once it is deleted, where nobody looks. */
static void on_count(void *user, unsigned packet, uint32_t rule)
{
	const struct run *run = user;
	struct rule_view view;

	if (overlay_rule(run->edition->base, run->edition->overlay, rule, &view))
		run->fates[packet].counted += hash_name(view.name, 0);
}

/* The packets are of one family. */
static void fates_by_matcher(const struct matcher *matcher, const struct edition *edition,
			     const struct named_header *packets, unsigned count, struct fate *fates)
{
	/* Half of the tests start out as if they had long passed. */
	uint8_t streaks[MATCHER_STREAKS];
	struct run run = {edition, .fates = fates};
	const struct matcher_calls calls = {on_operation, .log = on_log, .count = on_count,
					    .user = &run, .streaks = streaks};
	const struct verdict *verdicts = run.burst.verdicts;

	for (unsigned i = 0; i < count; i++) {
		burst_add_header(&run.burst, &packets[i].header);
		/* Spoils what the matcher says that it does not need. */
		for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
			if (!(matcher_needs(matcher) & FIELD_BIT(field)))
				run.burst.context[field][i] = 0xf3f3;
	}
	for (unsigned i = 0; i < MATCHER_STREAKS; i++)
		streaks[i] = (i ^ count) % 2 * 16;
	memset(fates, 0, count * sizeof *fates);
	matcher_classify(matcher, HOOK_FORWARD, &run.burst, first_packets(count), &calls,
			 run.burst.verdicts);
	for (unsigned i = 0; i < count; i++) {
		struct rule_view view;

		assert_false(verdicts[i].flags & VERDICT_UNSETTLED);
		if (verdicts[i].flags & VERDICT_LOG)
			on_log(&run, i, verdicts[i]);
		if (verdicts[i].action == ACTION_QUEUE)
			assert_int_equal(verdicts[i].target, 1);
		if (verdicts[i].action == ACTION_FORWARD_OUT)
			assert_string_equal(port_names[verdicts[i].target], "ids");
		fates[i].action = verdicts[i].action;
		if (verdicts[i].rule == RULE_DEFAULT)
			continue;
		on_count(&run, i, verdicts[i].rule);
		/* A return that logs or operates gives the default under its own name. */
		if (overlay_rule(edition->base, edition->overlay, verdicts[i].rule, &view) &&
		    view.rule->verb != VERB_RETURN)
			fates[i].rule = hash_name(view.name, 0);
	}
}

void check_matcher(const struct matcher *matcher, const struct edition *edition,
		   const struct policy *policy, struct recipe *recipe, unsigned bursts)
{
	static struct named_header packets[BURST];
	struct fate fates[BURST];

	while (bursts--) {
		unsigned count = bursts % 3 ? BURST : 1 + pick(recipe, BURST);
		uint64_t history = 0;

		for (unsigned i = 0; i < count; i++) {
			packets[i].header.family = bursts % 2;
			random_packet(recipe, &packets[i]);
		}
		fates_by_matcher(matcher, edition, packets, count, fates);
		for (unsigned i = 0; i < count; i++) {
			struct fate expected = fate_by_walk(policy, &packets[i], &history);

			assert_int_equal(fates[i].action, expected.action);
			assert_int_equal(fates[i].rule, expected.rule);
			assert_int_equal(fates[i].trail, expected.trail);
			assert_int_equal(fates[i].counted, expected.counted);
		}
	}
}
