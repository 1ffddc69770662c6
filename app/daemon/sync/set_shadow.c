#include "daemon/sync/set_shadow.h"

#include <stdlib.h>
#include <sys/param.h>

#define MILLISECOND (SECOND / 1000)
#define PASS_INTERVAL (SECOND / 10)
#define FOREVER_MS UINT64_MAX

enum {
	/* The time left, and the count of words. */
	MEMBER_HEAD_BYTES = 9,
	MEMBER_BYTES = ENTRY_HEAD_BYTES + MEMBER_HEAD_BYTES + 8 * KEY_WORDS,
};

struct slot {
	/* 0 while it is empty. */
	uint64_t end;
	uint8_t count;
	bool copy, named;
	uint64_t words[];
};

bool set_shadow_open(struct set_shadow *shadow, const struct set_hold *hold)
{
	size_t slot_bytes = sizeof(struct slot) + hold->set->key_words * sizeof(uint64_t);
	uint32_t count = dynamic_set_slots(hold->set);

	*shadow = (struct set_shadow){
		.slots = calloc(count, slot_bytes), .slot_bytes = slot_bytes, .cursor = count};
	if (shadow->slots)
		shadow->hold = set_hold_again(hold);
	return shadow->slots;
}

void set_shadow_close(struct set_shadow *shadow)
{
	set_release(&shadow->hold);
	free(shadow->slots);
}

static struct slot *slot_at(const struct set_shadow *shadow, uint32_t index)
{
	return (struct slot *)(shadow->slots + index * shadow->slot_bytes);
}

/* The set does not store the zero that makes a key's count even. */
static size_t stored_bytes(const struct set_shadow *shadow, unsigned count)
{
	return MIN(count, shadow->hold.set->key_words) * sizeof(uint64_t);
}

static struct key key_in(const struct set_shadow *shadow, const struct slot *slot)
{
	struct key key = {.count = slot->count};

	memcpy(key.words, slot->words, stored_bytes(shadow, key.count));
	return key;
}

static bool has_key(const struct set_shadow *shadow, const struct slot *slot, const struct key *key)
{
	return slot->end && slot->count == key->count &&
	       memcmp(slot->words, key->words, stored_bytes(shadow, key->count)) == 0;
}

static void note(const struct set_shadow *shadow, struct slot *slot, const struct key *key,
		 uint64_t end, bool copy)
{
	*slot = (struct slot){end, key->count, copy, true};
	memcpy(slot->words, key->words, stored_bytes(shadow, key->count));
}

/* Unlike dynamic_set_find(), this does not count as a hit. */
static bool find(const struct dynamic_set *set, const struct key *key, uint64_t now,
		 struct ledger_entry *entry)
{
	return ledger_find(&set->ledger, ledger_hash(&set->ledger, key->words, key->count),
			   entry) &&
	       ledger_amount(entry->value) > now;
}

static void add_member(struct batch *batch, enum shared_kind kind, const struct key *key,
		       uint64_t end, uint64_t now)
{
	uint8_t *body = batch_body(batch);

	put_u64(body, end == SET_FOREVER ? FOREVER_MS : (end - now) / MILLISECOND);
	body[MEMBER_HEAD_BYTES - 1] = key->count;
	for (size_t i = 0; i < key->count; i++)
		put_u64(body + MEMBER_HEAD_BYTES + 8 * i, key->words[i]);
	batch_add(batch, kind, MEMBER_HEAD_BYTES + 8 * key->count);
}

/* An entry that lapses does so in both places. A receiver only ever extends an entry's time. */
static void compare_slot(struct set_shadow *shadow, struct batch *batch, uint64_t now)
{
	const struct dynamic_set *set = shadow->hold.set;
	struct slot *slot = slot_at(shadow, shadow->cursor);
	struct set_entry entry;
	bool present = dynamic_set_read(set, shadow->cursor, now, &entry) && !entry.from_file;
	bool same = present && has_key(shadow, slot, &entry.key);

	if (slot->end > now && (!same || entry.end < slot->end)) {
		struct key old = key_in(shadow, slot);

		if (same || !find(set, &old, now, &(struct ledger_entry){0}))
			add_member(batch, ENTRY_MEMBER_END, &old, now, now);
	}
	if (!present) {
		if (slot->end)
			slot->end = 0;
	} else if (!same || entry.end != slot->end) {
		note(shadow, slot, &entry.key, entry.end, false);
		add_member(batch, ENTRY_MEMBER, &entry.key, entry.end, now);
	} else if (shadow->pass != PASS_CHANGES) {
		add_member(batch,
			   slot->copy || shadow->pass == PASS_CONFIRMING ? ENTRY_MEMBER_COPY
									 : ENTRY_MEMBER,
			   &entry.key, entry.end, now);
	}
}

void set_shadow_start(struct set_shadow *shadow, enum shadow_pass pass, uint64_t now)
{
	bool busy = shadow->cursor < dynamic_set_slots(shadow->hold.set);

	if (pass == PASS_CHANGES && (busy || now < shadow->passed_at + PASS_INTERVAL))
		return;
	uint64_t version = dynamic_set_version(shadow->hold.set);

	if (pass == PASS_CHANGES && version == shadow->version)
		return;
	shadow->version = version;
	shadow->cursor = 0;
	shadow->pass = pass;
}

bool set_shadow_compare(struct set_shadow *shadow, struct batch *batch, size_t *slots, uint64_t now)
{
	uint32_t end = dynamic_set_slots(shadow->hold.set);
	size_t name_bytes = strnlen(shadow->hold.name, UINT16_MAX), before = batch->length;

	if (shadow->cursor == end || !batch_has_room(batch, ENTRY_HEAD_BYTES + name_bytes))
		return shadow->cursor == end;
	memcpy(batch_body(batch), shadow->hold.name, name_bytes);
	batch_add(batch, ENTRY_SET, name_bytes);
	size_t named = batch->length;

	for (; shadow->cursor < end && *slots && batch_has_room(batch, 2 * (size_t)MEMBER_BYTES);
	     shadow->cursor++, --*slots)
		compare_slot(shadow, batch, now);
	if (batch->length == named)
		batch->length = before;
	shadow->passed_at = now;
	return shadow->cursor == end;
}

static bool fits(const struct dynamic_set *set, const struct key *key)
{
	unsigned address_bits = key_family(key) == FAMILY_IPV6 ? 128 : 32;

	return key->count == key_words(&set->shape, key_family(key)) &&
	       key_host_bits(key) <= address_bits &&
	       key->words[0] == (key_family(key) | key_host_bits(key) << KEY_HOST_BITS_SHIFT);
}

/* What came is written into the shadow, so that it is not sent back as a change. */
static void take(struct set_shadow *shadow, const struct key *key, uint64_t end, bool add,
		 uint64_t now)
{
	struct dynamic_set *set = shadow->hold.set;
	struct ledger_entry entry;

	if (add)
		dynamic_set_add(set, key, end, ADD_OR_EXTEND, now, 0);
	if (!find(set, key, now, &entry))
		return;
	struct slot *slot = slot_at(shadow, entry.slot);

	if (has_key(shadow, slot, key)) {
		slot->named = true;
		if (add)
			slot->end = MAX(slot->end, end);
	} else if (add && slot->end <= now) {
		note(shadow, slot, key, end, true);
	}
}

static void remove_member(struct set_shadow *shadow, const struct key *key, uint64_t now)
{
	struct ledger_entry found;
	struct set_entry entry;

	if (!find(shadow->hold.set, key, now, &found) ||
	    (dynamic_set_read(shadow->hold.set, found.slot, now, &entry) && entry.from_file))
		return;
	dynamic_set_remove(shadow->hold.set, key, now);
	if (has_key(shadow, slot_at(shadow, found.slot), key))
		slot_at(shadow, found.slot)->end = 0;
}

bool set_shadow_apply(struct set_shadow *shadow, enum shared_kind kind, const uint8_t *body,
		      size_t length, uint64_t age_ms, bool known, uint64_t now)
{
	if (length < MEMBER_HEAD_BYTES)
		return false;
	struct key key = {.count = body[MEMBER_HEAD_BYTES - 1]};
	uint64_t left_ms = get_u64(body);

	if (key.count > KEY_WORDS || length < MEMBER_HEAD_BYTES + 8 * key.count)
		return false;
	for (size_t i = 0; i < key.count; i++)
		key.words[i] = get_u64(body + MEMBER_HEAD_BYTES + 8 * i);
	if (!fits(shadow->hold.set, &key))
		return true;
	if (kind == ENTRY_MEMBER_END) {
		remove_member(shadow, &key, now);
	} else if (left_ms > age_ms) {
		bool lapses = left_ms - age_ms < (SET_FOREVER - now) / MILLISECOND;

		take(shadow, &key, lapses ? now + (left_ms - age_ms) * MILLISECOND : SET_FOREVER,
		     kind == ENTRY_MEMBER || !known, now);
	}
	return true;
}

void set_shadow_forget_names(struct set_shadow *shadow)
{
	for (uint32_t i = 0, count = dynamic_set_slots(shadow->hold.set); i < count; i++)
		if (slot_at(shadow, i)->named)
			slot_at(shadow, i)->named = false;
}

void set_shadow_sweep(struct set_shadow *shadow, uint64_t now)
{
	for (uint32_t i = 0, count = dynamic_set_slots(shadow->hold.set); i < count; i++) {
		const struct slot *slot = slot_at(shadow, i);
		struct set_entry entry;

		/* One that packets here have extended is this box's own. */
		if (slot->copy && !slot->named &&
		    dynamic_set_read(shadow->hold.set, i, now, &entry) &&
		    has_key(shadow, slot, &entry.key) && entry.end == slot->end)
			remove_member(shadow, &entry.key, now);
	}
}
