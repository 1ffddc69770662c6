/*
 * A random sample of one worker's latest packets, from which `weir ctl top` finds the heaviest
 * senders. The worker skips a random number of packets, notes one, and skips again. It sets the
 * mean skip so that its notes a second stay about the same under any load, and each note says how
 * many packets it stands for. Nothing is kept by key, so forged keys have nothing to fill.
 */
#pragma once

#include "packet/ip.h"

enum sample_kind {
	SAMPLE_FORWARDED,
	SAMPLE_DROPPED,
	SAMPLE_KINDS,
};

#define SAMPLER_NOTES 4096

struct sample {
	/* As burst_wide_key() gives it. */
	struct weir_address6 src, dst;
	uint64_t time;
	uint32_t weight;
	uint16_t length, src_port, dst_port;
	uint8_t proto, family;
};

#define SAMPLE_WORDS (sizeof(struct sample) / sizeof(uint64_t))

struct sampler {
	uint64_t skip, period_end;
	uint64_t random;
	/* In this period: the packets that the notes stand for, and the notes. */
	uint64_t packets;
	uint32_t taken, quota, stride;
	/* The worker stores it with release after each note. */
	uint64_t written;
	uint64_t (*notes)[SAMPLE_WORDS];
};

/* Workers share the notes a second among them. Returns false if memory runs out. */
bool samplers_open(struct sampler samplers[SAMPLE_KINDS], unsigned worker_count);
void samplers_close(struct sampler samplers[SAMPLE_KINDS]);
void sampler_take(struct sampler *sampler, const struct burst *burst, packet_set packets);

static inline void sampler_offer(struct sampler *sampler, const struct burst *burst,
				 packet_set packets)
{
	unsigned count = __builtin_popcountll(packets);

	if (__builtin_expect(sampler->skip >= count && burst->now < sampler->period_end, 1))
		sampler->skip -= count;
	else if (count)
		sampler_take(sampler, burst, packets);
}

/* The span has its verdicts. The caller already knows of some that forward and some that drop. */
static inline void samplers_offer(struct sampler samplers[SAMPLE_KINDS], const struct burst *burst,
				  packet_set span, packet_set forwarded, packet_set dropped)
{
	span &= burst->ipv4 | burst->ipv6;
	FOR_EACH_PACKET(packet, span & ~forwarded & ~dropped)
		dropped |= (packet_set)(burst->verdicts[packet].action == ACTION_DROP) << packet;
	sampler_offer(&samplers[SAMPLE_FORWARDED], burst, span & ~dropped);
	sampler_offer(&samplers[SAMPLE_DROPPED], burst, span & dropped);
}

/* For any thread. Copies up to SAMPLER_NOTES notes that are later than `since`, newest first. */
unsigned sampler_read(const struct sampler *sampler, uint64_t since, struct sample *samples);
