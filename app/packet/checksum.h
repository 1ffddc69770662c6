/*
 * The Internet checksum. DPDK's routines are out of reach for code that runs without it.
 * A sum is of 16-bit words in the machine's own byte order, so it is stored without a swap.
 */
#pragma once

#include <stddef.h>

#include "packet/wire.h"

/* Only the last part of what is summed may have an odd length. */
static inline uint64_t checksum_add(uint64_t sum, const uint8_t *bytes, size_t length)
{
	uint32_t word;
	uint16_t half;

	for (; length >= sizeof word; bytes += sizeof word, length -= sizeof word) {
		memcpy(&word, bytes, sizeof word);
		sum += word;
	}
	if (length & 2) {
		memcpy(&half, bytes, sizeof half);
		sum += half;
	}
	return length & 1 ? sum + htobe16(bytes[length - 1] << 8) : sum;
}

/* For a few words of 32 bits, whose number is a constant. */
static inline uint64_t checksum_words(uint64_t sum, const uint8_t *bytes, unsigned count)
{
#pragma GCC unroll 8
	for (unsigned i = 0; i < count; i++) {
		uint32_t word;

		memcpy(&word, bytes + i * sizeof word, sizeof word);
		sum += word;
	}
	return sum;
}

/* For at least the 20 bytes that both an IPv4 and a TCP header start with. */
static inline uint64_t checksum_header(uint64_t sum, const uint8_t *bytes, size_t length)
{
	sum = checksum_words(sum, bytes, 5);
	return length > 20 ? checksum_add(sum, bytes + 20, length - 20) : sum;
}

/* Zero for a sum that took in a correct checksum. */
static inline uint16_t checksum_of(uint64_t sum)
{
	uint32_t low = sum, half = low + (uint32_t)(sum >> 32);

	half += half < low;
	return ~((half + (half << 16 | half >> 16)) >> 16);
}

static inline void checksum_store(uint8_t *field, uint64_t sum)
{
	uint16_t checksum = checksum_of(sum);

	memcpy(field, &checksum, sizeof checksum);
}

/* The sum of the pseudo-header, for `length` bytes of `proto` in an IP packet of either version. */
static inline uint64_t checksum_pseudo(const uint8_t *ip, uint8_t proto, uint16_t length)
{
	uint64_t sum = (uint64_t)htobe16(proto) + htobe16(length);

	return ip[0] >> 4 == 6 ? checksum_words(sum, ip + 8, 8) : checksum_words(sum, ip + 12, 2);
}

/* Corrects a checksum for bytes that summed to `before` and now sum to `after` (RFC 1624). */
static inline void checksum_adjust(uint8_t *field, uint64_t before, uint64_t after)
{
	uint16_t old;

	memcpy(&old, field, sizeof old);
	checksum_store(field, (uint16_t)~old + checksum_of(before) + after);
}

static inline void write16(uint8_t *bytes, uint16_t value)
{
	value = htobe16(value);
	memcpy(bytes, &value, sizeof value);
}

static inline void write32(uint8_t *bytes, uint32_t value)
{
	value = htobe32(value);
	memcpy(bytes, &value, sizeof value);
}
