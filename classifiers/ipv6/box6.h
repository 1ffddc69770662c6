/* IPv6 keys and boxes. */
#pragma once

#include <string.h>

#include "map/wide.h"

/* The same key with other addresses. */
static inline struct weir_key key_narrow(const struct weir_key6 *key, uint32_t src, uint32_t dst)
{
	struct weir_key narrow = {.src = src, .dst = dst};
	size_t rest = offsetof(struct weir_key, src_port);

	memcpy((char *)&narrow + rest, (const char *)key + offsetof(struct weir_key6, src_port),
	       sizeof narrow - rest);
	return narrow;
}
