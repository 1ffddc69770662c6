/*
 * A set that workers add to, and whose entries lapse. Any thread may use it at any time. It is a
 * firm ledger, whose value is the time at which an entry ends, and whose extra words are the key.
 *
 * A set of addresses may hold prefixes too. A lookup then tries each length that was ever added.
 * A list of iptables' `recent` is a set whose entries also keep the times of their last packets.
 *
 * Times are in nanoseconds, on the workers' clock: that of clock_seconds(), or of a capture.
 */
#pragma once

#include "dataplane/meter/key.h"
#include "dataplane/meter/ledger.h"

#define SET_FOREVER LEDGER_HIGHEST

struct dynamic_set {
	/* The fields of a key. */
	struct selector shape;
	/* The words of a key in the extras, and how many times follow it. */
	uint32_t key_words, history;
	/* By family: a bit for each number of host bits, less one, that a prefix has had. */
	uint64_t prefixes[FAMILY_COUNT][2];
	/* For dynamic_set_version(). */
	bool changed;
	uint64_t version;
	struct ledger ledger;
};

enum addition {
	/* An entry that is there keeps its end, or the later of the two ends. */
	ADD_IF_ABSENT,
	ADD_OR_EXTEND,
	/* These two set the end as given, and take a place that no flood can take back. */
	ADD_BY_OPERATOR,
	ADD_FROM_FILE,
};

struct set_entry {
	struct key key;
	uint64_t end;
	bool from_file;
};

bool dynamic_set_open(struct dynamic_set *set, const struct selector *shape, uint32_t size,
		      uint32_t history, struct error *error);
void dynamic_set_close(struct dynamic_set *set);

/* `user` is any number that tells threads apart. False if other threads kept taking the room. */
bool dynamic_set_add(struct dynamic_set *set, const struct key *key, uint64_t end,
		     enum addition how, uint64_t now, unsigned user);
/* Returns whether it was there. */
bool dynamic_set_remove(struct dynamic_set *set, const struct key *key, uint64_t now);

/* A hit proves an entry that a flood could otherwise push out. */
__attribute__((always_inline)) static inline bool
dynamic_set_find_hash(const struct dynamic_set *set, uint64_t hash, uint64_t now,
		      struct ledger_entry *entry)
{
	if (!ledger_find(&set->ledger, hash, entry) || ledger_amount(entry->value) <= now)
		return false;
	if (entry->slot % LEDGER_WAYS == LEDGER_WAYS - 1)
		ledger_swap(&set->ledger, *entry, entry->value | LEDGER_PROVEN);
	return true;
}

/* Finds exactly this key. */
bool dynamic_set_find(const struct dynamic_set *set, const struct key *key, uint64_t now,
		      struct ledger_entry *entry);

static inline bool dynamic_set_has_prefixes(const struct dynamic_set *set, enum family family)
{
	return __atomic_load_n(&set->prefixes[family][0], __ATOMIC_RELAXED) |
	       __atomic_load_n(&set->prefixes[family][1], __ATOMIC_RELAXED);
}

/* Whether a prefix with more than `host_bits` holds the address. */
bool dynamic_set_covers(const struct dynamic_set *set, enum family family, field_value address,
			unsigned host_bits, uint64_t now);

/* Whether the address is in the set, by itself or in a prefix. */
bool dynamic_set_has_address(const struct dynamic_set *set, enum family family, field_value address,
			     uint64_t now);

/* Whether the entry's last `hits` packets, at most `history`, came within `seconds`. 0 is ever. */
bool dynamic_set_saw(const struct dynamic_set *set, uint32_t slot, uint32_t hits, uint32_t seconds,
		     uint64_t now);

/* A walk reads each slot below this. dynamic_set_read() is false for one without an entry. */
uint32_t dynamic_set_slots(const struct dynamic_set *set);
bool dynamic_set_read(const struct dynamic_set *set, uint32_t slot, uint64_t now,
		      struct set_entry *entry);
/* Rises if an entry was added, extended or removed since the last call. Not for workers. */
uint64_t dynamic_set_version(struct dynamic_set *set);
