/* What the rules decide for a packet. */
#pragma once

#include <stdint.h>

/* The `rule` of a packet that got the default. */
#define RULE_DEFAULT UINT32_MAX

enum action {
	ACTION_DROP,
	/* To the partner of the ingress port. */
	ACTION_FORWARD,
	/* To the port whose index is `target`. */
	ACTION_FORWARD_OUT,
	/* Through the class whose index is `target`, to the partner of the ingress port. */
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

/* A token bucket: `packets` per `seconds`, of which `burst` may come at once. */
struct limit {
	uint32_t packets, seconds, burst;
	uint32_t rule;
};

struct queue_class {
	const char *name;
	uint64_t bits_per_second;
	/* 0 is served first. */
	unsigned priority;
};
