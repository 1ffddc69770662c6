/*
 * What traffic has taught Weir, flows and dynamic sets, as a stream of entries. The same stream
 * goes to the disk and to the peer, so the values here stay. Numbers are big-endian.
 *
 * An entry is a byte for its kind, two for the length of its body, and the body. A reader skips
 * kinds that it does not know, and bytes at the end of a body. Entries travel in batches, and the
 * times in them count from the moment that their batch was made.
 *
 * A box *owns* what its own packets made. Of the rest it has a *copy*.
 */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum shared_kind {
	/* The body is from flow_record_encode(). */
	ENTRY_FLOW = 1,
	ENTRY_FLOW_COPY = 2,
	ENTRY_FLOW_END = 3,
	/* A name. The members that follow in the batch are of that set. */
	ENTRY_SET = 4,
	/* 8 bytes of milliseconds left, all ones for ever; a byte that counts the key's words;
	 * those. */
	ENTRY_MEMBER = 5,
	ENTRY_MEMBER_COPY = 6,
	ENTRY_MEMBER_END = 7,
	/*
	 * Between these two, all that the sender has is listed, among the changes of that time. The
	 * first has a byte that is 1 if that includes flows, and 8 that name the run of the
	 * receiver from which the sender has had a whole listing, or 0.
	 */
	ENTRY_LISTING = 8,
	ENTRY_LISTED = 9,
};

enum {
	ENTRY_HEAD_BYTES = 3,
	LISTING_BYTES = 9,
	BATCH_BYTES = 256 << 10,
};

struct batch {
	size_t length;
	uint8_t bytes[BATCH_BYTES];
};

static inline void put_u64(uint8_t *bytes, uint64_t value)
{
	value = htobe64(value);
	memcpy(bytes, &value, sizeof value);
}

static inline uint64_t get_u64(const uint8_t *bytes)
{
	uint64_t value;

	memcpy(&value, bytes, sizeof value);
	return be64toh(value);
}

static inline bool batch_has_room(const struct batch *batch, size_t bytes)
{
	return batch->length + bytes <= BATCH_BYTES;
}

/* Write the body here, and then call batch_add(). */
static inline uint8_t *batch_body(struct batch *batch)
{
	return batch->bytes + batch->length + ENTRY_HEAD_BYTES;
}

static inline void batch_add(struct batch *batch, enum shared_kind kind, size_t length)
{
	uint8_t *head = batch->bytes + batch->length;

	head[0] = kind;
	head[1] = length >> 8;
	head[2] = length;
	batch->length += ENTRY_HEAD_BYTES + length;
}
