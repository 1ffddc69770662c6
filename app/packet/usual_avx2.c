/*
 * Parses eight packets at a time. A vector first holds 16 bytes of packet i beside the same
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

/* Stands for a frame that is too short to read, or that is not there. */
static const uint8_t blank[ETHER_BYTES + IPV6_BYTES + TCP_BYTES];

AVX2_INLINE packet_set chosen(words mask)
{
	return (unsigned)_mm256_movemask_ps((__m256)mask);
}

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

AVX2_INLINE void store_keys(struct weir_key *keys, const uint8_t *const *headers, words with_ports)
{
	const __m256i order = _mm256_broadcastsi128_si256(
		_mm_setr_epi8(7, 6, 5, 4, 11, 10, 9, 8, 13, 12, 15, 14, 1, -1, -1, -1));
	const words others = {-1, -1, 0, -1, -1, -1, 0, -1};

#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++) {
		__m256i pair = _mm256_shuffle_epi8(
			load_pair(headers[i] + KEY_AT, headers[i + 4] + KEY_AT), order);

		pair &= (__m256i)_mm256_permutevar_ps((__m256)with_ports, _mm256_set1_epi32(i)) |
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

/* What eight packets say of their sizes. */
struct claims {
	/* The transport header's offset in the frame, and the bytes from there to the packet's end.
	 */
	words offset, payload;
	words proto, tcp_bytes, udp_bytes;
};

AVX2_INLINE words network_offsets(const struct burst *burst, size_t first)
{
	return (words)_mm256_cvtepu16_epi32(_mm_loadu_si128((const void *)&burst->networks[first]));
}

/* Stores the transports, and returns the packets whose sizes are right. */
AVX2_INLINE words check_claims(struct burst *burst, size_t first, struct claims claims)
{
	__m256i frames[4];
	words sizes[2], proto = claims.proto;

#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++)
		frames[i] = load_pair(&burst->frames[first + i], &burst->frames[first + i + 4]);
	TAKE_WORDS(frames, 2, 3, sizes);
	words tcp = proto == IPPROTO_TCP, udp = proto == IPPROTO_UDP;
	words rare = (proto == IPPROTO_DCCP) | (proto == IPPROTO_SCTP) | (proto == IPPROTO_UDPLITE);
	/* No other protocol needs more than UDP's eight bytes. */
	words least = UDP_BYTES + (tcp & (TCP_BYTES - UDP_BYTES));
	words claimed =
		(tcp & claims.tcp_bytes) | (udp & claims.udp_bytes) | (~(tcp | udp) & UDP_BYTES);

	store_transports(&burst->transports[first], claims.offset, claims.payload);
	return ~(rare | (least > claimed) | (claimed > claims.payload) |
		 (claims.offset + least > sizes[0]) | (claims.offset + claims.payload > sizes[1]));
}

AVX2_INLINE words has_ports(words proto)
{
	return (proto == IPPROTO_TCP) | (proto == IPPROTO_UDP);
}

/* `head` is the first four words from the EtherType on. Returns the packets that are usual. */
AVX2_INLINE words parse_ipv4(struct burst *burst, size_t first, const uint8_t *const *headers,
			     const words head[4])
{
	__m256i lengths[4];
	words udp_and_tcp[2], proto = head[2] >> 24 & 0xff;

#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++)
		lengths[i] = load_pair(headers[i] + LENGTHS_AT, headers[i + 4] + LENGTHS_AT);
	TAKE_WORDS(lengths, 1, 3, udp_and_tcp);
	store_keys(&burst->keys[first], headers, has_ports(proto));
	return ((head[2] & 0xff3f) == 0) &
	       check_claims(burst, first,
			    (struct claims){network_offsets(burst, first) + IPV4_BYTES,
					    number_at(head[1], 0) - IPV4_BYTES, proto,
					    udp_and_tcp[1] >> 18 & 0x3c,
					    number_at(udp_and_tcp[0], 2)});
}

AVX2_INLINE words parse_ipv6(struct burst *burst, size_t first, const uint8_t *const *all_headers,
			     const words head[4])
{
	const __m256i order = _mm256_broadcastsi128_si256(
		_mm_setr_epi8(7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8));
	const uint8_t *headers[GROUP];
	int32_t tcp_offsets[GROUP];
	__m256i tails[4];

#pragma GCC unroll 8
	for (size_t i = 0; i < GROUP; i++) {
		/* A slot past the end of the burst has a blank header, whatever its frame says. */
		int64_t room =
			(int64_t)burst->frames[first + i].readable - burst->networks[first + i];

		headers[i] = room >= IPV6_BYTES + UDP_BYTES ? all_headers[i] : blank;
		tcp_offsets[i] = headers[i][room >= IPV6_BYTES + TCP_BYTES ? IPV6_BYTES + 12 : 0];
		_mm256_storeu_si256(
			(void *)&burst->keys6[first + i],
			_mm256_shuffle_epi8(_mm256_loadu_si256((const void *)(headers[i] + 8)),
					    order));
	}
#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++)
		tails[i] = load_pair(headers[i] + IPV6_BYTES - 8, headers[i + 4] + IPV6_BYTES - 8);
	words transport[2], proto = head[2] & 0xff;
	const int32_t *tcp = tcp_offsets;
	struct transport rests[GROUP];

	TAKE_WORDS(tails, 2, 3, transport);
	/* The rest of a key is two words, as a transport is. */
	store_transports(rests,
			 (number_at(transport[0], 0) | number_at(transport[0], 2) << 16) &
				 has_ports(proto),
			 proto);
#pragma GCC unroll 8
	for (size_t i = 0; i < GROUP; i++)
		memcpy((char *)&burst->keys6[first + i] + offsetof(struct weir_key6, src_port),
		       &rests[i], sizeof *rests);
	return (proto != IPPROTO_HOPOPTS) & (proto != IPPROTO_ROUTING) &
	       (proto != IPPROTO_FRAGMENT) & (proto != IPPROTO_AH) & (proto != IPPROTO_DSTOPTS) &
	       check_claims(burst, first,
			    (struct claims){network_offsets(burst, first) + IPV6_BYTES,
					    number_at(head[1], 2), proto,
					    (words){tcp[0], tcp[1], tcp[2], tcp[3], tcp[4], tcp[5],
						    tcp[6], tcp[7]} >>
							    2 &
						    0x3c,
					    number_at(transport[1], 0)});
}

/* Takes the packets of one family, IPv4 if there are any. What it writes for others means nothing.
 */
AVX2_INLINE void parse_group(struct burst *burst, size_t first, const uint8_t *const *headers)
{
	__m256i heads[4];
	words head[4];

#pragma GCC unroll 4
	for (int i = 0; i < GROUP / 2; i++)
		heads[i] = load_pair(headers[i] + HEAD_AT, headers[i + 4] + HEAD_AT);
	TAKE_WORDS(heads, 0, 1, head);
	TAKE_WORDS(heads, 2, 3, head + 2);
	/* The EtherType and the version as they lie in memory, and for IPv4 five words of header.
	 */
	words ipv4 = (head[0] & 0xffffff) == 0x450008, ipv6 = (head[0] & 0xf0ffff) == 0x60dd86;

	if (chosen(ipv4))
		burst->ipv4 |= chosen(ipv4 & parse_ipv4(burst, first, headers, head)) << first;
	else if (chosen(ipv6))
		burst->ipv6 |= chosen(ipv6 & parse_ipv6(burst, first, headers, head)) << first;
}

AVX2 void parse_usual_avx2(struct burst *burst)
{
	const uint8_t *headers[BURST];
	size_t count = burst->count;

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
		parse_group(burst, first, headers + first);
}

#endif
