/* What a mirror holds on to. outflow.c sends, and inflow.c receives. */
#include "daemon/sync/mirror.h"

#include <bsd/stdlib.h>

#include "daemon/api/dynamic_sets.h"
#include "daemon/log.h"

void mirror_init(struct mirror *mirror)
{
	*mirror = (struct mirror){.offer_lock = PTHREAD_MUTEX_INITIALIZER,
				  .lock = PTHREAD_MUTEX_INITIALIZER};
	arc4random_buf(&mirror->run, sizeof mirror->run);
	mirror->run |= 1;
	arc4random_buf(&mirror->seed, sizeof mirror->seed);
}

static void holdings_free(struct holdings *holdings)
{
	if (!holdings)
		return;
	for (size_t i = 0; i < holdings->sets.count; i++)
		set_release(&holdings->sets.items[i]);
	free(holdings->sets.items);
	free(holdings);
}

void mirror_free(struct mirror *mirror)
{
	holdings_free(mirror->offered);
	for (size_t i = 0; i < mirror->sets.count; i++)
		set_shadow_close(&mirror->sets.items[i]);
	free(mirror->sets.items);
	free(mirror->in.named);
	*mirror = (struct mirror){0};
}

static struct holdings *exchange_offer(struct mirror *mirror, struct holdings *holdings)
{
	pthread_mutex_lock(&mirror->offer_lock);
	struct holdings *old = mirror->offered;

	mirror->offered = holdings;
	pthread_mutex_unlock(&mirror->offer_lock);
	return old;
}

/* The lists of `recent` stay out: their entries are the times of packets. */
void mirror_offer(struct mirror *mirror, const struct control *control)
{
	const set_holds *sets = dynamic_sets_in_force(control);
	struct holdings *holdings = calloc(1, sizeof *holdings);

	if (!holdings || !vector_reserve(&holdings->sets, sets->count)) {
		log_warning("out of memory: the new rules' flows and sets are not saved or shared");
		holdings_free(holdings);
		return;
	}
	holdings->flows = datapath_flows(control->forwarder.datapath);
	for (size_t i = 0; i < sets->count; i++)
		if (!sets->items[i].set->history)
			holdings->sets.items[holdings->sets.count++] =
				set_hold_again(&sets->items[i]);
	holdings_free(exchange_offer(mirror, holdings));
}

static bool is_held(const set_holds *holds, const struct dynamic_set *set)
{
	for (size_t i = 0; i < holds->count; i++)
		if (holds->items[i].set == set)
			return true;
	return false;
}

static bool has_shadow(const struct mirror *mirror, const struct dynamic_set *set)
{
	for (size_t i = 0; i < mirror->sets.count; i++)
		if (mirror->sets.items[i].hold.set == set)
			return true;
	return false;
}

/* Returns whether any was added. */
static bool follow_sets(struct mirror *mirror, const set_holds *holds)
{
	bool added = false;

	for (size_t i = mirror->sets.count; i-- > 0;) {
		if (is_held(holds, mirror->sets.items[i].hold.set))
			continue;
		set_shadow_close(&mirror->sets.items[i]);
		mirror->sets.items[i] = mirror->sets.items[--mirror->sets.count];
	}
	for (const struct set_hold *hold = holds->items; hold < holds->items + holds->count;
	     hold++) {
		if (has_shadow(mirror, hold->set))
			continue;
		if (vector_reserve(&mirror->sets, 1) &&
		    set_shadow_open(&mirror->sets.items[mirror->sets.count], hold)) {
			mirror->sets.count++;
			added = true;
		} else {
			log_warning("out of memory: set %s is not saved or shared", hold->name);
		}
	}
	return added;
}

void mirror_take_offer(struct mirror *mirror)
{
	struct holdings *holdings = exchange_offer(mirror, NULL);
	struct error error = {0};

	if (!holdings)
		return;
	bool added = follow_sets(mirror, &holdings->sets) || holdings->flows != mirror->flows;

	mirror->flows = holdings->flows;
	if (mirror->flows && !mirror->feed)
		mirror->feed = flow_feed_open(mirror->flows, FEED_STATE, &error);
	if (error.text)
		log_warning("new flows are saved or shared late: %s", error_text(&error));
	error_clear(&error);
	holdings_free(holdings);
	if (added) {
		mirror->additions++;
		mirror->known_run = 0;
		mirror->out.wanted = LISTING_ALL;
	}
}

bool mirror_refresh(struct mirror *mirror)
{
	pthread_mutex_lock(&mirror->lock);
	mirror_take_offer(mirror);
	bool any = mirror->flows || mirror->sets.count;

	pthread_mutex_unlock(&mirror->lock);
	return any;
}
