#include "dataplane/fragment/fragments.h"

#include <bsd/stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/hash.h"
#include "packet/ip.h"

#define HOLD_TIME SECOND
#define VERDICT_TIME (5 * SECOND)

enum {
	SETS = 1024,
	WAYS = 8,
	/* Enough for the largest datagram at an MTU of 576. */
	HELD_PER_DATAGRAM = 128,
	KEY_WORDS = 6,
	/* A datagram whose fragments leave more gaps than this lasts until its time is up. */
	RUNS = 16,
};

struct held {
	void *handle;
	/* NULL once the packet is released. */
	struct datagram *datagram;
	struct held *next;
	uint64_t deadline;
	struct fragment fragment;
	uint16_t in;
	uint32_t length;
	struct header header;
};

struct datagram {
	uint64_t key[KEY_WORDS];
	/* 0 in a free entry. */
	uint64_t deadline;
	bool has_first;
	uint32_t first_end;
	struct verdict verdict;
	uint64_t generation;
	struct first_fragment first;
	/* The bytes that have come, as runs that do not touch. The last fragment has no end. */
	struct run {
		uint16_t start, end;
	} runs[RUNS];
	unsigned run_count;
	/* In arrival order. Empty once `has_first` is set. */
	struct held *oldest, *newest;
	unsigned held_count;
};

struct fragment_table {
	fragment_release *release;
	void *user;
	struct hash_seed seed;
	/* That of the packet which last got a verdict. */
	const struct datagram *current;
	/* A ring in arrival order, with holes. The counters run on, and wrap at each use. */
	struct held held[FRAGMENTS_HELD];
	uint64_t head, tail;
	struct datagram sets[SETS][WAYS];
};

struct fragment_table *fragment_table_new(fragment_release *release, void *user)
{
	struct fragment_table *table = malloc(sizeof *table);

	if (!table)
		return NULL;
	/* Unlike calloc(), this takes the page faults before a worker would. */
	explicit_bzero(table, sizeof *table);
	table->release = release;
	table->user = user;
	arc4random_buf(&table->seed, sizeof table->seed);
	return table;
}

void fragment_table_free(struct fragment_table *table)
{
	free(table);
}

/* IPv6 leaves the protocol out of a datagram's identity. */
static struct datagram *set_of(struct fragment_table *table, const struct burst *burst,
			       unsigned packet, struct weir_key6 wide, uint64_t key[KEY_WORDS])
{
	uint64_t kind = burst_family(burst, packet) == FAMILY_IPV6 ? 256 : wide.proto;

	key[0] = wide.src.upper;
	key[1] = wide.src.lower;
	key[2] = wide.dst.upper;
	key[3] = wide.dst.lower;
	key[4] = kind << 32 | burst->fragments[packet].id;
	key[5] = (uint64_t)burst->in << 16 | burst_field(burst, packet, FIELD_VLAN);
	return table->sets[hash_words(&table->seed, key, KEY_WORDS) % SETS];
}

static struct datagram *find(struct datagram *set, const uint64_t key[KEY_WORDS], uint64_t now)
{
	for (unsigned way = 0; way < WAYS; way++)
		if (set[way].deadline > now && !memcmp(set[way].key, key, sizeof set[way].key))
			return &set[way];
	return NULL;
}

static void release_oldest(struct fragment_table *table, struct datagram *datagram,
			   struct verdict verdict)
{
	struct held *held = datagram->oldest;

	datagram->oldest = held->next;
	datagram->held_count--;
	held->datagram = NULL;
	table->current = datagram;
	table->release(table->user, held->handle, held->in, verdict);
}

/* A full set gives up the entry that would expire first. */
static struct datagram *find_or_add(struct fragment_table *table, const struct burst *burst,
				    unsigned packet, struct weir_key6 arrived)
{
	uint64_t key[KEY_WORDS];
	struct datagram *set = set_of(table, burst, packet, arrived, key);
	struct datagram *datagram = find(set, key, burst->now);

	if (datagram)
		return datagram;
	datagram = set;
	for (unsigned way = 1; way < WAYS; way++)
		if (set[way].deadline < datagram->deadline)
			datagram = &set[way];
	bool early = datagram->deadline > burst->now;

	while (datagram->held_count)
		release_oldest(
			table, datagram,
			verdict_drop(early ? DROP_FRAGMENT_TABLE_FULL : DROP_FRAGMENT_ORPHAN));
	*datagram = (struct datagram){0};
	memcpy(datagram->key, key, sizeof key);
	return datagram;
}

static void note_bytes(struct datagram *datagram, const struct fragment *fragment)
{
	struct run new = {fragment->start, fragment->more ? fragment->end : UINT16_MAX};
	unsigned kept = 0;

	for (unsigned i = 0; i < datagram->run_count; i++) {
		struct run run = datagram->runs[i];

		if (run.end < new.start || run.start > new.end)
			datagram->runs[kept++] = run;
		else
			new = (struct run){MIN(run.start, new.start), MAX(run.end, new.end)};
	}
	if (kept < RUNS)
		datagram->runs[kept++] = new;
	datagram->run_count = kept;
	if (new.start == 0 && new.end == UINT16_MAX)
		datagram->deadline = 0;
}

static struct verdict inherit(struct datagram *datagram, const struct fragment *fragment,
			      uint64_t generation)
{
	struct verdict verdict = datagram->verdict;

	if (fragment->start < datagram->first_end)
		return verdict_drop(DROP_FRAGMENT_OVERLAP);
	note_bytes(datagram, fragment);
	if (!fragment->more && datagram->first.head.table && verdict.action != ACTION_DROP)
		track_segment_tail(&datagram->first.head, fragment->end - datagram->first_end);
	if (generation == datagram->generation)
		return verdict;
	/* The verdict stands, but its rule number belongs to another ruleset. */
	if (verdict.action == ACTION_DROP)
		return verdict_drop(verdict_reason(verdict));
	verdict.rule = RULE_NONE;
	return verdict;
}

bool fragments_overlap_first(struct fragment_table *table, const struct burst *burst,
			     unsigned packet)
{
	uint64_t key[KEY_WORDS];
	const struct datagram *datagram = find(
		set_of(table, burst, packet, burst_wide_key(burst, packet), key), key, burst->now);

	return datagram && burst->fragments[packet].start < datagram->first_end;
}

void fragments_lead(struct fragment_table *table, const struct burst *burst, unsigned packet,
		    const struct first_fragment *first, uint64_t generation, fragment_judge *judge,
		    void *user)
{
	struct datagram *datagram = find_or_add(table, burst, packet, first->arrived);

	datagram->deadline = burst->now + VERDICT_TIME;
	datagram->has_first = true;
	datagram->first_end = burst->fragments[packet].end;
	datagram->verdict = burst->verdicts[packet];
	datagram->verdict.flags &= ~VERDICT_LOG;
	datagram->generation = generation;
	datagram->first = *first;
	note_bytes(datagram, &burst->fragments[packet]);
	table->current = datagram;
	while (datagram->held_count) {
		const struct held *held = datagram->oldest;
		struct verdict verdict = inherit(datagram, &held->fragment, generation);

		release_oldest(table, datagram,
			       judge(user, held->handle, &held->header, held->length, verdict));
	}
}

/* The oldest packet in the ring is also the oldest of its datagram. */
static void pop_tail(struct fragment_table *table, enum drop_reason reason)
{
	struct held *held = &table->held[table->tail++ % FRAGMENTS_HELD];

	if (held->datagram)
		release_oldest(table, held->datagram, verdict_drop(reason));
}

static void hold(struct fragment_table *table, struct datagram *datagram, const struct burst *burst,
		 unsigned packet)
{
	if (table->head - table->tail == FRAGMENTS_HELD)
		pop_tail(table, DROP_FRAGMENT_TABLE_FULL);
	struct held *held = &table->held[table->head++ % FRAGMENTS_HELD];

	*held = (struct held){.handle = burst->handles[packet],
			      .datagram = datagram,
			      .deadline = burst->now + HOLD_TIME,
			      .fragment = burst->fragments[packet],
			      .in = burst->in,
			      .length = burst->frames[packet].length};
	burst_get_header(burst, packet, &held->header);
	*(datagram->held_count++ ? &datagram->newest->next : &datagram->oldest) = held;
	datagram->newest = held;
	datagram->deadline = held->deadline;
}

bool fragments_follow(struct fragment_table *table, struct burst *burst, unsigned packet,
		      uint64_t generation)
{
	struct datagram *datagram =
		find_or_add(table, burst, packet, burst_wide_key(burst, packet));
	struct verdict *verdict = &burst->verdicts[packet];

	table->current = datagram;
	if (datagram->has_first) {
		*verdict = inherit(datagram, &burst->fragments[packet], generation);
	} else if (datagram->held_count == HELD_PER_DATAGRAM) {
		*verdict = verdict_drop(DROP_FRAGMENT_TABLE_FULL);
	} else {
		hold(table, datagram, burst, packet);
		return false;
	}
	return true;
}

const struct first_fragment *fragments_first(const struct fragment_table *table)
{
	return table->current && table->current->has_first ? &table->current->first : NULL;
}

void fragments_expire(struct fragment_table *table, uint64_t now)
{
	while (table->tail != table->head &&
	       table->held[table->tail % FRAGMENTS_HELD].deadline <= now)
		pop_tail(table, DROP_FRAGMENT_ORPHAN);
}
