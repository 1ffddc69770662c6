#include "dataplane/meter/dynamic_set.h"

#include <sys/param.h>

/* In the stored copy of a key's first word. */
#define FROM_FILE ((uint64_t)1 << 63)
/* The unit of the times in a history. They wrap after more than a year. */
#define MOMENT (SECOND / 100)

bool dynamic_set_open(struct dynamic_set *set, const struct selector *shape, uint32_t size,
		      uint32_t history, struct error *error)
{
	/* The zero that evens out the key of one address is not stored. */
	*set = (struct dynamic_set){.shape = *shape,
				    .key_words = key_words(shape, FAMILY_IPV6) -
						 selects_one_address(shape),
				    .history = history};
	return ledger_open(&set->ledger, size, set->key_words + (history ? history / 2 + 1 : 0),
			   true, error);
}

void dynamic_set_close(struct dynamic_set *set)
{
	ledger_close(&set->ledger);
}

/* The number of packets so far, and then a ring of their times. */
static uint32_t *history_of(const struct dynamic_set *set, uint32_t slot)
{
	return (uint32_t *)(ledger_extras(&set->ledger, slot) + set->key_words);
}

/* Relaxed: a thread that looks between the two steps counts one packet too few. */
static void note_packet(const struct dynamic_set *set, uint32_t slot, uint64_t now)
{
	uint32_t *history = history_of(set, slot);
	uint32_t before = __atomic_fetch_add(history, 1, __ATOMIC_RELAXED);

	__atomic_store_n(&history[1 + before % set->history], now / MOMENT, __ATOMIC_RELAXED);
}

bool dynamic_set_saw(const struct dynamic_set *set, uint32_t slot, uint32_t hits, uint32_t seconds,
		     uint64_t now)
{
	const uint32_t *history = history_of(set, slot);
	uint32_t count = __atomic_load_n(history, __ATOMIC_RELAXED);

	hits = MAX(hits, 1);
	if (count < hits)
		return false;
	uint32_t then =
		__atomic_load_n(&history[1 + (count - hits) % set->history], __ATOMIC_RELAXED);

	return !seconds || (int32_t)(now / MOMENT - then) <= (int64_t)(seconds * (SECOND / MOMENT));
}

/* Read first, so that workers do not take the line from each other. Pairs with the exchange. */
static void note_change(struct dynamic_set *set)
{
	if (!__atomic_load_n(&set->changed, __ATOMIC_RELAXED))
		__atomic_store_n(&set->changed, true, __ATOMIC_RELEASE);
}

uint64_t dynamic_set_version(struct dynamic_set *set)
{
	return __atomic_add_fetch(&set->version,
				  __atomic_exchange_n(&set->changed, false, __ATOMIC_ACQUIRE),
				  __ATOMIC_RELAXED);
}

static void note_length(struct dynamic_set *set, const struct key *key)
{
	unsigned index = key_host_bits(key) - 1;
	uint64_t *word = &set->prefixes[key_family(key)][index / 64], bit = 1ULL << index % 64;

	if (!(__atomic_load_n(word, __ATOMIC_RELAXED) & bit))
		__atomic_fetch_or(word, bit, __ATOMIC_RELAXED);
}

/* The slot is busy. */
static void fill(struct dynamic_set *set, uint32_t slot, const struct key *key, enum addition how)
{
	uint64_t *stored = ledger_extras(&set->ledger, slot);

	/* Release, so that a walk that sees one of these then sees the slot's new value or hash. */
	__atomic_store_n(stored, key->words[0] | (how == ADD_FROM_FILE ? FROM_FILE : 0),
			 __ATOMIC_RELEASE);
	for (unsigned i = 1; i < MIN(key->count, set->key_words); i++)
		__atomic_store_n(&stored[i], key->words[i], __ATOMIC_RELEASE);
	if (set->history)
		__atomic_store_n(history_of(set, slot), 0, __ATOMIC_RELAXED);
	if (key_host_bits(key))
		note_length(set, key);
}

/* Two threads may have added the key at once, so this looks at every way. */
bool dynamic_set_remove(struct dynamic_set *set, const struct key *key, uint64_t now)
{
	uint64_t hash = ledger_hash(&set->ledger, key->words, key->count);
	struct ledger_entry entry;
	bool found = false;

	for (unsigned way = 0; way < 2 * LEDGER_WAYS; way++) {
		uint32_t slot =
			ledger_bucket_of(&set->ledger, hash, way / LEDGER_WAYS) * LEDGER_WAYS +
			way % LEDGER_WAYS;

		while (ledger_read(&set->ledger, slot, hash, &entry))
			if (ledger_swap(&set->ledger, entry, LEDGER_BUSY)) {
				found |= ledger_amount(entry.value) > now;
				ledger_vacate(&set->ledger, slot);
			}
	}
	if (found)
		note_change(set);
	return found;
}

bool dynamic_set_add(struct dynamic_set *set, const struct key *key, uint64_t end,
		     enum addition how, uint64_t now, unsigned user)
{
	struct ledger *ledger = &set->ledger;
	const struct ledger_newcomer newcomer = {ledger_hash(ledger, key->words, key->count), now,
						 user, how >= ADD_BY_OPERATOR};
	struct ledger_entry entry;

	for (unsigned tries = 0; tries < LEDGER_TRIES; tries++) {
		bool found = ledger_find(ledger, newcomer.hash, &entry);
		uint64_t old = found ? ledger_amount(entry.value) : 0;
		bool exposed = found && entry.slot % LEDGER_WAYS == LEDGER_WAYS - 1;

		if (exposed && (newcomer.insists || old <= now)) {
			dynamic_set_remove(set, key, now);
			continue;
		}
		if (old > now && !newcomer.insists) {
			if (how == ADD_IF_ABSENT)
				return true;
			if (!ledger_swap(ledger, entry, MAX(old, end) | LEDGER_PROVEN))
				continue;
		} else if (found ? ledger_swap(ledger, entry, LEDGER_BUSY)
				 : ledger_claim(ledger, &newcomer, &entry.slot)) {
			fill(set, entry.slot, key, how);
			ledger_commit(ledger, entry.slot,
				      end | (newcomer.insists ? LEDGER_PROVEN : 0));
		} else {
			continue;
		}
		if (set->history)
			note_packet(set, entry.slot, now);
		note_change(set);
		return true;
	}
	return false;
}

bool dynamic_set_find(const struct dynamic_set *set, const struct key *key, uint64_t now,
		      struct ledger_entry *entry)
{
	return dynamic_set_find_hash(set, ledger_hash(&set->ledger, key->words, key->count), now,
				     entry);
}

bool dynamic_set_has_address(const struct dynamic_set *set, enum family family, field_value address,
			     uint64_t now)
{
	struct ledger_entry entry;
	struct key key;

	key_of_prefix(family, address, 0, &key);
	return dynamic_set_find(set, &key, now, &entry) ||
	       dynamic_set_covers(set, family, address, 0, now);
}

bool dynamic_set_covers(const struct dynamic_set *set, enum family family, field_value address,
			unsigned host_bits, uint64_t now)
{
	struct ledger_entry entry;
	struct key key;

	for (unsigned half = 0; half < 2; half++)
		for (uint64_t bits =
			     __atomic_load_n(&set->prefixes[family][half], __ATOMIC_RELAXED);
		     bits; bits &= bits - 1) {
			key_of_prefix(family, address, 64 * half + __builtin_ctzll(bits) + 1, &key);
			if (key_host_bits(&key) > host_bits &&
			    dynamic_set_find(set, &key, now, &entry))
				return true;
		}
	return false;
}

uint32_t dynamic_set_slots(const struct dynamic_set *set)
{
	return set->ledger.bucket_count * LEDGER_WAYS;
}

/* A torn key, or a second copy of one, does not lead back to its slot. */
bool dynamic_set_read(const struct dynamic_set *set, uint32_t slot, uint64_t now,
		      struct set_entry *entry)
{
	const uint64_t *stored = ledger_extras(&set->ledger, slot);
	struct key *key = &entry->key;
	struct ledger_entry found;

	if (ledger_amount(__atomic_load_n(ledger_word(&set->ledger, slot), __ATOMIC_ACQUIRE)) <=
	    now)
		return false;
	*key = (struct key){0};
	key->words[0] = __atomic_load_n(stored, __ATOMIC_ACQUIRE);
	entry->from_file = key->words[0] & FROM_FILE;
	key->words[0] &= ~FROM_FILE;
	key->count = key_words(&set->shape, key_family(key));
	for (unsigned i = 1; i < MIN(key->count, set->key_words); i++)
		key->words[i] = __atomic_load_n(&stored[i], __ATOMIC_ACQUIRE);
	if (!ledger_find(&set->ledger, ledger_hash(&set->ledger, key->words, key->count), &found) ||
	    found.slot != slot)
		return false;
	entry->end = ledger_amount(found.value);
	return entry->end > now;
}
