/*
 * diff, check and convert against brute force. The rules draw their values from so few that a
 * small grid of packets holds one of each kind, and a plain walk of the chains is the reference.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rules/analysis/compare.h"
#include "rules/analysis/convert.h"
#include "rules/analysis/dead_rules.h"
#include "rules/formats/load.h"
#include "unit.h"

enum {
	ROUNDS = 400,
	CHAINS = 3,
	RULES_PER_CHAIN = 6,
	LINES = CHAINS * RULES_PER_CHAIN,
	/* Five addresses twice, four protocols, four ports, two states, and the limit. */
	GRID = 5 * 5 * 4 * 4 * 2 * 2,
	UNDECIDED = RULE_DEFAULT,
};

struct packet {
	struct header header;
	bool limit_spent;
};

struct draft {
	char lines[LINES][160];
	bool forwards;
};

#define PICK(seed, ...)                                                                       \
	((const char *[]){__VA_ARGS__})[rand_r(seed) % (sizeof(const char *[]){__VA_ARGS__} / \
							sizeof(const char *))]

static void draw_rule(struct draft *draft, int line, bool limits, unsigned *seed)
{
	const char *verb =
		PICK(seed, "forward", "forward", "drop", "drop", "return", "continue log");
	int chain = line / RULES_PER_CHAIN;

	if (chain + 1 < CHAINS && rand_r(seed) % 3 == 0)
		verb = chain ? PICK(seed, "jump c2", "goto c2")
			     : PICK(seed, "jump c1", "goto c1", "jump c2");

	const char *protocol = PICK(seed, "", "", "proto tcp", "proto tcp,udp", "proto not tcp");
	const char *source = PICK(seed, "any", "any", "0.0.0.0/31", "0.0.0.1-0.0.0.3",
				  "not 0.0.0.2", "@s", "not @s");
	const char *target =
		PICK(seed, "any", "any", "0.0.0.2/31", "0.0.0.0,0.0.0.3", "not 0.0.0.0/30", "@s");
	const char *port = PICK(seed, "", "", "", "port 0", "port 1-2", "port not 1", "port 0,2");
	const char *state = PICK(seed, "", "", "", "state new", "state not new");

	snprintf(draft->lines[line], sizeof *draft->lines, "%s ipv4 %s from %s to %s %s %s %s",
		 verb, protocol, source, target, port, state,
		 limits && rand_r(seed) % 6 == 0 ? "limit 1/s" : "");
}

static struct draft draw_draft(bool limits, unsigned *seed)
{
	struct draft draft = {.forwards = rand_r(seed) % 2};

	for (int line = 0; line < LINES; line++)
		draw_rule(&draft, line, limits, seed);
	return draft;
}

static struct policy *load_text(char *text, size_t size)
{
	struct error error = {0};
	struct policy *policy = policy_load_bytes("test", text, size, NULL, &error);

	if (!policy)
		fail_msg("%s\n%s", error_text(&error), text);
	free(text);
	return policy;
}

static struct policy *load_draft(const struct draft *draft)
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	fprintf(out, "default %s\nset s { 0.0.0.0, 0.0.0.2 }\n",
		draft->forwards ? "forward" : "drop");
	for (int line = 0; line < LINES; line++) {
		if (line && line % RULES_PER_CHAIN == 0)
			fprintf(out, "%schain c%d {\n", line > RULES_PER_CHAIN ? "}\n" : "",
				line / RULES_PER_CHAIN);
		fprintf(out, "%s\n", draft->lines[line]);
	}
	fputs("}\n", out);
	fclose(out);
	return load_text(text, size);
}

static struct packet grid_packet(unsigned number)
{
	struct packet packet = {.limit_spent = number % 2};
	struct header *header = &packet.header;

	header->context[FIELD_STATE] = number / 2 % 2;
	header->key[FIELD_PROTO] = (uint8_t[]){6, 17, 47, 132}[number / 4 % 4];
	header->context[FIELD_PORTLESS] = header->key[FIELD_PROTO] == 47;
	header->key[FIELD_DST_PORT] = header->context[FIELD_PORTLESS] ? 0 : number / 16 % 4;
	header->key[FIELD_SRC] = number / 64 % 5;
	header->key[FIELD_DST] = number / 320;
	return packet;
}

static bool matches(const struct policy *policy, const struct rule *rule,
		    const struct packet *packet)
{
	struct rule_terms terms;

	policy_terms(policy, rule, &terms);
	for (const struct term *term = terms.terms; term < terms.terms + terms.count; term++) {
		field_value value = header_get(&packet->header, term->field);
		bool listed = false;

		for (uint32_t i = 0; i < term->range_count; i++) {
			const struct range *range = &terms.ranges[term->first_range + i];

			listed |= range->kind == RANGE_SET
					  ? value == 0 || value == 2
					  : range->low <= value && value <= range->high;
		}
		if (listed == term->negated ||
		    (term->field == FIELD_DST_PORT && packet->header.context[FIELD_PORTLESS]))
			return false;
	}
	return true;
}

/* Returns the rule that decides, and marks each one whose conditions the packet meets. */
static uint32_t walk(const struct policy *policy, uint32_t chain, const struct packet *packet,
		     bool *met)
{
	for (uint32_t i = 0; i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		if (rule->chain != chain || !matches(policy, rule, packet))
			continue;
		met[i] = true;
		if (rule->verb == VERB_CONTINUE || (rule->operation_count && packet->limit_spent))
			continue;
		if (rule->verb == VERB_DROP || rule->verb == VERB_FORWARD)
			return i;

		uint32_t decided = rule->verb == VERB_RETURN
					   ? UNDECIDED
					   : walk(policy, rule->target, packet, met);

		if (decided != UNDECIDED || rule->verb != VERB_JUMP)
			return decided;
	}
	return UNDECIDED;
}

static uint32_t decide(const struct policy *policy, const struct packet *packet)
{
	bool met[LINES];

	return walk(policy, policy->entry, packet, met);
}

static unsigned action(const struct policy *policy, uint32_t rule)
{
	return rule == UNDECIDED ? policy->default_action[FAMILY_IPV4]
				 : policy->rules.items[rule].verb;
}

static uint32_t decider(const struct difference *difference, enum version version)
{
	uint32_t rule = difference->verdicts[version].rule;

	return action(difference->policies[version], rule) > VERB_FORWARD ? UNDECIDED : rule;
}

struct listing {
	uint32_t rules[GRID][VERSIONS];
	bool listed[GRID];
	unsigned changes;
};

static bool note_change(void *user, const struct difference *difference)
{
	struct listing *listing = user;
	struct packet example = {.limit_spent = difference->space->axes > PACKET_AXES &&
						difference->example[PACKET_AXES]};

	listing->changes++;
	if (difference->space->family != FAMILY_IPV4)
		return true;
	difference_example(difference, &example.header);
	assert_true(region_holds(difference->space, difference->region, difference->example));
	assert_int_not_equal(difference->verdicts[OLD].action, difference->verdicts[NEW].action);
	for (enum version i = 0; i < VERSIONS; i++)
		assert_int_equal(decide(difference->policies[i], &example), decider(difference, i));
	for (unsigned i = 0; i < GRID; i++) {
		struct packet packet = grid_packet(i);
		field_value point[MAX_AXES] = {[PACKET_AXES] = packet.limit_spent};

		for (unsigned axis = 0; axis < PACKET_AXES; axis++)
			point[axis] = header_get(&packet.header, axis);
		if (!region_holds(difference->space, difference->region, point))
			continue;
		for (enum version j = 0; j < VERSIONS; j++)
			if (!difference->earlier[j].count)
				assert_int_equal(listing->rules[i][j], decider(difference, j));
		listing->listed[i] |= listing->rules[i][OLD] == decider(difference, OLD) &&
				      listing->rules[i][NEW] == decider(difference, NEW);
	}
	return true;
}

static unsigned assert_exact_diff(const struct policy *old, const struct policy *new)
{
	struct listing listing = {0};
	struct error error = {0};

	for (unsigned i = 0; i < GRID; i++) {
		struct packet packet = grid_packet(i);

		listing.rules[i][OLD] = decide(old, &packet);
		listing.rules[i][NEW] = decide(new, &packet);
	}
	assert_true(compare_policies(old, new, 0, note_change, &listing, &error));
	for (unsigned i = 0; i < GRID; i++)
		assert_int_equal(listing.listed[i], action(old, listing.rules[i][OLD]) !=
							    action(new, listing.rules[i][NEW]));
	return listing.changes;
}

TEST(diff_lists_exactly_what_changes)
{
	unsigned equal = 0;

	for (unsigned round = 0, seed = 1; round < ROUNDS; round++) {
		struct draft before = draw_draft(round % 2, &seed), after = before;
		int line = rand_r(&seed) % LINES, neighbour = line ^ 1;

		if (round % 5 == 0) {
			after = draw_draft(round % 2, &seed);
		} else if (round % 5 == 1) {
			strcpy(after.lines[line], before.lines[neighbour]);
			strcpy(after.lines[neighbour], before.lines[line]);
		} else {
			draw_rule(&after, line, round % 2, &seed);
		}

		struct policy *old = load_draft(&before), *new = load_draft(&after);

		equal += !assert_exact_diff(old, new);
		policy_free(old);
		policy_free(new);
	}
	assert_in_range(equal, ROUNDS / 10, ROUNDS * 9 / 10);
}

TEST(convert_keeps_every_verdict)
{
	for (unsigned round = 0, seed = 2; round < ROUNDS / 4; round++) {
		struct draft draft = draw_draft(true, &seed);
		struct policy *source = load_draft(&draft);
		struct error error = {0};
		char *text;
		size_t size;
		FILE *out = open_memstream(&text, &size);

		assert_true(convert_policy(out, source, &error));
		fclose(out);

		struct policy *converted = load_text(text, size);

		assert_int_equal(assert_exact_diff(source, converted), 0);
		policy_free(source);
		policy_free(converted);
	}
}

/* With limits it need only be sound, since each limit may then go its own way. */
TEST(check_finds_exactly_the_dead_rules)
{
	unsigned dead = 0;

	for (unsigned round = 0, seed = 3; round < ROUNDS; round++) {
		struct draft draft = draw_draft(round % 4 == 0, &seed);
		struct policy *policy = load_draft(&draft);
		struct error error = {0};
		struct rule_fate *fates = find_dead_rules(policy, 0, &error);
		bool met[LINES] = {0}, entered[CHAINS] = {true};

		assert_non_null(fates);
		for (unsigned i = 0; i < GRID; i++) {
			struct packet packet = grid_packet(i);

			walk(policy, policy->entry, &packet, met);
		}
		for (uint32_t i = 0; i < LINES; i++) {
			const struct rule *rule = &policy->rules.items[i];

			if (met[i] && (rule->verb == VERB_JUMP || rule->verb == VERB_GOTO))
				entered[rule->target] = true;
			if (met[i] || !policy->operations.count)
				assert_int_equal(fates[i].fate == FATE_FINE,
						 met[i] || !entered[rule->chain]);
			assert_true(fates[i].fate != FATE_HIDDEN || fates[i].hidden_by.count);
			dead += fates[i].fate == FATE_HIDDEN;
		}
		free(fates);
		policy_free(policy);
	}
	assert_true(dead > ROUNDS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(diff_lists_exactly_what_changes),
		cmocka_unit_test(convert_keeps_every_verdict),
		cmocka_unit_test(check_finds_exactly_the_dead_rules),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
