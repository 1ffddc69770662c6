/*
 * Parses eight IPv4 packets at a time. A vector first holds 16 bytes of packet i beside the same
 * bytes of packet i + 4. Four of those are turned so that a vector holds one word of all eight.
 */
#include "packet/usual.h"

#ifdef __x86_64__

#include <immintrin.h>
#include <stddef.h>

#include "packet/wire.h"

#define AVX2 __attribute__((target("avx2")))
#define AVX2_INLINE static inline __attribute__((always_inline, target("avx2")))

enum {
	GROUP = 8,
	/* From the IP header: the EtherType, the key's bytes, and the transport header's lengths.
	 */
	HEAD_AT = -2,
	KEY_AT = 8,
	LENGTHS_AT = 18,
	READ_BYTES = ETHER_BYTES + VLAN_BYTES + LENGTHS_AT + 16,
};

typedef int32_t words __attribute__((vector_size(32)));

_Static_assert(offsetof(struct weir_key, proto) == 12 && offsetof(struct frame, readable) == 8 &&
		       sizeof(struct frame) == 16 && offsetof(struct transport, length) == 4 &&
		       sizeof(struct transport) == 8,
	       "these are read and written as vectors");

AVX2_INLINE __m256i load_pair(const void *low, const void *high)
{
	return _mm256_loadu2_m128i(high, low);
}

/* Of four pairs: word `first` of all eight packets in out[0], and word `second` in out[1]. */
#define TAKE_WORDS(pairs, first, second, out)                                                    \
	do {                                                                                     \
		enum {                                                                           \
			ORDER = _MM_SHUFFLE(second, first, second, first)                        \
		};                                                                               \
		__m256 front = _mm256_shuffle_ps((__m256)(pairs)[0], (__m256)(pairs)[1], ORDER); \
		__m256 back = _mm256_shuffle_ps((__m256)(pairs)[2], (__m256)(pairs)[3], ORDER);  \
		(out)[0] = (words)_mm256_shuffle_ps(front, back, _MM_SHUFFLE(2, 0, 2, 0));       \
		(out)[1] = (words)_mm256_shuffle_ps(front, back, _MM_SHUFFLE(3, 1, 3, 1));       \
	} while (0)

/* The big-endian 16 bits that start at byte `at` of each word. */
AVX2_INLINE words number_at(words from, int at)
{
	const words starts = {0, 4, 8, 12, 0, 4, 8, 12};

	return (words)_mm256_shuffle_epi8((__m256i)from,
					  (__m256i)((starts + at) * 0x101 + (int32_t)0x80800001));
}

AVX2_INLINE void store_keys(struct weir_key *keys, const uint8_t *const *headers, words has_ports)
{
	const __m256i order = _mm256_broadcastsi128_si256(
		_mm_setr_epi8(7, 6, 5, 4, 11, 10, 9, 8, 13, 12, 15, 14, 1, -1, -1, -1));
	const words others = {-1, -1, 0, -1, -1, -1, 0, -1};

#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++) {
		__m256i pair = _mm256_shuffle_epi8(
			load_pair(headers[i] + KEY_AT, headers[i + 4] + KEY_AT), order);

		pair &= (__m256i)_mm256_permutevar_ps((__m256)has_ports, _mm256_set1_epi32(i)) |
			(__m256i)others;
		_mm256_storeu2_m128i((void *)&keys[i + 4], (void *)&keys[i], pair);
	}
}

AVX2_INLINE void store_transports(struct transport *transports, words offset, words length)
{
	_mm256_storeu2_m128i((void *)&transports[4], (void *)&transports[0],
			     _mm256_unpacklo_epi32((__m256i)offset, (__m256i)length));
	_mm256_storeu2_m128i((void *)&transports[6], (void *)&transports[2],
			     _mm256_unpackhi_epi32((__m256i)offset, (__m256i)length));
}

/* Returns a bit for each packet that is usual. What it writes for the others means nothing. */
AVX2_INLINE unsigned parse_group(struct burst *burst, size_t first, const uint8_t *const *headers)
{
	__m256i heads[4], lengths[4], frames[4];
	words type_and_length[2], fragment[2], claims[2], sizes[2];

#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++)
		heads[i] = load_pair(headers[i] + HEAD_AT, headers[i + 4] + HEAD_AT);
	TAKE_WORDS(heads, 0, 1, type_and_length);
	/* The EtherType 0x0800, then version 4 and five words of header, as they lie in memory. */
	words plain = (type_and_length[0] & 0xffffff) == 0x450008;

	if (!_mm256_movemask_ps((__m256)plain))
		return 0;
	TAKE_WORDS(heads, 2, 3, fragment);
#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++) {
		lengths[i] = load_pair(headers[i] + LENGTHS_AT, headers[i + 4] + LENGTHS_AT);
		frames[i] = load_pair(&burst->frames[first + i], &burst->frames[first + i + 4]);
	}
	TAKE_WORDS(lengths, 1, 3, claims);
	TAKE_WORDS(frames, 2, 3, sizes);
	words proto = (words)_mm256_srli_epi32((__m256i)fragment[0], 24);
	words tcp = proto == IPPROTO_TCP, udp = proto == IPPROTO_UDP;
	words rare = (proto == IPPROTO_DCCP) | (proto == IPPROTO_SCTP) | (proto == IPPROTO_UDPLITE);
	words transport = IPV4_BYTES + (words)_mm256_cvtepu16_epi32(
					       _mm_loadu_si128((void *)&burst->networks[first]));
	words payload = number_at(type_and_length[1], 0) - IPV4_BYTES;
	/* No other protocol needs more than UDP's eight bytes. */
	words least = UDP_BYTES + (tcp & (TCP_BYTES - UDP_BYTES));
	words claimed = (tcp & claims[1] >> 18 & 0x3c) | (udp & number_at(claims[0], 2)) |
			(~(tcp | udp) & UDP_BYTES);
	words too_short = (least > claimed) | (claimed > payload) | (transport + least > sizes[0]) |
			  (transport + payload > sizes[1]);

	store_keys(&burst->keys[first], headers, tcp | udp);
	store_transports(&burst->transports[first], transport, payload);
	return _mm256_movemask_ps(
		(__m256)(plain & ((fragment[0] & 0xff3f) == 0) & ~(rare | too_short)));
}

AVX2 packet_set parse_usual_avx2(struct burst *burst)
{
	static const uint8_t blank[READ_BYTES];
	const uint8_t *headers[BURST];
	size_t count = burst->count;
	packet_set parsed = 0;

#pragma GCC unroll 4
	for (size_t i = 0; i < count; i++) {
		const struct frame *frame = &burst->frames[i];
		const uint8_t *bytes = frame->readable < READ_BYTES ? blank : frame->bytes;
		size_t network = ETHER_BYTES + (read16(bytes + 12) == TYPE_VLAN) * VLAN_BYTES;

		burst->networks[i] = network;
		headers[i] = bytes + network;
	}
	for (size_t i = count; i % GROUP; i++)
		headers[i] = blank + ETHER_BYTES;
	for (size_t first = 0; first < count; first += GROUP)
		parsed |= (packet_set)parse_group(burst, first, headers + first) << first;
	return parsed;
}

#endif
