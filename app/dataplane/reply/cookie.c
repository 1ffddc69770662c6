#include "dataplane/reply/cookie.h"

#include <sodium.h>

/* The options as a number: SACK, the scale, and then the MSS or its index. */
enum {
	PACKED_SACK = 1,
	SCALE_SHIFT = 1,
	NO_SCALING = 15,
	MSS_SHIFT = 5,
	/* Some clients take a timestamp of 0 for none. */
	STAMP_MARK = 1 << 24,
	SIZES = COOKIE_COMBINATIONS >> MSS_SHIFT,
};

/* Odd, so that a segment further on in the stream does not look like another combination. */
#define SCATTER 0x9e3779b1U

/* The least that a host must take, then tunnels, PPPoE and Ethernet. */
static const uint16_t sizes[FAMILY_COUNT][SIZES] = {{536, 1300, 1400, 1460},
						    {1220, 1340, 1400, 1440}};

_Static_assert(sizeof((struct cookie_jar *)0)->key == crypto_shorthash_KEYBYTES, "one whole key");

bool cookie_jar_init(struct cookie_jar *jar)
{
	*jar = (struct cookie_jar){0};
	if (sodium_init() < 0)
		return false;
	crypto_shorthash_keygen(jar->key);
	return true;
}

static uint32_t period_at(uint64_t now)
{
	return now / (COOKIE_PERIOD_SECONDS * SECOND) + 1;
}

static inline uint32_t seal(const struct cookie_jar *jar, const struct original *original,
			    uint32_t period, uint32_t stamp)
{
	const uint8_t *ip = original->frame.bytes + original->network;
	bool ipv6 = original->family == FAMILY_IPV6;
	uint64_t words[6];
	uint8_t hash[crypto_shorthash_BYTES];

	/* Whole words, since the hash reads whole words, and would wait for stores of parts. */
	words[0] = (uint64_t)read32(original->frame.bytes + original->transport) << 32 | period;
	if (ipv6)
		memcpy(&words[1], ip + 8, 2 * sizeof(struct in6_addr));
	else
		memcpy(&words[1], ip + 12, 2 * sizeof(struct in_addr));
	words[ipv6 ? 5 : 2] = stamp;
	crypto_shorthash(hash, (const uint8_t *)words, (ipv6 ? 40 : 16) + sizeof stamp, jar->key);
	return read32(hash);
}

static uint32_t pack(const struct tcp_options *options, unsigned mss)
{
	return mss << MSS_SHIFT | (options->scaling ? options->scale : NO_SCALING) << SCALE_SHIFT |
	       options->sack;
}

struct cookie cookie_make(struct cookie_jar *jar, const struct original *syn,
			  const struct tcp_options *offer, uint64_t now)
{
	const uint16_t *size = sizes[syn->family];
	uint32_t period = period_at(now), stamp = 0, combination = 0;

	if (offer->timestamps) {
		stamp = STAMP_MARK | pack(offer, offer->mss);
	} else {
		combination = pack(offer, (offer->mss >= size[1]) + (offer->mss >= size[2]) +
						  (offer->mss >= size[3]));
		/* Relaxed: the ACK that another worker checks is a round trip away. */
		if (__atomic_load_n(&jar->good_until[combination], __ATOMIC_RELAXED) <= period)
			__atomic_store_n(&jar->good_until[combination], period + 1,
					 __ATOMIC_RELAXED);
	}
	return (struct cookie){seal(jar, syn, period, stamp) + combination +
				       SCATTER * read32(syn->frame.bytes + syn->transport + 4),
			       stamp};
}

static bool was_given_out(const struct cookie_jar *jar, uint32_t stamp, uint32_t combination,
			  uint32_t period)
{
	if (stamp)
		return !combination;
	return combination < COOKIE_COMBINATIONS &&
	       __atomic_load_n(&jar->good_until[combination], __ATOMIC_RELAXED) > period;
}

static struct tcp_options unpack(uint32_t stamp, uint32_t combination, enum family family)
{
	uint32_t packed = stamp ? stamp : combination, scale = packed >> SCALE_SHIFT & NO_SCALING;

	return (struct tcp_options){.mss = stamp ? (uint16_t)(packed >> MSS_SHIFT)
						 : sizes[family][packed >> MSS_SHIFT],
				    .scale = scale == NO_SCALING ? 0 : scale,
				    .scaling = scale != NO_SCALING,
				    .sack = packed & PACKED_SACK,
				    .timestamps = stamp};
}

bool cookie_check(const struct cookie_jar *jar, const struct original *ack, uint64_t now,
		  struct bare_segment *syn, struct cookie *cookie)
{
	const uint8_t *tcp = ack->frame.bytes + ack->transport;
	struct tcp_options options;

	tcp_read_options(tcp, &options);
	*cookie = (struct cookie){read32(tcp + 8) - 1, options.echo};
	for (uint32_t age = 0; age < 2; age++) {
		uint32_t period = period_at(now) - age;
		uint32_t rest = cookie->seq - seal(jar, ack, period, cookie->stamp);

		/* A client whose ACK was lost probes the closed window, from one byte further back.
		 */
		for (uint32_t step = 0; step < 2; step++) {
			uint32_t seq = read32(tcp + 4) - 1 + step,
				 combination = rest - SCATTER * seq;

			if (!was_given_out(jar, cookie->stamp, combination, period))
				continue;
			*syn = (struct bare_segment){
				.seq = seq,
				.window = read16(tcp + 14),
				.flags = FLAG_SYN,
				.options = unpack(cookie->stamp, combination, ack->family)};
			syn->options.stamp = options.stamp;
			return true;
		}
	}
	return false;
}
