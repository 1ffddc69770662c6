/* The fields that a selector picks from a packet, as words to hash or to store. */
#pragma once

#include "dataplane/meter/ledger.h"
#include "packet/burst.h"
#include "rules/model/model.h"

#define KEY_WORDS (2 * MAX_SELECTED + 2)

/*
 * The first word has the family, if the key has an address, and above it a prefix's host bits.
 * An IPv6 address takes two words, and any other value one. A zero makes the count even.
 */
struct key {
	unsigned count;
	uint64_t words[KEY_WORDS];
};

#define KEY_HOST_BITS_SHIFT 8

static inline bool is_address(enum field field)
{
	return field <= FIELD_DST;
}

static inline bool selects_one_address(const struct selector *selector)
{
	return selector->count == 1 && is_address(selector->fields[0]);
}

static inline field_value network_of(field_value address, unsigned host_bits)
{
	return host_bits < 128 ? address >> host_bits << host_bits : 0;
}

static inline void key_of_prefix(enum family family, field_value address, unsigned host_bits,
				 struct key *key)
{
	address = network_of(address, host_bits);
	key->count = family == FAMILY_IPV6 ? 4 : 2;
	key->words[0] = family | host_bits << KEY_HOST_BITS_SHIFT;
	key->words[1] = address;
	key->words[2] = address >> 64;
	key->words[3] = 0;
}

/* For a selector of one address. */
static inline field_value selected_address(const struct selector *selector,
					   const struct burst *burst, unsigned packet)
{
	bool source = selector->fields[0] == FIELD_SRC;

	if (burst_family(burst, packet) == FAMILY_IPV4)
		return source ? burst->keys[packet].src : burst->keys[packet].dst;
	return address6_unpack(source ? burst->keys6[packet].src : burst->keys6[packet].dst);
}

/* Takes the first prefix off a range of addresses. Returns whether any are left. */
bool key_of_range(enum family family, struct interval *range, struct key *key);
void key_of_values(const struct selector *selector, enum family family, const field_value *values,
		   struct key *key);
/* The reverse. Returns the family. */
enum family key_values(const struct selector *selector, const struct key *key, field_value *values);
void key_of_fields(const struct selector *selector, const struct burst *burst, unsigned packet,
		   struct key *key);
/* The words that a key of the selector takes in a family. */
unsigned key_words(const struct selector *selector, enum family family);

static inline void key_of_packet(const struct selector *selector, const struct burst *burst,
				 unsigned packet, struct key *key)
{
	enum family family = burst_family(burst, packet);

	if (selects_one_address(selector))
		key_of_prefix(family, selected_address(selector, burst, packet),
			      selector->host_bits[0][family], key);
	else
		key_of_fields(selector, burst, packet, key);
}

/* The hash of key_of_packet(). The key of one IPv4 address stays in registers. */
__attribute__((always_inline)) static inline uint64_t key_hash(const struct ledger *ledger,
							       const struct selector *selector,
							       const struct burst *burst,
							       unsigned packet)
{
	struct key key;

	if (selects_one_address(selector) && burst_family(burst, packet) == FAMILY_IPV4) {
		uint64_t address = selected_address(selector, burst, packet);
		unsigned host_bits = selector->host_bits[0][FAMILY_IPV4];

		return ledger_hash(ledger,
				   (const uint64_t[]){host_bits << KEY_HOST_BITS_SHIFT,
						      address >> host_bits << host_bits},
				   2);
	}
	key_of_packet(selector, burst, packet, &key);
	return ledger_hash(ledger, key.words, key.count);
}

static inline unsigned key_host_bits(const struct key *key)
{
	return (uint8_t)(key->words[0] >> KEY_HOST_BITS_SHIFT);
}

static inline enum family key_family(const struct key *key)
{
	return key->words[0] & 1;
}
