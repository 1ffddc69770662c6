/*
 * The rule formats. The parts of an input are the rule file, the files "a" and "b" for it to name,
 * and a packet as `weir explain` takes it. Words on a first line that starts with "#!" set options.
 *
 * What loads is compiled and verified, compared with a walk through its chains, and converted to
 * native rules, which must load and decide alike.
 */
#include <stdlib.h>
#include <string.h>

#include "fuzz.h"
#include "headers.h"
#include "rules/analysis/convert.h"

enum {
	/* One address mask can stand for a million ranges, which take seconds to compile. */
	MOST_RANGES = 4096
};

static struct load_options read_options(const char *format, struct bytes rules)
{
	char line[64] = "";

	if (rules.size > 2 && memcmp(rules.start, "#!", 2) == 0)
		memcpy(line, rules.start, rules.size < sizeof line ? rules.size : sizeof line - 1);
	line[strcspn(line, "\n")] = 0;
	return (struct load_options){
		.format = strstr(line, "detect") ? NULL : format,
		.default_action = strstr(line, "default") ? CHOICE_FORWARD : CHOICE_UNSET,
		.match_action = strstr(line, "match") ? CHOICE_FORWARD : CHOICE_UNSET,
		.chain = strstr(line, "chain") ? "INPUT" : NULL,
		.acl = strstr(line, "acl") ? "101,six" : NULL,
		.ipset = strstr(line, "ipset") ? "a" : NULL,
		.strict = strstr(line, "strict"),
	};
}

static void ignore_warning(void *user, const char *message)
{
	(void)user;
	REQUIRE(*message, "a warning is empty");
}

static struct policy *convert_and_load(const struct policy *policy)
{
	const struct load_options options = {.format = "native", .strict = true};
	struct error error = {0};
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	REQUIRE(out && convert_policy(out, policy, &error) && !fclose(out), "%s",
		error_text(&error));
	struct policy *converted = policy_load_bytes("converted", text, size, &options, &error);

	REQUIRE(converted, "%s\n%s", error_text(&error), text);
	free(text);
	return converted;
}

static void compare_verdicts(const struct ruleset *ruleset, const struct policy *converted)
{
	const struct policy *policy = ruleset->policy;
	unsigned seed = 1;

	for (unsigned i = 0; i < HEADERS_PER_INPUT; i++) {
		struct named_header packet = draw_packet(policy, &seed);
		struct verdict walked = walk_packet(policy, &packet);
		uint32_t matched = classify_packet(ruleset, ruleset->matcher, &packet).rule;

		/* The walk does not know the strict meaning of an unsupported match. */
		REQUIRE(matched == walked.rule || policy->has_unsupported, "%s: rule %d, not %d",
			describe_packet(&packet), (int)matched, (int)walked.rule);
		REQUIRE(walk_packet(converted, &packet).action == walked.action, "%s",
			describe_packet(&packet));
	}
}

static void check_policy(struct policy *policy)
{
	struct ruleset *ruleset = compile_policy(policy);

	if (!ruleset)
		return;
	struct policy *converted = convert_and_load(policy);

	compare_verdicts(ruleset, converted);
	policy_free(converted);
	ruleset_free(ruleset);
}

static void check_packet_text(struct bytes part)
{
	char *text = strndup((const char *)part.start, part.size);
	struct named_header packet;
	struct error error = {0};

	REQUIRE(text, "%m");
	text[strcspn(text, "\n")] = 0;
	if (parse_header(text, &packet, &error))
		describe_packet(&packet);
	else
		require_cause(&error);
	free(text);
}

static void fuzz_format(const char *format, struct bytes input)
{
	struct bytes rules = take_part(&input);
	struct load_options options = read_options(format, rules);
	struct error error = {0};

	write_file("rules", rules);
	write_file("a", take_part(&input));
	write_file("b", take_part(&input));
	if (input.size)
		check_packet_text(input);
	struct policy *policy = policy_load("rules", &options, &error);

	if (!policy) {
		require_cause(&error);
		return;
	}
	for (enum warning_kind kind = 0; kind < WARNING_KINDS; kind++)
		policy_report_warnings(policy, kind, ignore_warning, NULL);
	if (policy->ranges.count <= MOST_RANGES)
		check_policy(policy);
	policy_free(policy);
}

void fuzz_native(struct bytes input)
{
	fuzz_format("native", input);
}

void fuzz_classbench(struct bytes input)
{
	fuzz_format("classbench", input);
}

void fuzz_iptables(struct bytes input)
{
	fuzz_format("iptables", input);
}

void fuzz_nftables(struct bytes input)
{
	fuzz_format("nftables", input);
}

void fuzz_cisco(struct bytes input)
{
	fuzz_format("cisco", input);
}
