#include "headers.h"

#include <stdlib.h>
#include <string.h>

#include "fuzz.h"

const struct ruleset_options small_build = {
	.matcher.table = {.engine = "linear", .threads = 1, .max_memory = 16 << 20}};

const char changeable_rules[] = "set blocked { 198.51.100.0/24, 2001:db8:bad::/48 }\n"
				"class bulk rate 1mbit\n"
				"drop from @blocked name blocked\n"
				"forward state established name known\n"
				"forward proto tcp to 192.0.2.0/24 port 80,443 name web\n"
				"jump office from 10.0.0.0/8 name office\n"
				"queue bulk proto udp limit 10/s name bulk\n"
				"chain office {\n"
				"return to 10.9.0.0/16 name lab\n"
				"forward proto tcp log name inner\n"
				"}\n";

struct ruleset *compile_policy(struct policy *policy)
{
	struct error error = {0};
	struct ruleset *ruleset = ruleset_compile(policy_share(policy), &small_build, &error);

	if (!ruleset) {
		REQUIRE(!strstr(error_text(&error), "failed verification"), "%s", error.text);
		require_cause(&error);
	}
	return ruleset;
}

/* An end of the interval, or now and then the value just outside it. */
static field_value draw_edge(field_value low, field_value high, unsigned *seed)
{
	unsigned outside = rand_r(seed) % 8 == 0;

	return rand_r(seed) % 2 ? low - outside : high + outside;
}

static field_value draw_member(const struct address_set *set, enum family family, unsigned *seed)
{
	if (!set->count[family])
		return 0;
	size_t index = rand_r(seed) % set->count[family];

	return family == FAMILY_IPV4 ? draw_edge(set->ipv4[index].low, set->ipv4[index].high, seed)
				     : draw_edge(set->ipv6[index].low, set->ipv6[index].high, seed);
}

static void aim_at_range(const struct policy *policy, enum field field, const struct range *range,
			 struct named_header *packet, unsigned *seed)
{
	struct header *header = &packet->header;

	if (range->kind == RANGE_PORT_NAME) {
		const char *pattern = policy_string(policy, range->low);

		snprintf(field == FIELD_IN ? packet->in : packet->out, sizeof packet->in, "%.*s",
			 (int)strcspn(pattern, "+"), pattern);
		return;
	}
	field_value largest = field_max(field, header->family);
	field_value value = range->kind == RANGE_SET
				    ? draw_member(&policy->sets.items[range->low].addresses,
						  header->family, seed)
				    : draw_edge(range->low, range->high, seed);

	header_set(header, field, value < largest ? value : largest);
}

struct named_header draw_packet(const struct policy *policy, unsigned *seed)
{
	struct named_header packet = {.header.family = rand_r(seed) % FAMILY_COUNT};
	struct header *header = &packet.header;

	/* Aiming at several rules in turn lets a packet pass a jump and match behind it. */
	for (int round = 0; round < 3 && policy->rules.count; round++) {
		struct rule_terms rule;

		policy_terms(policy, &policy->rules.items[rand_r(seed) % policy->rules.count],
			     &rule);
		for (const struct term *term = rule.terms; term < rule.terms + rule.count; term++)
			if (term->range_count)
				aim_at_range(policy, term->field,
					     &rule.ranges[term->first_range +
							  rand_r(seed) % term->range_count],
					     &packet, seed);
	}
	header->context[FIELD_FRAGMENT] = 0;
	header->context[FIELD_PORTLESS] = !protocol_has_ports(header->key[FIELD_PROTO]);
	if (header->context[FIELD_PORTLESS])
		header->key[FIELD_SRC_PORT] = header->key[FIELD_DST_PORT] = 0;
	return packet;
}

static bool always(void *user, uint32_t rule, unsigned depth)
{
	(void)user;
	(void)rule;
	(void)depth;
	return true;
}

struct verdict walk_packet(const struct policy *policy, const struct named_header *packet)
{
	return policy_walk(policy, HOOK_FORWARD, packet, &(struct walk_hooks){.applies = always});
}

struct verdict classify_packet(const struct ruleset *ruleset, const struct matcher *matcher,
			       const struct named_header *packet)
{
	struct header header = packet->header;

	header.context[FIELD_IN] = ruleset_port(ruleset, packet->in);
	header.context[FIELD_OUT] = ruleset_port(ruleset, packet->out);
	return matcher_classify_one(matcher, HOOK_FORWARD, &header, NULL);
}

const char *describe_packet(const struct named_header *packet)
{
	static char text[512];
	FILE *out = fmemopen(text, sizeof text, "w");

	REQUIRE(out, "%m");
	print_header(out, &packet->header, NULL, ~(FIELD_BIT(FIELD_IN) | FIELD_BIT(FIELD_OUT)));
	fprintf(out, " in '%s' out '%s'", packet->in, packet->out);
	fclose(out);
	return text;
}
