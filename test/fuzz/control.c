/*
 * The control socket of a firewall inside this process, on a null port. An input is what one client
 * sends, and then the file "a" for it to reload. Each line must get exactly one answer, in JSON.
 */
#include "daemon/control.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/api/protocol.h"
#include "daemon/api/server.h"
#include "fuzz.h"
#include "headers.h"

#define SOCKET "weir.sock"

static struct control control;

static void stop_firewall(void)
{
	control_free(&control);
}

static void start_firewall(void)
{
	static char *eal_words[] = {"--no-huge", "--no-shconf", "--no-telemetry"};
	static struct control_options options = {
		.rule_file = "rules",
		.socket = SOCKET,
		.log_file = "log",
		.state_directory = "state",
		.forwarder = {.ports = {{"lan=net_null0,no-rx=1", "wan=net_null1,no-rx=1"}, 2},
			      .descriptors = 128,
			      .max_flows = 64,
			      .eal_words = eal_words,
			      .eal_word_count = sizeof eal_words / sizeof *eal_words},
	};
	struct error error = {0};
	sigset_t signals;

	REQUIRE(feature_states_new(&options.states), "out of memory");
	options.rules = small_build;
	write_file("rules", text_bytes(changeable_rules));
	pthread_sigmask(SIG_BLOCK, NULL, &signals);
	REQUIRE(control_start(&control, &options, &error), "%s", error_text(&error));
	pthread_sigmask(SIG_SETMASK, &signals, NULL);
	/* A worker that polls would use up the processor and blur the coverage. */
	forwarder_stop(&control.forwarder);
	atexit(stop_firewall);
}

static void serve(void)
{
	REQUIRE(control_step(&control), "%s", error_text(&control.book.fatal));
}

typedef VECTOR(char) received;

/* Sends everything, and collects the replies until the firewall closes the connection. */
static received exchange(struct bytes requests)
{
	struct error error = {0};
	int channel = protocol_connect(SOCKET, &error);
	received replies = {0};

	REQUIRE(channel >= 0, "%s", error_text(&error));
	for (ssize_t got = -1; got;) {
		ssize_t sent = requests.size ? send(channel, requests.start, requests.size,
						    MSG_DONTWAIT | MSG_NOSIGNAL)
					     : 0;

		if (sent > 0)
			requests = (struct bytes){requests.start + sent, requests.size - sent};
		if (!requests.size)
			shutdown(channel, SHUT_WR);
		serve();
		REQUIRE(vector_reserve(&replies, 4096), "out of memory");
		got = recv(channel, replies.items + replies.count, 4096, MSG_DONTWAIT);
		REQUIRE(got >= 0 || errno == EAGAIN, "%m");
		replies.count += got > 0 ? got : 0;
	}
	close(channel);
	return replies;
}

/* Returns how many of the requests were refused. */
static size_t converse(struct bytes requests)
{
	received replies = exchange(requests);
	size_t lines = 0, results = 0, errors = 0;

	for (size_t i = 0; i < requests.size; i++)
		lines += requests.start[i] == '\n' || i + 1 == requests.size;
	for (const char *at = replies.items, *end = at + replies.count, *stop; at < end;
	     at = stop + 1) {
		stop = memchr(at, '\n', end - at);
		json_t *reply = stop ? json_loadb(at, stop - at, 0, NULL) : NULL;

		REQUIRE(json_object_size(reply) == 1, "%.*s", (int)(end - at), at);
		results += json_object_get(reply, "result") != NULL;
		errors += json_string_length(json_object_get(reply, "error")) > 0;
		json_decref(reply);
	}
	REQUIRE(results + errors == lines, "%zu lines got\n%.*s", lines, (int)replies.count,
		replies.items);
	free(replies.items);
	return errors;
}

/* Whatever the requests have done, the first rules must be able to come back. */
static void restore(uint64_t reloads)
{
	if (control.book.fallback)
		converse(text_bytes("{\"command\":\"confirm\"}"));
	if (control.book.change_count ||
	    control.book.current->base->origin->read != control.book.current->base->source)
		REQUIRE(!converse(text_bytes("{\"command\":\"flush-changes\"}")), "no flush");
	if (control.book.reloads != reloads)
		REQUIRE(!converse(text_bytes(
				"{\"command\":\"reload\",\"file\":\"rules\",\"force\":true}")),
			"no reload");
}

void fuzz_control(struct bytes input)
{
	struct bytes requests = take_part(&input);

	if (!control.server)
		start_firewall();
	uint64_t reloads = control.book.reloads;

	write_file("a", input);
	converse(requests);
	restore(reloads);
}
