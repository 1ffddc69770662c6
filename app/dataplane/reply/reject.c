/* The operator of `reject`. */
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "dataplane/operations.h"
#include "dataplane/route/routing.h"
#include "dataplane/worker.h"

/* RFC 4443 has two codes that the C library does not name. */
enum {
	ICMP6_POLICY_FAIL = 5,
	ICMP6_REJECT_ROUTE = 6,
};

/* An answer that a family lacks becomes the nearest that it has. */
static const uint8_t codes[][FAMILY_COUNT] = {
	[REJECT_FITTING] = {ICMP_PORT_UNREACH, ICMP6_DST_UNREACH_NOPORT},
	[REJECT_NET_UNREACHABLE] = {ICMP_NET_UNREACH, ICMP6_DST_UNREACH_NOROUTE},
	[REJECT_HOST_UNREACHABLE] = {ICMP_HOST_UNREACH, ICMP6_DST_UNREACH_ADDR},
	[REJECT_PROTO_UNREACHABLE] = {ICMP_PROT_UNREACH, ICMP6_DST_UNREACH_NOPORT},
	[REJECT_PORT_UNREACHABLE] = {ICMP_PORT_UNREACH, ICMP6_DST_UNREACH_NOPORT},
	[REJECT_NET_PROHIBITED] = {ICMP_NET_ANO, ICMP6_DST_UNREACH_ADMIN},
	[REJECT_HOST_PROHIBITED] = {ICMP_HOST_ANO, ICMP6_DST_UNREACH_ADMIN},
	[REJECT_ADMIN_PROHIBITED] = {ICMP_PKT_FILTERED, ICMP6_DST_UNREACH_ADMIN},
	[REJECT_POLICY_FAIL] = {ICMP_PKT_FILTERED, ICMP6_POLICY_FAIL},
	[REJECT_ROUTE] = {ICMP_PKT_FILTERED, ICMP6_REJECT_ROUTE},
};

static enum outcome run(struct inspector *inspector, struct burst *burst, unsigned packet,
			const struct operation *operation, void *state)
{
	struct worker *worker = inspector->worker;
	struct original original;

	(void)state;
	if (!worker || !original_of_packet(burst, packet, &original) ||
	    !original_is_intact(&original))
		return OUTCOME_PASSES;
	uint8_t source[16];
	struct icmp_error error = {.type = original.family == FAMILY_IPV6 ? ICMP6_DST_UNREACH
									  : ICMP_DEST_UNREACH,
				   .code = codes[operation->answer][original.family]};
	bool resets = operation->answer == REJECT_RESET ||
		      (operation->answer == REJECT_FITTING && original.proto == IPPROTO_TCP);

	if (worker->routing && !resets &&
	    route_answer_source(worker, burst->handles[packet], burst->in, source))
		error.source = source;
	reply_send(worker, burst->in,
		   resets ? reply_reset(worker, burst->handles[packet])
			  : reply_error(worker, burst->handles[packet], &error));
	return OUTCOME_PASSES;
}

const struct operator_row reject_operator = {.run = run};
