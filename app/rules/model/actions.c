/* The table of actions. */
#include "rules/model/actions.h"

#include <stddef.h>

#include "packet/bits.h"
#include "packet/names.h"

/* clang-format off */
const struct name hook_names[] = {
	NAME("early", HOOK_EARLY), NAME("tracked", HOOK_TRACKED), NAME("dnat", HOOK_DNAT),
	NAME("translated", HOOK_TRANSLATED), NAME("forward", HOOK_FORWARD), NAME("snat", HOOK_SNAT),
	NAME("late", HOOK_LATE), {0},
};

const struct name verb_names[] = {
	NAME("forward", VERB_FORWARD), NAME("drop", VERB_DROP), NAME("queue", VERB_QUEUE),
	NAME("jump", VERB_JUMP), NAME("goto", VERB_GOTO), NAME("return", VERB_RETURN),
	NAME("continue", VERB_CONTINUE), {0},
};

static const struct name recent_modes[] = {
	NAME("set", RECENT_SET), NAME("check", RECENT_CHECK), NAME("update", RECENT_UPDATE),
	NAME("remove", RECENT_REMOVE), {0},
};

static const struct name pick_modes[] = {
	NAME("random", PICK_RANDOM), NAME("next", PICK_NEXT), NAME("hash", PICK_HASH),
	NAME("symmetric", PICK_SYMMETRIC), {0},
};

static const struct name answers[] = {
	NAME("reset", REJECT_RESET), NAME("net-unreachable", REJECT_NET_UNREACHABLE),
	NAME("host-unreachable", REJECT_HOST_UNREACHABLE),
	NAME("proto-unreachable", REJECT_PROTO_UNREACHABLE),
	NAME("port-unreachable", REJECT_PORT_UNREACHABLE),
	NAME("net-prohibited", REJECT_NET_PROHIBITED), NAME("host-prohibited", REJECT_HOST_PROHIBITED),
	NAME("admin-prohibited", REJECT_ADMIN_PROHIBITED), NAME("policy-fail", REJECT_POLICY_FAIL),
	NAME("reject-route", REJECT_ROUTE), {0},
};

static const struct name helpers[] = {NAME("ftp", HELPER_FTP), NAME("tftp", HELPER_TFTP), {0}};

static const struct name tuple_ends[] = {
	NAME("original-src", TUPLE_ORIGINAL_SRC), NAME("original-dst", TUPLE_ORIGINAL_DST),
	NAME("reply-src", TUPLE_REPLY_SRC), NAME("reply-dst", TUPLE_REPLY_DST),
	NAME("protocol", TUPLE_PROTOCOL), {0},
};

static const struct name bits_bases[] = {
	NAME("network", BITS_NETWORK), NAME("transport", BITS_TRANSPORT), NAME("tag", BITS_TAG),
	NAME("src", BITS_SRC), NAME("dst", BITS_DST), {0},
};

static const struct name route_mss[] = {NAME("route", 0), {0}};

#define ARGUMENT(keyword, form, member, ...) \
	{keyword, ARGUMENT_##form, offsetof(struct operation, member), __VA_ARGS__}
#define NUMBER(keyword, member, max) ARGUMENT(keyword, NUMBER, member, max)
#define KEYED \
	ARGUMENT("per", SELECTOR, per), ARGUMENT("shared", STRING, name), \
	NUMBER("size", size, MAX_DYNAMIC_ENTRIES), ARGUMENT("timeout", TIME, timeout)
#define NAT_OPTIONS \
	ARGUMENT("as", POOL, nat.pool), ARGUMENT("random", SWITCH, nat.random), \
	ARGUMENT("persistent", SWITCH, nat.persistent), ARGUMENT("netmap", SWITCH, nat.netmap), \
	ARGUMENT("log-mapping", SWITCH, nat.logged)

#define COUNTING (TRAIT_OPTION | TRAIT_TEST | TRAIT_ORDERED)
#define ON_FLOW (TRAIT_OPTION | TRAIT_NEEDS_FLOWS)
#define NAT (TRAIT_LEADS | TRAIT_ENDS_HOOK | TRAIT_NEEDS_FLOWS | TRAIT_NEEDS_ROUTER)
#define TRACKED_HOOKS (~HOOK_BIT(HOOK_EARLY))

const struct action_row action_rows[OPERATION_KINDS] = {
	[OPERATION_LIMIT] = {"limit", COUNTING, .arguments = {ARGUMENT(NULL, RATE, rate), KEYED}},
	[OPERATION_OVER] = {"over", COUNTING | TRAIT_FAILS_AT_FIRST,
		.arguments = {ARGUMENT(NULL, RATE, rate), KEYED}},
	[OPERATION_CONNECTIONS] = {"connections over",
		COUNTING | TRAIT_FAILS_AT_FIRST | TRAIT_NEEDS_FLOWS,
		.arguments = {NUMBER(NULL, flows, UINT32_MAX), KEYED}},
	[OPERATION_QUOTA] = {"quota", COUNTING, .arguments = {ARGUMENT(NULL, BYTES, bytes), KEYED}},
	[OPERATION_RECENT] = {"recent", COUNTING | TRAIT_FAILS_AT_FIRST,
		.arguments = {ARGUMENT(NULL, STRING, name),
			      ARGUMENT(NULL, NAME, recent.mode, 0, recent_modes),
			      ARGUMENT("within", TIME, recent.seconds), NUMBER("hits", recent.hits, 65535),
			      ARGUMENT("per", SELECTOR, per), NUMBER("size", size, MAX_DYNAMIC_ENTRIES)}},
	[OPERATION_MEMBER] = {"member", COUNTING | TRAIT_FAILS_AT_FIRST,
		.arguments = {ARGUMENT(NULL, SELECTOR, per), ARGUMENT(NULL, SET, set)}},
	[OPERATION_TUPLE] = {"flow", ON_FLOW | TRAIT_TEST,
		.arguments = {ARGUMENT(NULL, NAME, tuple.end, 0, tuple_ends),
			      ARGUMENT(NULL, POOL, tuple.range)}},
	[OPERATION_LISTED] = {"listed", TRAIT_OPTION | TRAIT_TEST | TRAIT_FAILS_AT_FIRST,
		.arguments = {ARGUMENT(NULL, SELECTOR, per), ARGUMENT(NULL, SET, set)}},
	[OPERATION_BITS] = {"bits", TRAIT_OPTION | TRAIT_TEST | TRAIT_FAILS_AT_FIRST,
		.arguments = {ARGUMENT(NULL, NAME, bits.base, 0, bits_bases),
			      NUMBER(NULL, bits.first, MAX_BIT_OFFSET), NUMBER(NULL, bits.count, 32),
			      NUMBER(NULL, bits.mask, UINT32_MAX), NUMBER(NULL, bits.low, UINT32_MAX),
			      NUMBER(NULL, bits.high, UINT32_MAX)}},
	[OPERATION_ADD] = {"add-", TRAIT_OPTION | TRAIT_ORDERED,
		.arguments = {ARGUMENT(NULL, SELECTOR, per), ARGUMENT(NULL, SET, set),
			      ARGUMENT("timeout", TIME, timeout), ARGUMENT("once", SWITCH, keeps_time)}},
	[OPERATION_REMOVE] = {"remove-", TRAIT_OPTION | TRAIT_ORDERED,
		.arguments = {ARGUMENT(NULL, SELECTOR, per), ARGUMENT(NULL, SET, set)}},
	[OPERATION_SET] = {"set-", TRAIT_OPTION,
		.arguments = {ARGUMENT(NULL, ASSIGNMENT, assign),
			      NUMBER("left", assign.left, 31), NUMBER("right", assign.right, 31)}},
	[OPERATION_PICK] = {"pick", TRAIT_OPTION, .changes = FIELD_BIT(FIELD_PICK),
		.arguments = {ARGUMENT(NULL, NAME, pick.mode, 0, pick_modes),
			      NUMBER(NULL, pick.modulus, UINT32_MAX), ARGUMENT("of", SELECTOR, per),
			      NUMBER("offset", pick.offset, UINT32_MAX),
			      NUMBER("seed", pick.seed, UINT32_MAX)}},
	[OPERATION_NOTRACK] = {"notrack", TRAIT_LEADS | TRAIT_OPTION, HOOK_BIT(HOOK_EARLY),
		VERB_FORWARD, FIELD_BIT(FIELD_STATE)},
	[OPERATION_MAX_FLOWS] = {"max-flows", ON_FLOW | TRAIT_ORDERED, TRACKED_HOOKS,
		.arguments = {NUMBER(NULL, flows, UINT32_MAX)}},
	[OPERATION_HELPER] = {"helper", ON_FLOW, .arguments = {ARGUMENT(NULL, NAME, helper, 0, helpers)}},
	[OPERATION_CLAMP_MSS] = {"clamp-mss", TRAIT_OPTION, .changes = FIELD_BIT(FIELD_MSS),
		.arguments = {ARGUMENT(NULL, NUMBER, mss, UINT16_MAX, route_mss)}},
	[OPERATION_REJECT] = {"reject", TRAIT_LEADS, 0, VERB_DROP,
		.arguments = {ARGUMENT("with", NAME, answer, 0, answers)}},
	[OPERATION_SYNPROXY] = {"synproxy", TRAIT_LEADS | TRAIT_TEST | TRAIT_NEEDS_FLOWS,
		TRACKED_HOOKS, VERB_DROP,
		.arguments = {ARGUMENT("offer", SWITCH, proxy.as_given),
			      NUMBER("offer-mss", proxy.mss, UINT16_MAX),
			      NUMBER("window-scale", proxy.window_scale, 14),
			      ARGUMENT("sack", SWITCH, proxy.sack),
			      ARGUMENT("timestamps", SWITCH, proxy.timestamps)}},
	[OPERATION_DNAT] = {"dnat", NAT, HOOK_BIT(HOOK_DNAT), VERB_FORWARD, 0, {NAT_OPTIONS}},
	[OPERATION_REDIRECT] = {"redirect", NAT, HOOK_BIT(HOOK_DNAT), VERB_FORWARD, 0, {NAT_OPTIONS}},
	[OPERATION_SNAT] = {"snat", NAT, HOOK_BIT(HOOK_SNAT), VERB_FORWARD, 0, {NAT_OPTIONS}},
	[OPERATION_MASQUERADE] = {"masquerade", NAT, HOOK_BIT(HOOK_SNAT), VERB_FORWARD, 0,
		{NAT_OPTIONS}},
};
/* clang-format on */

field_set operation_needs(const struct operation *operation)
{
	field_set fields =
		operation_traits(operation) & TRAIT_NEEDS_FLOWS ? FIELD_BIT(FIELD_STATE) : 0;

	for (unsigned i = 0; i < operation->per.count; i++)
		fields |= FIELD_BIT(operation->per.fields[i]);
	if (operation->kind == OPERATION_SET)
		fields |= FIELD_BIT(operation->assign.field) | FIELD_BIT(operation->assign.source);
	if (operation->kind == OPERATION_PICK)
		fields |= FIELD_BIT(FIELD_PICK);
	return fields & -FIELD_BIT(KEY_FIELDS);
}

field_set operation_changes(const struct operation *operation)
{
	return operation->kind == OPERATION_SET ? FIELD_BIT(operation->assign.field)
						: action_rows[operation->kind].changes;
}

unsigned operation_hooks(const struct operation *operation)
{
	unsigned hooks = action_rows[operation->kind].hooks;

	if (operation_changes(operation) & FIELD_BIT(FIELD_ZONE))
		return HOOK_BIT(HOOK_EARLY);
	return hooks ? hooks : ~0U;
}

uint64_t operation_assign(const struct operation *operation, uint64_t old, uint64_t source)
{
	uint32_t copied = operation->assign.source ? source & operation->assign.source_mask : 0;

	return ((old & ~operation->assign.clear) ^ operation->assign.value ^
		copied << operation->assign.left >> operation->assign.right) &
	       field_rows[operation->assign.field].max;
}

bool operation_names_set(const struct operation *operation)
{
	const struct argument *arguments = action_rows[operation->kind].arguments;

	for (size_t i = 0; i < MAX_ARGUMENTS; i++)
		if (arguments[i].form == ARGUMENT_SET)
			return true;
	return false;
}
