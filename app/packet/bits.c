#include "packet/bits.h"

#include "packet/wire.h"

/* An offset into the frame, or 0. */
static unsigned find_base(const struct burst *burst, unsigned packet, enum bits_base base)
{
	if (base == BITS_TAG)
		return burst->networks[packet] > ETHER_BYTES ? ETHER_BYTES : 0;
	if (base == BITS_NETWORK)
		return burst->networks[packet];
	return burst_field(burst, packet, FIELD_FRAGMENT) ? 0 : burst->transports[packet].offset;
}

bool burst_bits(const struct burst *burst, unsigned packet, enum bits_base base, unsigned first,
		unsigned count, uint32_t *value)
{
	const struct frame *frame = &burst->frames[packet];
	unsigned end = first + count;
	uint64_t bits = 0;

	if (!count)
		return false;
	if (base >= BITS_SRC) {
		unsigned width = burst_family(burst, packet) == FAMILY_IPV4 ? 32 : 128;

		if (end > width)
			return false;
		bits = burst_field(burst, packet, base == BITS_SRC ? FIELD_SRC : FIELD_DST) >>
		       (width - end);
	} else {
		unsigned start = frame->bytes ? find_base(burst, packet, base) : 0;
		unsigned past = start + (end + 7) / 8;

		if (!start || past > frame->readable ||
		    past > (unsigned)burst->transports[packet].offset +
				    burst->transports[packet].length)
			return false;
		for (unsigned at = start + first / 8; at < past; at++)
			bits = bits << 8 | frame->bytes[at];
		bits >>= -end & 7;
	}
	*value = bits & UINT32_MAX >> (32 - count);
	return true;
}
