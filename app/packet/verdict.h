/* What the rules decide for a packet. */
#pragma once

#include <stdint.h>

#include "packet/drop.h"

/* The `rule` of a packet that got the default. */
#define RULE_DEFAULT UINT32_MAX

enum action {
	ACTION_DROP,
	/* To the egress in FIELD_OUT: the partner of the ingress port, or where the route leads. */
	ACTION_FORWARD,
	/* To the port whose index is `target`. */
	ACTION_FORWARD_OUT,
	/* Through the class whose index is `target`, to the same egress. */
	ACTION_QUEUE,
};

enum verdict_flag {
	VERDICT_LOG = 1,
	/* The rule asks for later fragments by name, as iptables' -f does. */
	VERDICT_FRAGMENT_RULE = 2,
	/* For the matcher's own use. It never reaches a caller. */
	VERDICT_UNSETTLED = 0x80,
};

struct verdict {
	uint32_t rule;
	uint8_t action;
	uint8_t flags;
	uint16_t target;
};

/* The `rule` of a verdict that neither a rule nor the default gave. */
#define RULE_NONE (RULE_DEFAULT - 1)
/* Set in the flags of a drop whose `target` is an enum drop_reason. */
#define VERDICT_HAS_REASON 0x40
/* Set in the flags of ACTION_QUEUE when `target` is the class's account, and not its index. */
#define VERDICT_HAS_ACCOUNT 0x20

static inline struct verdict verdict_drop(enum drop_reason reason)
{
	return (struct verdict){RULE_NONE, ACTION_DROP, VERDICT_HAS_REASON, reason};
}

/* For a verdict that drops. */
static inline enum drop_reason verdict_reason(struct verdict verdict)
{
	if (verdict.flags & VERDICT_HAS_REASON)
		return verdict.target;
	return verdict.rule == RULE_DEFAULT ? DROP_DEFAULT : DROP_RULE;
}
