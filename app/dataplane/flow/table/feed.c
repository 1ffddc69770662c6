/* News of flows, from each user of the table to a reader, through a ring of their own. */
#include <stdlib.h>
#include <string.h>

#include "base/counter.h"
#include "dataplane/flow/table/table.h"

#define RING_NOTICES 32768

struct notice {
	union flow_status status;
	enum flow_news news;
	struct flow_key keys[2];
};

/* The counters run on. Each one's release store pairs with the other side's acquire load. */
struct ring {
	_Alignas(64) uint64_t written;
	uint64_t lost;
	/* The writer's last sight of `read`. */
	uint64_t seen_read;
	_Alignas(64) uint64_t read;
	_Alignas(64) struct notice notices[RING_NOTICES];
};

struct flow_feed {
	struct flow_table *table;
	enum feed_kind kind;
	/* The ring to read next. */
	unsigned turn;
	struct ring rings[];
};

struct flow_feed *flow_feed_open(struct flow_table *table, enum feed_kind kind, struct error *error)
{
	size_t bytes = sizeof(struct flow_feed) + (table->worker_count + 1) * sizeof(struct ring);
	struct flow_feed *feed = NULL;

	pthread_mutex_lock(&table->outsiders);
	if (table->feed_count == FLOW_FEEDS) {
		fail(error, "the flow table has %d readers already", FLOW_FEEDS);
	} else if (!(feed = aligned_alloc(_Alignof(struct flow_feed), bytes))) {
		fail_no_memory(error);
	} else {
		explicit_bzero(feed, bytes);
		feed->table = table;
		feed->kind = kind;
		table->feeds[table->feed_count] = feed;
		POKE(table->tells_all, table->tells_all || kind == FEED_STATE);
		FLOW_STORE(table->feed_count, table->feed_count + 1);
	}
	pthread_mutex_unlock(&table->outsiders);
	return feed;
}

void flow_feeds_free(struct flow_table *table)
{
	for (unsigned i = 0; i < table->feed_count; i++)
		free(table->feeds[i]);
}

static bool wants(const struct flow_feed *feed, uint32_t slot, union flow_status status,
		  enum flow_news news)
{
	if (feed->kind == FEED_STATE)
		return news != FLOW_EXPIRED && news != FLOW_EVICTED;
	return status.translated && !status.foreign && news != FLOW_CHANGED &&
	       PEEK(feed->table->notes[slot].flags) & FLOW_LOGGED;
}

void flow_tell_feeds(struct flow_table *table, unsigned user, uint32_t slot,
		     union flow_status status, enum flow_news news)
{
	for (unsigned i = 0; news != FLOW_SILENT && i < FLOW_LOAD(table->feed_count); i++) {
		struct ring *ring = &table->feeds[i]->rings[user];
		struct notice *notice = &ring->notices[ring->written % RING_NOTICES];

		if (!wants(table->feeds[i], slot, status, news))
			continue;
		if (ring->written - ring->seen_read == RING_NOTICES &&
		    ring->written - (ring->seen_read = FLOW_LOAD(ring->read)) == RING_NOTICES) {
			counter_add(&ring->lost, 1);
			continue;
		}
		__builtin_prefetch(&ring->notices[(ring->written + 8) % RING_NOTICES], 1);
		notice->status = status;
		notice->news = news;
		flow_read_key(table, 2 * slot, &notice->keys[0]);
		if (status.translated)
			flow_read_key(table, 2 * slot + 1, &notice->keys[1]);
		FLOW_STORE(ring->written, ring->written + 1);
	}
}

/* Returns false if there is nothing to tell. */
static bool interpret(const struct flow_feed *feed, const struct notice *notice, uint32_t now,
		      struct flow_event *event)
{
	const struct flow_table *table = feed->table;
	const struct flow_key *key = &notice->keys[0];
	bool ended = notice->news > FLOW_CHANGED;
	struct flow_copy copy;

	event->news = notice->news;
	if (feed->kind == FEED_STATE) {
		flow_link link = flow_find(table, key, notice->status.opener, flow_hash(table, key),
					   &copy.state);

		if (link != NO_LINK && flow_read_whole(table, link / 2, &copy)) {
			event->news = ended ? FLOW_CHANGED : notice->news;
			flow_describe(table, &copy, now, &event->flow);
			return true;
		}
		if (!ended)
			return false;
	}
	copy = (struct flow_copy){.keys = {*key, notice->keys[1]},
				  .state = {.status = notice->status, .touched = now}};
	flow_describe(table, &copy, now, &event->flow);
	return true;
}

size_t flow_feed_read(struct flow_feed *feed, struct flow_event *events, size_t most, double now)
{
	const unsigned ring_count = feed->table->worker_count + 1;
	size_t count = 0;

	for (unsigned i = 0; i < ring_count && count < most; i++) {
		struct ring *ring = &feed->rings[feed->turn++ % ring_count];
		uint64_t read = ring->read, written = FLOW_LOAD(ring->written);

		for (; read != written && count < most; read++)
			count += interpret(feed, &ring->notices[read % RING_NOTICES],
					   flow_clock(now), &events[count]);
		FLOW_STORE(ring->read, read);
	}
	return count;
}

uint64_t flow_feed_lost(const struct flow_feed *feed)
{
	uint64_t lost = 0;

	for (unsigned i = 0; i <= feed->table->worker_count; i++)
		lost += counter_read(&feed->rings[i].lost);
	return lost;
}
