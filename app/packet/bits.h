/* Bits of a packet that no field stands for. */
#pragma once

#include "packet/burst.h"

/* What an offset counts from. */
enum bits_base {
	BITS_NETWORK,
	BITS_TRANSPORT,
	/* The outer VLAN tag, behind its type. */
	BITS_TAG,
	/* The addresses as the rules see them, which a translation may have changed. */
	BITS_SRC,
	BITS_DST,
};

#define MAX_BIT_OFFSET (HEADER_WINDOW * 8)

/* Reads 1 to 32 bits. False if the packet lacks them. */
bool burst_bits(const struct burst *burst, unsigned packet, enum bits_base base, unsigned first,
		unsigned count, uint32_t *value);
