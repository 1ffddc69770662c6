/* A header as a well-formed Ethernet frame, with right checksums. */
#pragma once

#include <stddef.h>

#include "packet/header.h"

enum {
	FRAME_CHECK_BYTES = 4,
	MIN_FRAME_BYTES = 64,
	MAX_FRAME_BYTES = 9216,
};

/*
 * `size` counts the frame check sequence, as RFC 2544 does, which is left for the NIC to add.
 * Returns the bytes written: size - FRAME_CHECK_BYTES, or more if the headers need more.
 */
size_t frame_write(const struct header *header, size_t size, uint8_t frame[MAX_FRAME_BYTES]);
