/*
 * No way of writing rules may make a packet's cost grow with their number. The cost here is exact:
 * the lookups that a packet takes, and the 64-byte lines that those read.
 */
#include <stdlib.h>
#include <string.h>

#include "random_rules.h"
#include "unit.h"

enum {
	FEW = 100,
	MANY = 10000,
	PACKETS = 512,
};

struct cost {
	double lookups, lines;
};

static struct cost spent;

static void counting_lookup(const void *table, const struct weir_key *keys, uint32_t *matches,
			    unsigned count)
{
	weir_lookup(table, keys, matches, count);
	spent.lookups += count;
	for (unsigned i = 0; i < count; i++)
		spent.lines += (double)weir_table_lines(table, &keys[i]);
}

static void release(void *table)
{
	weir_table_free(table);
}

static struct weir_table *build_counting(const struct weir_box *boxes, size_t count,
					 const struct weir_options *options,
					 struct weir_error *error)
{
	struct weir_table *table = weir_build(boxes, count, options, error);

	assert_non_null(table);
	return weir_table_custom(&(struct weir_custom){"counting", .state = table,
						       .lookup = counting_lookup,
						       .release = release},
				 error);
}

/* Customer i has 10.x.y.0/24, talks to 172.x.y.0/24, and uses one port, VLAN, MAC address and mark.
 */
#define NET(i) (i) / 256, (i) % 256
#define PORT(i) (1000 + (i) % 5000)

typedef void shape(FILE *out, unsigned count);

static void write_set(FILE *out, const char *name, unsigned i, unsigned first_byte, unsigned size)
{
	fprintf(out, "set %s%u {", name, i);
	for (unsigned host = 0; host < size; host++)
		fprintf(out, " %u.%u.%u.%u", first_byte, NET(i), 1 + 2 * host);
	fputs(" }\n", out);
}

static void pairs_of_sets(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		write_set(out, "s", i, 10, 10);
		write_set(out, "d", i, 172, 10);
		fprintf(out, "forward proto tcp from @s%u to @d%u port %u\n", i, i, PORT(i));
	}
}

static void sets_among_prefixes(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		write_set(out, "s", i, 10, 4);
		write_set(out, "d", i, 172, 4);
		fprintf(out, "drop from 10.%u.%u.2 port 7 to 172.%u.%u.2 port 7\n", NET(i), NET(i));
		fprintf(out, "forward from @s%u to @d%u\n", i, i);
	}
}

static void sets_but_a_block_list(FILE *out, unsigned count)
{
	write_set(out, "blocked", 0, 10, 100);
	for (unsigned i = 0; i < count; i++) {
		write_set(out, "s", i, 10, 4);
		fprintf(out, "forward from @s%u from not @blocked0 to any port %u\n", i, PORT(i));
	}
}

static void limits_below_a_log(FILE *out, unsigned count)
{
	fputs("continue ipv4 limit 10/s log\n", out);
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "forward from 10.%u.%u.0/24 limit 100/s\ndrop from 10.%u.%u.0/24\n",
			NET(i), NET(i));
}

static void returns_above_drops(FILE *out, unsigned count)
{
	fputs("jump guard ipv4\nforward\nchain guard {\n", out);
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "return from 10.%u.%u.0/24\n", NET(2 * i));
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "drop to 172.%u.%u.0/24\n", NET(i));
	fputs("}\n", out);
}

static void a_chain_for_each(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out,
			"jump c%u from 10.%u.%u.0/24\nchain c%u {\nreturn to any port %u\ndrop\n}\n",
			i, NET(i), i, PORT(i));
	fputs("forward\n", out);
}

static void one_chain_for_all(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "jump shared from 10.%u.%u.0/24\n", NET(i));
	fputs("chain shared {\n", out);
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "forward to 172.%u.%u.0/24\n", NET(i));
	fputs("}\n", out);
}

static void accounting(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "continue from 10.%u.%u.0/24\ncontinue to 172.%u.%u.0/24\n", NET(i),
			NET(i));
	fputs("forward\n", out);
}

static void every_context(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out,
			"forward ipv4 mac 0000.0000.%04x vlan %u mark %u length %u state new\n", i,
			i % 4096, i, PORT(i));
}

static void context_beside_addresses(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out,
			"forward from 10.%u.%u.0/24 port 4000 to 172.%u.%u.0/24 port %u mac 0000.0000.%04x vlan %u mark %u\n",
			NET(i), NET(i), PORT(i), i, i % 4096, i);
}

static void marks_set_and_tested(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "continue from 10.%u.%u.0/24 set-mark %u\n", NET(i), i + 1);
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "forward ipv4 mark %u to any port %u\n", i + 1, PORT(i));
}

static void negations(FILE *out, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "drop from 10.%u.%u.0/24 to not 172.%u.%u.0/24 port not %u\n", NET(i),
			NET(i), PORT(i));
}

static void two_base_chains(FILE *out, unsigned count)
{
	fputs("hook forward first priority -1 default drop\nchain first {\n", out);
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "forward from 10.%u.%u.0/24\n", NET(i));
	fputs("}\n", out);
	for (unsigned i = 0; i < count; i++)
		fprintf(out, "forward to 172.%u.%u.0/24\n", NET(i));
}

/* Limits are spent, so that a packet goes as far as it can. */
static enum outcome operate(void *user, unsigned packet, struct verdict rule)
{
	void **parts = user;
	const struct policy *policy = parts[0];
	const struct operation *operation =
		rule_operations(policy, &policy->rules.items[rule.rule]);

	if (operation->kind != OPERATION_SET)
		return OUTCOME_FAILS;
	((struct burst *)parts[1])->context[FIELD_MARK][packet] = operation->assign.value;
	return OUTCOME_PASSES;
}

static struct cost cost_of(shape *write, unsigned count)
{
	static struct burst burst;
	struct ruleset_options options = {
		.flatten = {port_names, PORT_COUNT, .bound = true},
		.matcher = {{.engine = "forest", .threads = 1, .max_memory = 1 << 30},
			    .build = build_counting},
		.samples = 64};
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	write(out, count);
	fclose(out);
	struct ruleset *ruleset = compile_text(text, &options);
	void *parts[] = {ruleset->policy, &burst};

	spent = (struct cost){0};
	for (unsigned packet = 0; packet < PACKETS; packet++) {
		unsigned i = packet * 7919 % count;
		struct header header = {
			FAMILY_IPV4,
			{10 << 24 | i << 8 | 1, 172U << 24 | i << 8 | 1, 4000, PORT(i), 6},
			{[FIELD_SRC_MAC] = i,
			 [FIELD_VLAN] = i % 4096,
			 [FIELD_MARK] = i,
			 [FIELD_LENGTH] = PORT(i)}};

		burst.count = 0;
		burst_add_header(&burst, &header);
		matcher_classify(ruleset->matcher, HOOK_FORWARD, &burst, 1,
				 &(struct matcher_calls){operate, .user = parts}, burst.verdicts);
	}
	ruleset_free(ruleset);
	free(text);
	return (struct cost){spent.lookups / PACKETS, spent.lines / PACKETS};
}

#define SHAPE(name)         \
	{                   \
#name, name \
	}

TEST(a_hundred_times_the_rules_cost_a_packet_little_more)
{
	/* clang-format off */
	static const struct {
		const char *name;
		shape *write;
	} shapes[] = {
		SHAPE(pairs_of_sets), SHAPE(sets_among_prefixes), SHAPE(sets_but_a_block_list),
		SHAPE(limits_below_a_log), SHAPE(returns_above_drops), SHAPE(a_chain_for_each),
		SHAPE(one_chain_for_all), SHAPE(accounting), SHAPE(every_context),
		SHAPE(context_beside_addresses), SHAPE(marks_set_and_tested), SHAPE(negations),
		SHAPE(two_base_chains),
	};
	/* clang-format on */
	unsigned cliffs = 0;

	for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
		struct cost few = cost_of(shapes[i].write, FEW),
			    many = cost_of(shapes[i].write, MANY);

		print_message("%-26s lookups %.1f to %.1f, lines %.1f to %.1f\n", shapes[i].name,
			      few.lookups, many.lookups, few.lines, many.lines);
		assert_true(few.lookups >= 1);
		cliffs += many.lookups > few.lookups + 1 ||
			  many.lines / many.lookups > 2.5 * few.lines / few.lookups;
	}
	assert_int_equal(cliffs, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_hundred_times_the_rules_cost_a_packet_little_more),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
