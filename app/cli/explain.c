/* weir explain: one packet's verdict, and its path through the chains. */
#include <stdlib.h>
#include <string.h>

#include "cli/commands.h"
#include "cli/rule_options.h"
#include "rules/formats/values.h"
#include "rules/model/walk.h"

struct settings {
	const char *rules, *in;
};

static const struct cli_usage usage = {
	.command = "explain",
	.synopsis = "--rules FILE [OPTIONS] 'PROTO SRC[:PORT] > DST[:PORT] [DETAIL...]'",
	.description =
		"Shows one packet's verdict, and each line that it matches on the way.\n"
		"The details are: in PORT, out PORT, vlan N, state STATE, flags FLAGS, type TYPE,\n"
		"mac ADDRESS and fragment. Write an IPv6 address with a port as [2001:db8::1]:443.",
	.min_operands = 1,
	.max_operands = 32,
};

static const struct cli_option options[] = {
	{"rules", "FILE", "the rule file", cli_set_string, offsetof(struct settings, rules)},
	{"in", "PORT", "the port that the packet arrives on", cli_set_string,
	 offsetof(struct settings, in)},
	{0},
};

/*
 * The flat program has the last word, since it alone knows the strict meaning of unsupported
 * matches. The walk then takes such a rule just if the program's verdict came through it.
 */
struct story {
	const struct policy *policy;
	const struct named_header *packet;
	struct verdict verdict;
};

static struct verdict find_verdict(const struct program *program, const struct header *header)
{
	const struct step_list *list = &program->lists[header->family];

	for (size_t i = 0; i < list->count; i++) {
		const struct step *step = &list->steps[i];

		if (!program_step_matches(program, i, header))
			continue;
		if (step_decides(step, true))
			return step->verdict;
		if (step_skips(step, true))
			i = step->skip_to - 1;
	}
	return list->fallback;
}

static void print_place(const struct policy *policy, struct place place)
{
	print_escaped(stdout, policy_string(policy, place.file));
	printf(":%u", place.line);
}

static void print_line(const struct policy *policy, struct place place, unsigned depth)
{
	printf("%*s", 2 * (int)depth + 2, "");
	print_place(policy, place);
	fputs(": ", stdout);
	print_escaped(stdout, place.text ? skip_blanks(place.text) : "");
	putchar('\n');
}

/* Whether the packet can get from the start of a chain to the deciding rule. */
static bool leads_to_verdict(const struct story *story, uint32_t index)
{
	const struct policy *policy = story->policy;
	const struct rule *rule = &policy->rules.items[index];

	if (index == story->verdict.rule)
		return true;
	if (rule->verb != VERB_JUMP && rule->verb != VERB_GOTO)
		return false;
	const struct chain *chain = &policy->chains.items[rule->target];

	for (uint32_t i = 0; i < chain->member_count; i++) {
		uint32_t member = policy->members[chain->first_member + i];

		if (rule_matches(policy, &policy->rules.items[member], story->packet) &&
		    leads_to_verdict(story, member))
			return true;
	}
	return false;
}

static bool tell_rule(void *user, uint32_t index, unsigned depth)
{
	const struct story *story = user;
	const struct rule *rule = &story->policy->rules.items[index];
	bool decides = rule->verb <= VERB_QUEUE;
	bool applies = decides ? index == story->verdict.rule
			       : !rule->unsupported || leads_to_verdict(story, index);
	int indent = 2 * (int)depth + 4;

	print_line(story->policy, rule->place, depth);
	if (rule->unsupported) {
		printf("%*s(unsupported, and taken %s: ", indent, "",
		       applies ? "to match" : "not to match");
		print_escaped(stdout, policy_string(story->policy, rule->unsupported));
		puts(")");
	} else if (!applies) {
		printf("%*s(not final: an unsupported match above may lead elsewhere)\n", indent,
		       "");
	}
	if (applies && rule->limit != NO_LIMIT)
		printf("%*s(while within the limit; past it the packet goes on)\n", indent, "");
	return applies;
}

static void print_verdict(const struct story *story, const struct program *program)
{
	const struct policy *policy = story->policy;
	struct verdict verdict = story->verdict;

	fputs(verdict.action == ACTION_DROP	 ? "drop"
	      : verdict.action == ACTION_QUEUE	 ? "queue "
	      : verdict.action == ACTION_FORWARD ? "forward"
						 : "forward out ",
	      stdout);
	if (verdict.action == ACTION_QUEUE)
		print_escaped(stdout, policy->classes.items[verdict.target].name);
	if (verdict.action == ACTION_FORWARD_OUT)
		print_escaped(stdout, intern_get(&program->ports, verdict.target));
	putchar('\t');
	if (verdict.rule == RULE_DEFAULT)
		fputs("default", stdout);
	else
		print_place(policy, policy->rules.items[verdict.rule].place);
	putchar('\n');
}

static unsigned tested_fields(const struct policy *policy)
{
	unsigned fields = 0;

	for (size_t i = 0; i < policy->terms.count; i++)
		fields |= FIELD_BIT(policy->terms.items[i].field);
	return fields;
}

static bool explain(const struct policy *policy, struct named_header *packet,
		    struct flatten_options flatten, struct error *error)
{
	const char *ports[] = {packet->in, packet->out};
	struct story story = {.policy = policy, .packet = packet};
	struct program program;

	flatten.ports = ports;
	flatten.port_count = 2;
	flatten.fragments = packet->header.context.fragment;
	packet->header.context.out = strcmp(packet->in, packet->out) != 0;
	bool ok = policy_flatten(policy, &flatten, &program, error);

	if (ok) {
		story.verdict = find_verdict(&program, &packet->header);
		print_verdict(&story, &program);
		fputs("packet: ", stdout);
		print_header(stdout, &packet->header, &program.ports, tested_fields(policy));
		puts("\npath:");
		policy_walk(policy, packet, &(struct walk_hooks){tell_rule, &story});
	}
	if (ok && story.verdict.rule == RULE_DEFAULT) {
		if (policy->default_place.line)
			print_line(policy, policy->default_place, 0);
		else
			puts("  no rule decides, so the default does");
	}
	program_free(&program);
	return ok;
}

static void read_packet(const struct cli_words *words, const char *in, struct named_header *packet)
{
	struct error error = {0};
	char text[1024] = "";
	size_t length = 0;

	for (int i = 0; i < words->operand_count && length < sizeof text; i++)
		length += snprintf(text + length, sizeof text - length, "%s%s", i ? " " : "",
				   words->operands[i]);
	if (in && length < sizeof text)
		length += snprintf(text + length, sizeof text - length, " in %s", in);
	if (length >= sizeof text)
		cli_usage_error(&usage, "the packet's description is too long");
	if (!parse_header(text, packet, &error))
		exit(cli_report(&error));
}

int explain_command(int argc, char **argv)
{
	struct rule_settings rules = {0};
	struct settings settings = {0};
	const struct cli_group groups[] = {{options, &settings}, {rule_file_options, &rules}, {0}};
	struct named_header packet;
	struct error error = {0};
	struct cli_words words;

	cli_parse(&usage, groups, argc, argv, &words);
	if (!settings.rules)
		cli_usage_error(&usage, "--rules is required");
	read_packet(&words, settings.in, &packet);
	struct policy *policy = rule_settings_open(&rules, &error)
					? rule_settings_read(&rules, settings.rules, &error)
					: NULL;
	bool ok = policy && explain(policy, &packet, rules.options.flatten, &error);

	policy_free(policy);
	rule_settings_close(&rules);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}
