#include "dataplane/meter/sampler.h"

#include <bsd/stdlib.h>
#include <string.h>
#include <sys/param.h>

#define PERIOD (SECOND / 8)
/* Notes in a period: over all workers, and the least for one. */
#define QUOTA 256
#define LEAST_QUOTA 32
#define LONGEST_STRIDE (1U << 30)

_Static_assert(sizeof(struct sample) % sizeof(uint64_t) == 0, "a note is whole words");

bool samplers_open(struct sampler samplers[SAMPLE_KINDS], unsigned worker_count)
{
	for (struct sampler *sampler = samplers; sampler < samplers + SAMPLE_KINDS; sampler++) {
		*sampler = (struct sampler){.quota = MAX(QUOTA / worker_count, LEAST_QUOTA),
					    .notes = calloc(SAMPLER_NOTES, sizeof *sampler->notes)};
		if (!sampler->notes)
			return false;
		arc4random_buf(&sampler->random, sizeof sampler->random);
	}
	return true;
}

void samplers_close(struct sampler samplers[SAMPLE_KINDS])
{
	for (unsigned kind = 0; kind < SAMPLE_KINDS; kind++)
		free(samplers[kind].notes);
}

/* From 0 to twice the stride less two, so that one packet in a stride is noted. */
static uint64_t draw_skip(struct sampler *sampler)
{
	sampler->random = sampler->random * 6364136223846793005ULL + 1442695040888963407ULL;
	return (sampler->random >> 32) * (2ULL * sampler->stride - 1) >> 32;
}

static void start_period(struct sampler *sampler, uint64_t now)
{
	bool rested = now >= sampler->period_end + PERIOD;

	sampler->stride = rested ? 1 : MIN(sampler->packets / sampler->quota + 1, LONGEST_STRIDE);
	sampler->period_end = now + PERIOD;
	sampler->packets = sampler->taken = 0;
	sampler->skip = draw_skip(sampler);
}

static void note(struct sampler *sampler, const struct burst *burst, unsigned packet)
{
	const struct weir_key6 key = burst_wide_key(burst, packet);
	const struct sample sample = {.src = key.src,
				      .dst = key.dst,
				      .time = burst->now,
				      .weight = sampler->stride,
				      .length = MIN(burst->frames[packet].length, UINT16_MAX),
				      .src_port = key.src_port,
				      .dst_port = key.dst_port,
				      .proto = key.proto,
				      .family = burst_family(burst, packet)};
	uint64_t words[SAMPLE_WORDS];

	memcpy(words, &sample, sizeof words);
	/* Release, so that a reader who sees one of these also sees the count before it. */
	for (unsigned i = 0; i < SAMPLE_WORDS; i++)
		__atomic_store_n(&sampler->notes[sampler->written % SAMPLER_NOTES][i], words[i],
				 __ATOMIC_RELEASE);
	__atomic_store_n(&sampler->written, sampler->written + 1, __ATOMIC_RELEASE);
	sampler->packets += sampler->stride;
	/* A flood has set in since the stride was chosen. */
	if (++sampler->taken > sampler->quota && sampler->taken % (sampler->quota / 4) == 0)
		sampler->stride = MIN(2 * sampler->stride, LONGEST_STRIDE);
}

void sampler_take(struct sampler *sampler, const struct burst *burst, packet_set packets)
{
	if (burst->now >= sampler->period_end)
		start_period(sampler, burst->now);
	FOR_EACH_PACKET(packet, packets) {
		if (sampler->skip--)
			continue;
		note(sampler, burst, packet);
		sampler->skip = draw_skip(sampler);
	}
}

/* Every load pairs with the stores in note(). */
unsigned sampler_read(const struct sampler *sampler, uint64_t since, struct sample *samples)
{
	uint64_t next = __atomic_load_n(&sampler->written, __ATOMIC_ACQUIRE);
	unsigned count = 0;

	while (next-- && count < SAMPLER_NOTES) {
		uint64_t words[SAMPLE_WORDS];

		for (unsigned i = 0; i < SAMPLE_WORDS; i++)
			words[i] = __atomic_load_n(&sampler->notes[next % SAMPLER_NOTES][i],
						   __ATOMIC_ACQUIRE);
		memcpy(&samples[count], words, sizeof words);
		if (__atomic_load_n(&sampler->written, __ATOMIC_ACQUIRE) - next >= SAMPLER_NOTES ||
		    samples[count].time <= since)
			break;
		count++;
	}
	return count;
}
