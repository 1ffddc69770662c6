#include "daemon/api/server.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/api/json_parse.h"
#include "daemon/api/listener.h"
#include "daemon/api/protocol.h"

enum {
	MAX_CLIENTS = 64,
	/* For a whole request to arrive, and for each part of a reply to be read. */
	REQUEST_SECONDS = 5,
	REPLY_SECONDS = 60,
	CHUNK_BYTES = 64 << 10,
};

#define SWEEP_SECONDS 0.25
#define IDLE_SECONDS 0.01
/* A stream's turn. */
#define SLICE_SECONDS 0.002

struct buffer {
	char *bytes;
	size_t length, capacity;
};

struct client {
	struct server *server;
	/* -1 once the peer has gone. */
	int channel;
	sd_event_source *source;
	struct buffer input, output;
	size_t sent;
	struct stream *stream;
	/* The handler still owes an answer. */
	bool waiting;
	/* Its stream had nothing to give. */
	bool idle;
	bool close_after_reply;
	double deadline;
};

struct server {
	const char *path;
	int listener;
	sd_event *loop;
	struct alarm on_knock, sweeper;
	request_handler *handler;
	void *user;
	struct client *clients[MAX_CLIENTS];
};

static bool reserve(struct buffer *buffer, size_t more)
{
	if (buffer->length + more <= buffer->capacity)
		return true;
	size_t capacity = 2 * buffer->length + more;
	char *bytes = realloc(buffer->bytes, capacity);

	if (bytes)
		*buffer = (struct buffer){bytes, buffer->length, capacity};
	return bytes;
}

static int append(const char *bytes, size_t length, void *target)
{
	struct buffer *buffer = target;

	if (!reserve(buffer, length))
		return -1;
	memcpy(buffer->bytes + buffer->length, bytes, length);
	buffer->length += length;
	return 0;
}

static void hang_up(struct client *client)
{
	if (client->stream) {
		json_decref(client->stream->result);
		client->stream->close(client->stream);
	}
	client->stream = NULL;
	client->source = sd_event_source_disable_unref(client->source);
	if (client->channel >= 0)
		close(client->channel);
	client->channel = -1;
}

static void watch(struct client *client, uint32_t events)
{
	if (client->source)
		sd_event_source_set_io_events(client->source, events);
}

static void queue_message(struct client *client, json_t *message)
{
	if (!message || json_dump_callback(message, append, &client->output, JSON_COMPACT) ||
	    append("\n", 1, &client->output))
		hang_up(client);
	json_decref(message);
}

static void begin_reply(struct client *client)
{
	client->waiting = false;
	client->deadline = clock_seconds() + REPLY_SECONDS;
	watch(client, EPOLLOUT);
}

void client_refuse(struct client *client, const char *reason)
{
	queue_message(client, json_pack("{s:o}", "error", protocol_text(reason)));
	begin_reply(client);
}

void client_reply(struct client *client, json_t *result)
{
	if (!result) {
		client_refuse(client, "out of memory");
		return;
	}
	queue_message(client, json_pack("{s:o}", "result", result));
	begin_reply(client);
}

void client_stream(struct client *client, struct stream *stream)
{
	client->stream = stream;
	if (client->channel < 0)
		hang_up(client);
	begin_reply(client);
}

static void pull_stream(struct client *client)
{
	double now = clock_seconds();

	client->deadline = now + REPLY_SECONDS;
	while (client->stream && client->output.length < CHUNK_BYTES &&
	       clock_seconds() < now + SLICE_SECONDS) {
		struct stream *stream = client->stream;
		json_t *item;

		if (!stream->next(stream, &item)) {
			json_t *result = stream->result ? stream->result : json_null();

			stream->close(stream);
			client->stream = NULL;
			client_reply(client, result);
		} else if (item == STREAM_IDLE) {
			client->idle = true;
			alarm_set(&client->server->sweeper, IDLE_SECONDS);
			return;
		} else if (item != STREAM_BUSY) {
			queue_message(client, json_pack("{s:o}", "item", item));
		}
	}
}

static void send_output(struct client *client)
{
	if (!client->output.length)
		pull_stream(client);
	if (client->channel < 0 || !client->output.length)
		return;
	ssize_t sent = send(client->channel, client->output.bytes + client->sent,
			    client->output.length - client->sent, MSG_NOSIGNAL);

	if (sent < 0) {
		if (errno != EAGAIN && errno != EINTR)
			hang_up(client);
		return;
	}
	client->sent += sent;
	client->deadline = clock_seconds() + REPLY_SECONDS;
	if (client->sent < client->output.length)
		return;
	client->sent = client->output.length = 0;
	if (client->close_after_reply)
		hang_up(client);
	if (!client->stream)
		client->deadline = clock_seconds() + REQUEST_SECONDS;
}

/* Says why if the socket has room, and closes it in any case. */
static void dismiss(struct client *client, const char *reason)
{
	client_refuse(client, reason);
	send_output(client);
	hang_up(client);
}

static void handle_request(struct client *client, size_t length)
{
	struct buffer *input = &client->input;
	struct error error = {0};
	json_t *request = json_parse(input->bytes, length, &error);

	input->length -= length;
	memmove(input->bytes, input->bytes + length, input->length);
	if (request) {
		client->waiting = true;
		client->server->handler(client->server->user, client, request);
		json_decref(request);
		return;
	}
	fail(&error, "cannot read the request as JSON: %s", error_text(&error));
	client_refuse(client, error_text(&error));
	error_clear(&error);
}

/* With the newline, or 0 if no whole line has arrived. */
static size_t line_length(const struct buffer *input)
{
	const char *newline = input->length ? memchr(input->bytes, '\n', input->length) : NULL;

	return newline ? (size_t)(newline - input->bytes) + 1 : 0;
}

static void receive_request(struct client *client)
{
	struct buffer *input = &client->input;

	if (!line_length(input)) {
		size_t room = REQUEST_MAX_BYTES - input->length;

		room = room < CHUNK_BYTES ? room : CHUNK_BYTES;
		if (!reserve(input, room)) {
			dismiss(client, "out of memory");
			return;
		}
		ssize_t length = recv(client->channel, input->bytes + input->length, room, 0);

		if (length > 0) {
			input->length += length;
		} else if (length == 0 && input->length) {
			client->close_after_reply = true;
			handle_request(client, input->length);
		} else if (length == 0 || (errno != EAGAIN && errno != EINTR)) {
			hang_up(client);
		}
	}
	if (line_length(input))
		handle_request(client, line_length(input));
	else if (input->length == REQUEST_MAX_BYTES)
		dismiss(client, "the request is over the limit of 1 MiB");
}

static bool is_replying(const struct client *client)
{
	return client->output.length || client->stream;
}

/* One step for each client in turn, so that none can keep the others waiting. */
static int advance(sd_event_source *source, int channel, uint32_t events, void *user)
{
	struct client *client = user;

	(void)source, (void)channel;
	if ((client->waiting || client->idle) && (events & (EPOLLHUP | EPOLLERR)))
		hang_up(client);
	if (client->channel < 0 || client->waiting)
		return 0;
	client->idle = false;
	if (!is_replying(client))
		receive_request(client);
	if (is_replying(client))
		send_output(client);
	if (client->waiting || (client->idle && !client->output.length))
		watch(client, 0);
	else
		watch(client,
		      is_replying(client) || line_length(&client->input) ? EPOLLOUT : EPOLLIN);
	return 0;
}

static void free_client(struct client **slot)
{
	hang_up(*slot);
	free((*slot)->input.bytes);
	free((*slot)->output.bytes);
	free(*slot);
	*slot = NULL;
}

/* When all slots are taken, the client that is nearest to its deadline makes room. */
static struct client **find_slot(struct server *server)
{
	struct client **stalest = NULL;

	for (struct client **slot = server->clients; slot < server->clients + MAX_CLIENTS; slot++) {
		if (*slot && (*slot)->channel < 0 && !(*slot)->waiting)
			free_client(slot);
		if (!*slot)
			return slot;
		if (!(*slot)->waiting && (!stalest || (*slot)->deadline < (*stalest)->deadline))
			stalest = slot;
	}
	if (stalest) {
		dismiss(*stalest, "too many clients are connected");
		free_client(stalest);
	}
	return stalest;
}

static void accept_client(void *user)
{
	struct server *server = user;
	int channel = accept4(server->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (channel < 0)
		return;
	struct client **slot = find_slot(server);
	struct client *client = slot ? malloc(sizeof *client) : NULL;
	sd_event_source *source;

	if (!client ||
	    sd_event_add_io(server->loop, &source, channel, EPOLLIN, advance, client) < 0) {
		close(channel);
		free(client);
		return;
	}
	*client = (struct client){.server = server,
				  .channel = channel,
				  .source = source,
				  .deadline = clock_seconds() + REQUEST_SECONDS};
	*slot = client;
}

/* Wakes idle streams, and drops clients that have stalled or gone. */
static void sweep(void *user)
{
	struct server *server = user;
	double now = clock_seconds();

	for (struct client **slot = server->clients; slot < server->clients + MAX_CLIENTS; slot++) {
		if (!*slot || (*slot)->waiting)
			continue;
		if ((*slot)->idle)
			watch(*slot, EPOLLOUT);
		if ((*slot)->channel >= 0 && now > (*slot)->deadline)
			dismiss(*slot, "timed out waiting for the client");
		if ((*slot)->channel < 0)
			free_client(slot);
	}
}

bool server_start(struct server *server, sd_event *loop, struct error *error)
{
	server->loop = loop;
	return alarm_every(&server->sweeper, loop, SWEEP_SECONDS, sweep, server, error) &&
	       alarm_on_input(&server->on_knock, loop, server->listener, accept_client, server,
			      error);
}

struct server *server_open(const char *path, const char *group, request_handler *handler,
			   void *user, struct error *error)
{
	struct server *server = malloc(sizeof *server);

	if (!server) {
		fail_no_memory(error);
		return NULL;
	}
	*server = (struct server){.path = path,
				  .listener = listener_open(path, group, error),
				  .handler = handler,
				  .user = user};
	if (server->listener >= 0)
		return server;
	server_close(server);
	return NULL;
}

void server_close(struct server *server)
{
	if (!server)
		return;
	for (struct client **slot = server->clients; slot < server->clients + MAX_CLIENTS; slot++) {
		if (*slot && (*slot)->output.length)
			send_output(*slot);
		if (*slot)
			free_client(slot);
	}
	alarm_close(&server->on_knock);
	alarm_close(&server->sweeper);
	if (server->listener >= 0) {
		unlink(server->path);
		close(server->listener);
	}
	free(server);
}
