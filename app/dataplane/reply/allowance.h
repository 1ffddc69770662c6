/*
 * How much Weir may send in answer, so that forged packets cannot aim it at a third party. All
 * workers share one allowance. Each kind of answer has a total, and each receiver a part of that.
 */
#pragma once

#include "base/hash.h"
#include "dataplane/meter/pace.h"
#include "dataplane/reply/frames.h"

/* Apart, so that a flood of one kind leaves the others alone. */
enum answer_kind {
	ANSWER_RESET,
	ANSWER_ERROR,
	ANSWER_TOO_BIG,
	ANSWER_KINDS,
};

enum {
	ANSWERS_PER_SECOND = 1000,
	ANSWERS_PER_RECEIVER = 250,
	/* Receivers whose hashes collide share a part. */
	RECEIVER_BUCKETS = 1024,
};

struct allowance {
	struct pace total, part;
	struct hash_seed seed;
	uint64_t totals[ANSWER_KINDS], parts[ANSWER_KINDS][RECEIVER_BUCKETS];
};

void allowance_init(struct allowance *allowance);
/* `now` is in nanoseconds. */
bool allowance_take(struct allowance *allowance, enum answer_kind kind,
		    const struct original *original, uint64_t now);
