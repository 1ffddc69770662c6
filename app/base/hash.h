/* Hashing for tables whose keys a sender chooses. The seed must be secret. */
#pragma once

#include <stdint.h>

struct hash_seed {
	uint64_t words[3];
};

static inline uint64_t hash_fold(uint64_t a, uint64_t b)
{
	unsigned __int128 product = (unsigned __int128)a * b;

	return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* `count` is even. It is inlined where libxxhash would be called, for each tracked packet. */
static inline uint64_t hash_words(const struct hash_seed *seed, const uint64_t *words,
				  unsigned count)
{
	uint64_t hash = seed->words[0];

	for (unsigned i = 0; i < count; i += 2)
		hash = hash_fold(words[i] ^ seed->words[1], words[i + 1] ^ hash);
	return hash_fold(hash ^ seed->words[2], 0x9e3779b97f4a7c15);
}
