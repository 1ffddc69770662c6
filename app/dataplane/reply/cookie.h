/*
 * SYN cookies: a sequence number that proves, when it comes back, that its receiver got a SYN-ACK,
 * and that says what the SYN offered.
 *
 * A cookie is SipHash of the addresses, the ports and the time, under a secret key. A client that
 * sends timestamps gets its options back in ours, which the hash covers. For any other client they
 * are rounded to one of 128 combinations, whose number is added to the cookie. A guess could hit
 * any of those, so only the ones that were lately given out are accepted.
 */
#pragma once

#include "dataplane/reply/frames.h"

enum {
	/* A cookie is good for the period in which it was made, and for the next. */
	COOKIE_PERIOD_SECONDS = 32,
	COOKIE_COMBINATIONS = 128,
};

/* All workers share it. */
struct cookie_jar {
	uint8_t key[16];
	/* For each combination, the last period in which it is good. */
	uint32_t good_until[COOKIE_COMBINATIONS];
};

struct cookie {
	/* For the SYN-ACK: its sequence number, and its timestamp. */
	uint32_t seq, stamp;
};

bool cookie_jar_init(struct cookie_jar *jar);
/* `offer` is what the SYN has of the options that the SYN-ACK will agree to. */
struct cookie cookie_make(struct cookie_jar *jar, const struct original *syn,
			  const struct tcp_options *offer, uint64_t now);
/*
 * Whether the ACK returns a cookie. If so, `syn` is the client's SYN again, as far as the cookie
 * tells, with the ACK's window and timestamp.
 */
bool cookie_check(const struct cookie_jar *jar, const struct original *ack, uint64_t now,
		  struct bare_segment *syn, struct cookie *cookie);
