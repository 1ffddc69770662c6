/*
 * A pair of boxes shares its flows and dynamic sets. The two are alike: each dials the other and
 * sends its mirror's stream on one thread, and takes the other's on a second.
 *
 * On a new channel both ends first send the number of their run. Then the dialler sends a batch,
 * at least every HEARTBEAT_SECONDS, and the other answers with an empty message once it has applied
 * that. So nothing grows stale in a buffer, and each answer shows how far the peer has come.
 */
#include "daemon/sync/peer.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/api/report.h"
#include "daemon/log.h"
#include "daemon/sync/channel.h"
#include "daemon/sync/mirror.h"

#define HEARTBEAT_SECONDS 0.1

enum {
	NAP_MILLISECONDS = 5,
	REDIAL_MILLISECONDS = 200,
	/* How long a box that has just started waits for its peer, before it goes on alone. */
	LONELY_SECONDS = 5,
	/* How long a box that stops may take to hand over its last flows. */
	FAREWELL_SECONDS = 1,
};

/* One direction. Any thread may read the atomic members. */
struct half {
	pthread_t thread;
	bool running;
	atomic_bool connected, listed;
	/* The last failure in the log, which is not repeated. */
	struct error complaint;
	struct channel channel;
	struct batch batch;
};

struct peer {
	struct channel_ends ends;
	const char *key_file;

	struct half *sending, *receiving;
	int listener;
	struct mirror mirror;
	double started_at;
	/* The peer has all that had happened here by then. */
	_Atomic double current_at;
	_Atomic uint64_t forgeries;
	atomic_bool ready, leaving;
};

extern const struct feature peer_feature;

bool peer_is_configured(const struct control *control)
{
	const struct peer *peer = feature_state(control, &peer_feature);

	return peer->sending;
}

/* Returns false if it was cut short by the end. */
static bool nap(const struct peer *peer, int descriptor, int milliseconds)
{
	struct pollfd descriptors[] = {{peer->ends.cancel, POLLIN, 0}, {descriptor, POLLIN, 0}};

	poll(descriptors, 2, milliseconds);
	return !descriptors->revents;
}

static bool greet(const struct peer *peer, struct half *half, uint64_t *run, struct error *error)
{
	uint8_t bytes[8];
	size_t length = sizeof bytes;

	put_u64(bytes, peer->mirror.run);
	if (!channel_send(&half->channel, bytes, sizeof bytes, error) ||
	    !channel_receive(&half->channel, bytes, &length, error))
		return false;
	*run = get_u64(bytes);
	if (*run == peer->mirror.run)
		return fail(error, "it is this very box");
	error_clear(&half->complaint);
	half->connected = true;
	return true;
}

static void hang_up(struct peer *peer, struct half *half, const char *what, struct error *error)
{
	peer->forgeries += half->channel.forged;
	if (error->text && !peer->leaving &&
	    strcmp(error_text(error), error_text(&half->complaint)) != 0) {
		log_warning("cannot %s the peer: %s", what, error_text(error));
		fail(&half->complaint, "%s", error_text(error));
	}
	error_clear(error);
	channel_close(&half->channel);
	half->connected = half->listed = false;
}

static void send_stream(struct peer *peer, struct half *half, struct error *error)
{
	mirror_begin_sending(&peer->mirror, false);
	for (double sent_at = 0;;) {
		bool last = peer->leaving;
		double now = clock_seconds();
		enum mirror_progress progress = mirror_fill(&peer->mirror, &half->batch);

		if (half->batch.length || now > sent_at + HEARTBEAT_SECONDS) {
			if (!channel_send(&half->channel, half->batch.bytes, half->batch.length,
					  error) ||
			    !channel_receive(&half->channel, half->batch.bytes, &(size_t){0},
					     error))
				return;
			sent_at = now;
		}
		if (progress != MIRROR_LISTING && !atomic_exchange(&half->listed, true))
			log_info("the peer has a full copy");
		if (progress != MIRROR_CURRENT)
			continue;
		peer->current_at = now;
		if (last || !nap(peer, -1, NAP_MILLISECONDS))
			return;
	}
}

static void *keep_sending(void *user)
{
	struct peer *peer = user;
	struct half *half = peer->sending;
	struct error error = {0};

	do {
		if (channel_dial(&half->channel, &error) &&
		    greet(peer, half, &(uint64_t){0}, &error))
			send_stream(peer, half, &error);
		hang_up(peer, half, "send to", &error);
		/* Lets go of the sets of earlier rules. */
		mirror_refresh(&peer->mirror);
	} while (!peer->leaving && nap(peer, -1, REDIAL_MILLISECONDS));
	return NULL;
}

/* A hang-up makes the peer start a new stream, with a listing. */
static void receive_stream(struct peer *peer, struct half *half, uint64_t run, struct error *error)
{
	uint64_t listings = peer->mirror.counts.listings_received;

	mirror_begin_receiving(&peer->mirror, run);
	do {
		half->batch.length = BATCH_BYTES;
		if (!channel_receive(&half->channel, half->batch.bytes, &half->batch.length, error))
			return;
		enum mirror_outcome outcome = mirror_apply(&peer->mirror, &half->batch, 0, false);

		if (outcome == MIRROR_MALFORMED)
			fail(error, "it sent an entry that makes no sense");
		if (outcome != MIRROR_TAKEN)
			return;
		if (peer->mirror.counts.listings_received != listings && !half->listed) {
			half->listed = peer->ready = true;
			log_info("a full copy has come from the peer");
		}
	} while (nap(peer, -1, 0) && channel_send(&half->channel, half->batch.bytes, 0, error));
}

static void *keep_receiving(void *user)
{
	struct peer *peer = user;
	struct half *half = peer->receiving;
	struct error error = {0};
	uint64_t run;

	while (nap(peer, peer->listener, REDIAL_MILLISECONDS)) {
		if (poll(&(struct pollfd){peer->listener, POLLIN, 0}, 1, 0) <= 0) {
			peer->ready |= clock_seconds() > peer->started_at + LONELY_SECONDS;
			continue;
		}
		if (channel_answer(&half->channel, peer->listener, &error) &&
		    greet(peer, half, &run, &error))
			receive_stream(peer, half, run, &error);
		else
			peer->ready |= clock_seconds() > peer->started_at + LONELY_SECONDS;
		hang_up(peer, half, "hear from", &error);
	}
	return NULL;
}

static struct half *half_new(const struct peer *peer)
{
	struct half *half = calloc(1, sizeof *half);

	if (half) {
		half->channel.ends = &peer->ends;
		half->channel.socket = -1;
	}
	return half;
}

static bool prepare(void *self, struct control *control, struct error *error)
{
	struct peer *peer = self;
	sa_family_t family = peer->ends.peer.any.sa_family, own = peer->ends.own.any.sa_family;

	(void)control;
	if (!family && !own && !peer->key_file)
		return true;
	if (!family || !own || !peer->key_file)
		return fail(error, "a pair needs all of --peer, --peer-listen and --peer-key");
	if (family != own)
		return fail(error, "--peer and --peer-listen must both be IPv4, or both IPv6");
	if (!channel_read_key(peer->key_file, peer->ends.key, error))
		return false;
	peer->sending = half_new(peer);
	if (!peer->sending)
		return fail_no_memory(error);
	mirror_init(&peer->mirror);
	peer->receiving = half_new(peer);
	peer->ends.cancel = eventfd(0, EFD_CLOEXEC);
	peer->listener = channel_listen(&peer->ends, error);
	return peer->listener >= 0 &&
	       ((peer->receiving && peer->ends.cancel >= 0) || fail_no_memory(error));
}

static void follow_rules(void *self, struct control *control)
{
	struct peer *peer = self;

	if (peer->sending)
		mirror_offer(&peer->mirror, control);
}

static bool start_half(struct peer *peer, struct half *half, void *(*run)(void *), const char *name)
{
	errno = pthread_create(&half->thread, NULL, run, peer);
	half->running = !errno;
	if (half->running)
		pthread_setname_np(half->thread, name);
	return half->running;
}

static bool start(void *self, struct control *control, struct error *error)
{
	struct peer *peer = self;

	if (!peer->sending)
		return true;
	follow_rules(peer, control);
	peer->current_at = peer->started_at = clock_seconds();
	return (start_half(peer, peer->sending, keep_sending, "weir-send") &&
		start_half(peer, peer->receiving, keep_receiving, "weir-receive")) ||
	       fail(error, "cannot start to share flows: %m");
}

static void join(struct half *half)
{
	if (half && half->running)
		pthread_join(half->thread, NULL);
	if (half)
		half->running = false;
}

static void stop(void *self, struct control *control)
{
	struct peer *peer = self;
	double deadline = clock_seconds() + FAREWELL_SECONDS;

	(void)control;
	if (!peer->sending)
		return;
	peer->leaving = true;
	while (peer->sending->connected && clock_seconds() < deadline)
		usleep(1000);
	eventfd_write(peer->ends.cancel, 1);
	join(peer->sending);
	join(peer->receiving);
}

static void release(void *self, struct control *control)
{
	struct peer *peer = self;

	if (!peer->sending)
		return;
	stop(peer, control);
	mirror_free(&peer->mirror);
	close(peer->listener);
	close(peer->ends.cancel);
	error_clear(&peer->sending->complaint);
	if (peer->receiving)
		error_clear(&peer->receiving->complaint);
	free(peer->sending);
	free(peer->receiving);
	sodium_memzero(peer, sizeof *peer);
}

static bool add_status(void *self, const struct control *control, json_t *report)
{
	const struct peer *peer = self;

	(void)control;
	return !peer->sending ||
	       report_add(report,
			  json_pack("{s:{s:b, s:b, s:b, s:f}}", "peer", "connected",
				    peer->sending->connected && peer->receiving->connected,
				    "in_sync", peer->sending->listed && peer->receiving->listed,
				    "ready", peer->ready, "lag_seconds",
				    clock_seconds() - peer->current_at));
}

static bool add_stats(void *self, const struct control *control, json_t *report)
{
	const struct peer *peer = self;
	const struct mirror_counts *counts = &peer->mirror.counts;

	(void)control;
	return !peer->sending ||
	       report_add(report, json_pack("{s:{s:I, s:I, s:I, s:I, s:I}}", "peer", "flows_sent",
					    (json_int_t)counts->sent, "flows_received",
					    (json_int_t)counts->received, "flows_refused",
					    (json_int_t)counts->refused, "copies_sent",
					    (json_int_t)counts->listings_sent, "forgeries",
					    (json_int_t)peer->forgeries));
}

static const struct metric_family metrics[] = {
	{"status", "peer",
	 .metrics = {{"peer_connected", "connected",
		      "1 while the link to the peer works both ways."},
		     {"peer_in_sync", "in_sync", "1 once each box has a full copy from the other."},
		     {"peer_lag_seconds", "lag_seconds", "How far the peer's flows are behind."}}},
	{"stats", "peer",
	 .metrics = {{"peer_flows_sent_total", "flows_sent", "News of flows sent to the peer."},
		     {"peer_flows_received_total", "flows_received",
		      "News of flows from the peer."},
		     {"peer_flows_refused_total", "flows_refused",
		      "Flows from the peer that found no room, or their mapping taken."},
		     {"peer_copies_sent_total", "copies_sent",
		      "Full copies sent to a peer that joined or fell behind."},
		     {"peer_forgeries_total", "forgeries",
		      "Connections dropped for a wrong address or seal."}}},
	{0},
};

static const struct cli_option options[] = {
	{"peer", "ADDRESS[:PORT]", "share flows and dynamic sets with this box; default port 3781",
	 channel_parse_address, offsetof(struct peer, ends.peer)},
	{"peer-listen", "ADDRESS[:PORT]", "this box's own address on the link to its peer",
	 channel_parse_address, offsetof(struct peer, ends.own)},
	{"peer-key", "FILE", "the secret that both boxes have", cli_set_string,
	 offsetof(struct peer, key_file)},
	{0},
};

const struct feature peer_feature = {
	.size = sizeof(struct peer),
	.options = options,
	.metrics = metrics,
	.status = add_status,
	.stats = add_stats,
	.prepare = prepare,
	.ready = start,
	.published = follow_rules,
	.stop = stop,
	.close = release,
};
