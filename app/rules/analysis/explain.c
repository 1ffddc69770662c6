/*
 * The flat program has the last word, since it alone knows the strict meaning of unsupported
 * matches. A walk over the chains then tells the story, and takes such a rule just if the program's
 * verdict came through it.
 */
#include "rules/analysis/explain.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "packet/wire.h"
#include "rules/analysis/spell.h"
#include "rules/compile/course.h"
#include "rules/compile/ports.h"
#include "rules/formats/native/packet_text.h"
#include "rules/formats/values.h"
#include "rules/model/pool.h"
#include "rules/model/tuples.h"

struct story {
	FILE *out;
	const struct policy *policy;
	const struct program *program;
	const struct explain_world *world;
	enum hook hook;
	/* As the rules have changed it so far. */
	struct named_header packet;
	bool untracked;
	/* Of the hook in hand, and the forwards that only ended their own base chain. */
	struct verdict verdict;
	VECTOR(uint32_t) accepted;
	bool failed;
};

static bool test_passes(const struct story *story, const struct operation *operation)
{
	const struct header *header = &story->packet.header;
	const struct pool_range *range = &operation->tuple.range;
	enum field end = operation->tuple.end == TUPLE_ORIGINAL_SRC ||
					 operation->tuple.end == TUPLE_REPLY_DST
				 ? FIELD_SRC
				 : FIELD_DST;

	if (operation->kind == OPERATION_SYNPROXY)
		return header->key[FIELD_PROTO] == IPPROTO_TCP &&
		       (header->context[FIELD_TCP_FLAGS] &
			(FLAG_SYN | FLAG_ACK | FLAG_RST | FLAG_FIN)) == FLAG_SYN;
	if (operation->kind == OPERATION_TUPLE)
		return (!range->has_addresses ||
			(range->family == header->family && range->low <= header->key[end] &&
			 header->key[end] <= range->high)) &&
		       (!range->has_ports ||
			(range->low_port <= header->key[FIELD_SRC_PORT + end] &&
			 header->key[FIELD_SRC_PORT + end] <= range->high_port));
	if (operation->kind == OPERATION_LISTED)
		return tuples_hold(story->policy, operation, &story->packet);
	if (operation->kind == OPERATION_BITS)
		return bits_match_header(operation, header);
	if (story->world->passes)
		return story->world->passes(story->world->user, story->policy, operation, header);
	return operation_passes_at_first(story->policy, operation, header);
}

static void translate(struct story *story, const struct operation *operation)
{
	const struct explain_world *world = story->world;
	const struct pool_range *pool = &operation->nat.pool;
	struct header *header = &story->packet.header;
	enum field end = story->hook == HOOK_SNAT ? FIELD_SRC : FIELD_DST;
	field_value *address = &header->key[end], *port = &header->key[FIELD_SRC_PORT + end];

	header->context[FIELD_STATUS] |= end == FIELD_SRC ? STATUS_SNAT : STATUS_DNAT;
	if (pool->has_addresses)
		*address = pool_address(operation, header->key[FIELD_SRC], header->key[FIELD_DST]);
	else if ((operation->kind == OPERATION_MASQUERADE ||
		  operation->kind == OPERATION_REDIRECT) &&
		 world->own_address)
		world->own_address(world->user,
				   end == FIELD_SRC ? story->packet.out : story->packet.in,
				   header->family, address);
	if (pool->has_ports && !header->context[FIELD_PORTLESS] &&
	    (*port < pool->low_port || *port > pool->high_port))
		*port = pool->low_port;
}

/* Returns the test that fails, or NULL. */
static const struct operation *operate(struct story *story, const struct rule *rule)
{
	const struct operation *operation = rule_operations(story->policy, rule);
	struct header *header = &story->packet.header;

	for (size_t i = 0; i < rule->operation_count; i++, operation++) {
		if (operation_traits(operation) & TRAIT_TEST) {
			if (test_passes(story, operation) == operation->negated)
				return operation;
		} else if (operation_traits(operation) & TRAIT_ENDS_HOOK) {
			translate(story, operation);
		} else if (operation->kind == OPERATION_SET) {
			uint64_t *value = &header->context[operation->assign.field];

			*value = operation_assign(operation, *value,
						  header_get(header, operation->assign.source));
		} else if (operation->kind == OPERATION_PICK) {
			header->context[FIELD_PICK] = operation_pick(operation, header, 0);
		} else if (operation->kind == OPERATION_NOTRACK) {
			header->context[FIELD_STATE] = STATE_UNTRACKED;
			story->untracked = true;
		}
	}
	return NULL;
}

static bool take_step(void *user, const struct step *step)
{
	struct story *story = user;

	if (step->operates && operate(story, &story->policy->rules.items[step->verdict.rule]))
		return false;
	if (step->kind == STEP_LEAVE && step->verdict.action == ACTION_FORWARD)
		story->failed |= !vector_push(&story->accepted, step->verdict.rule);
	return true;
}

static struct verdict follow(struct story *story)
{
	struct guide guide = {&story->packet.header, .passes = take_step, .user = story};

	return program_follow(story->program,
			      &story->program->lists[story->hook][story->packet.header.family],
			      &guide)
		->verdict;
}

static void print_line(const struct story *story, struct place place, unsigned depth)
{
	fprintf(story->out, "%*s", 2 * (int)depth + 2, "");
	spell_place(story->out, story->policy, place);
	fputs(": ", story->out);
	print_escaped(story->out, place.text ? skip_blanks(place.text) : "");
	fputc('\n', story->out);
}

/* Whether the packet can get from a rule to one that the program let decide. */
static bool leads_to_verdict(const struct story *story, uint32_t index)
{
	const struct policy *policy = story->policy;
	const struct rule *rule = &policy->rules.items[index];

	for (size_t i = 0; i < story->accepted.count; i++)
		if (index == story->accepted.items[i])
			return true;
	if (index == story->verdict.rule || !rule_calls(rule))
		return index == story->verdict.rule;
	const struct chain *chain = &policy->chains.items[rule->target];

	for (uint32_t i = 0; i < chain->member_count; i++) {
		uint32_t member = policy->members[chain->first_member + i];

		if (rule_matches(policy, &policy->rules.items[member], &story->packet) &&
		    leads_to_verdict(story, member))
			return true;
	}
	return false;
}

static bool tell_rule(void *user, uint32_t index, unsigned depth)
{
	struct story *story = user;
	const struct rule *rule = &story->policy->rules.items[index];
	const struct operation *failed = rule->unsupported ? NULL : operate(story, rule);
	bool applies = !failed && ((rule->verb > VERB_QUEUE && !rule->unsupported) ||
				   leads_to_verdict(story, index));
	int indent = 2 * (int)depth + 4;
	FILE *out = story->out;

	print_line(story, rule->place, depth);
	if (rule->unsupported) {
		fprintf(out, "%*s(unsupported, and taken %s: ", indent, "",
			applies ? "to match" : "not to match");
		print_escaped(out, policy_string(story->policy, rule->unsupported));
		fputs(")\n", out);
	} else if (failed) {
		fprintf(out, "%*s(only once this holds: ", indent, "");
		spell_operation(out, story->policy, failed);
		fputs(")\n", out);
	} else if (!applies) {
		fprintf(out, "%*s(not final: an unsupported match above may lead elsewhere)\n",
			indent, "");
	}
	for (size_t i = 0; applies && i < rule->operation_count; i++)
		if (rule_operations(story->policy, rule)[i].kind == OPERATION_LIMIT)
			fprintf(out, "%*s(while within the limit; past it the packet goes on)\n",
				indent, "");
	return applies;
}

static void tell_default(void *user, const struct base_chain *base)
{
	const struct story *story = user;

	if (base->place.line)
		print_line(story, base->place, 0);
	else if (base->chain == story->policy->entry)
		fputs("  no rule decides, so the default does\n", story->out);
}

/* Says so if the default decides only because the packet came in on no port. */
static void hint_at_ingress(const struct story *story)
{
	const struct intern *ports = &story->program->ports;

	for (uint32_t port = 0; !*story->packet.in && port < ports->count; port++) {
		struct story other = *story;

		other.accepted = (__typeof__(other.accepted)){0};
		other.packet.header.context[FIELD_IN] = port;
		bool decided = follow(&other).rule != RULE_DEFAULT;

		free(other.accepted.items);
		if (decided) {
			fputs("  (the packet has no ingress port; with 'in ", story->out);
			print_escaped(story->out, intern_get(ports, port));
			fputs("' a rule decides it)\n", story->out);
			return;
		}
	}
}

static struct verdict tell_hook(struct story *story)
{
	struct named_header before = story->packet;

	story->accepted.count = 0;
	story->verdict = follow(story);
	struct named_header after = story->packet;

	story->packet = before;
	policy_walk(story->policy, story->hook, &story->packet,
		    &(struct walk_hooks){tell_rule, tell_default, story});
	story->packet = before;
	if (story->verdict.rule == RULE_DEFAULT && story->hook == HOOK_FORWARD)
		hint_at_ingress(story);
	story->packet = after;
	if (memcmp(before.header.key, after.header.key, sizeof after.header.key) != 0) {
		fputs("    (translated to ", story->out);
		print_header(story->out, &after.header, &story->program->ports, 0);
		fputs(")\n", story->out);
	}
	return story->verdict;
}

/* Returns a reason to drop the packet, or NULL. */
static const char *consult_router(struct story *story)
{
	const struct intern *ports = &story->program->ports;
	struct named_header *packet = &story->packet;
	const char *reason =
		story->world->route && (story->hook == HOOK_EARLY || story->hook == HOOK_FORWARD)
			? story->world->route(story->world->user, story->hook, packet)
			: NULL;

	packet->header.context[FIELD_IN] = ports_standing_for(ports, packet->in);
	packet->header.context[FIELD_OUT] = ports_standing_for(ports, packet->out);
	return reason;
}

static struct verdict tell_path(struct story *story, const char **reason)
{
	uint64_t *state = &story->packet.header.context[FIELD_STATE], tracked = *state;
	struct verdict verdict = {.rule = RULE_NONE, .action = ACTION_FORWARD};

	for (; story->hook < HOOK_COUNT && verdict.action != ACTION_DROP; story->hook++) {
		*state = story->untracked	     ? STATE_UNTRACKED
			 : story->hook == HOOK_EARLY ? STATE_INVALID
						     : tracked;
		*reason = consult_router(story);
		if (*reason)
			return (struct verdict){.rule = RULE_NONE,
						.action = strcmp(*reason, REASON_HOST) == 0
								  ? ACTION_FORWARD
								  : ACTION_DROP};
		if (HOOK_BIT(story->hook) & NAT_HOOKS && *state != STATE_NEW)
			continue;
		struct verdict own = tell_hook(story);

		if (story->hook == HOOK_FORWARD || own.action == ACTION_DROP)
			verdict = own;
	}
	return verdict;
}

static void print_verdict(FILE *out, const struct story *story, struct verdict verdict,
			  const char *reason)
{
	fputs(verdict.action == ACTION_DROP	 ? "drop"
	      : verdict.action == ACTION_QUEUE	 ? "queue "
	      : verdict.action == ACTION_FORWARD ? "forward"
						 : "forward out ",
	      out);
	if (verdict.action == ACTION_QUEUE)
		print_escaped(out, story->policy->classes.items[verdict.target].name);
	if (verdict.action == ACTION_FORWARD_OUT)
		print_escaped(out, intern_get(&story->program->ports, verdict.target));
	fputc('\t', out);
	if (verdict.rule >= RULE_NONE)
		fputs(reason ? reason : "default", out);
	else
		spell_place(out, story->policy, story->policy->rules.items[verdict.rule].place);
	fputc('\n', out);
}

bool explain_packet(FILE *out, const struct policy *policy, const struct named_header *packet,
		    struct flatten_options flatten, const struct explain_world *world,
		    struct error *error)
{
	static const struct explain_world empty_world;
	const char *ports[] = {packet->in, packet->out}, *reason = NULL;
	struct program program;
	struct story story = {NULL, policy, &program, world ? world : &empty_world,
			      .packet = *packet};
	struct header shown = packet->header;
	field_set tested = 0;
	char *path = NULL;
	size_t size;

	if (!flatten.bound) {
		flatten.ports = ports;
		flatten.port_count = 2;
	}
	flatten.fragments = packet->header.context[FIELD_FRAGMENT];
	bool ok = policy_flatten(policy, &flatten, &program, error) &&
		  ((story.out = open_memstream(&path, &size)) || fail_no_memory(error));

	if (ok) {
		struct verdict verdict = tell_path(&story, &reason);

		ok = (!fclose(story.out) && !story.failed) || fail_no_memory(error);
		for (size_t i = 0; i < policy->terms.count; i++)
			tested |= FIELD_BIT(policy->terms.items[i].field);
		shown.context[FIELD_IN] = story.packet.header.context[FIELD_IN];
		shown.context[FIELD_OUT] = story.packet.header.context[FIELD_OUT];
		print_verdict(out, &story, verdict, reason);
		fputs("packet: ", out);
		print_header(out, &shown, &program.ports, tested);
		fprintf(out, "\npath:\n%s", ok ? path : "");
	}
	free(path);
	free(story.accepted.items);
	program_free(&program);
	return ok;
}
