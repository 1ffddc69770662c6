/* No branch here depends on one verdict, since those are as good as random. */
#include "dataplane/count.h"

#include <sys/param.h>

#include "dataplane/rule_counters.h"

#ifdef __x86_64__
#include <emmintrin.h>

_Static_assert(sizeof(struct verdict) == 8 && offsetof(struct verdict, action) == 4 &&
		       offsetof(struct verdict, flags) == 5,
	       "verdicts are read as vectors");

static inline packet_set equal_bytes(__m128i bytes, char value)
{
	return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(value)));
}

/* Sets `drops` and `forwards`, and returns the packets of `rule`. All three may reach past the
 * span. */
static packet_set sort_verdicts(const struct verdict *verdicts, size_t first, size_t end,
				uint32_t rule, struct span_summary *summary)
{
	packet_set alike = 0;

	for (size_t at = first / 16 * 16; at < end; at += 16) {
		__m128i kinds[4], same[4];

#pragma GCC unroll 4
		for (size_t i = 0; i < 4; i++) {
			__m128 front = _mm_loadu_ps((const void *)&verdicts[at + 4 * i]);
			__m128 back = _mm_loadu_ps((const void *)&verdicts[at + 4 * i + 2]);

			same[i] = _mm_cmpeq_epi32((__m128i)_mm_shuffle_ps(front, back, 0x88),
						  _mm_set1_epi32((int)rule));
			kinds[i] =
				(__m128i)_mm_shuffle_ps(front, back, 0xdd) & _mm_set1_epi32(0xffff);
		}
		/* A flag saturates the byte, which then equals no action. */
		__m128i actions = _mm_packs_epi16(_mm_packs_epi32(kinds[0], kinds[1]),
						  _mm_packs_epi32(kinds[2], kinds[3]));

		summary->drops |= equal_bytes(actions, ACTION_DROP) << at;
		summary->forwards |= equal_bytes(actions, ACTION_FORWARD) << at;
		alike |= equal_bytes(_mm_packs_epi16(_mm_packs_epi32(same[0], same[1]),
						     _mm_packs_epi32(same[2], same[3])),
				     -1)
			 << at;
	}
	return alike;
}
#else
static packet_set sort_verdicts(const struct verdict *verdicts, size_t first, size_t end,
				uint32_t rule, struct span_summary *summary)
{
	packet_set alike = 0;

	for (size_t at = first; at < end; at++) {
		unsigned kind = verdicts[at].action | verdicts[at].flags << 8;

		summary->drops |= (packet_set)(kind == ACTION_DROP) << at;
		summary->forwards |= (packet_set)(kind == ACTION_FORWARD) << at;
		alike |= (packet_set)(verdicts[at].rule == rule) << at;
	}
	return alike;
}
#endif

/*
 * One rule often decides most packets, such as that for established flows, and additions to one
 * counter would wait for each other. So the first packet's rule is counted once for all of its.
 */
struct span_summary count_span(const struct burst *burst, packet_set span, struct traffic *counters)
{
	size_t first = __builtin_ctzll(span), end = BURST - __builtin_clzll(span);
	uint32_t rule = burst->verdicts[first].rule;
	struct span_summary summary = {0};
	packet_set alike = sort_verdicts(burst->verdicts, first, end, rule, &summary) & span;

	FOR_EACH_PACKET(packet, span & ~alike)
		__builtin_prefetch(rule_counter(counters, burst->verdicts[packet].rule), 1);
	summary.drops &= span;
	summary.forwards &= span;
#pragma GCC unroll 4
	for (size_t packet = first; packet < end; packet++) {
		summary.bytes += burst->frames[packet].length;
		summary.longest = MAX(summary.longest, burst->frames[packet].length);
	}
	FOR_EACH_PACKET(packet, first_packets(end) & -PACKET(first) & ~span)
		summary.bytes -= burst->frames[packet].length;
	uint64_t bytes = summary.bytes;

	FOR_EACH_PACKET(packet, span & ~alike) {
		uint32_t length = burst->frames[packet].length;

		traffic_add(rule_counter(counters, burst->verdicts[packet].rule), 1, length);
		bytes -= length;
	}
	traffic_add(rule_counter(counters, rule), __builtin_popcountll(alike), bytes);
	return summary;
}
