/*
 * The control socket: one JSON object a line in each direction.
 *
 * Nothing here blocks. A client has one request in progress at a time, which the handler answers
 * at once or later. A client that waits for its answer stays allocated even if its peer has gone,
 * so whoever owes the answer may keep the pointer.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "daemon/loop.h"

struct server;
struct client;

/* Borrows the request. Must lead to exactly one call of client_reply, _refuse or _stream. */
typedef void request_handler(void *user, struct client *client, json_t *request);

/* Only the owner may connect, and the members of `group` unless that is NULL. */
struct server *server_open(const char *path, const char *group, request_handler *handler,
			   void *user, struct error *error);
/* Until this, clients wait in the backlog. */
bool server_start(struct server *server, sd_event *loop, struct error *error);
void server_close(struct server *server);

/* Takes over `result`. NULL stands for a failed allocation. */
void client_reply(struct client *client, json_t *result);
void client_refuse(struct client *client, const char *reason);

/* A list that is produced as fast as the client reads it. */
struct stream {
	/* Returns false at the end. An item of NULL stands for a failed allocation. */
	bool (*next)(struct stream *stream, json_t **item);
	void (*close)(struct stream *stream);
	/* The reply's result, to be set before it ends, and taken over. NULL sends null. */
	json_t *result;
};

/* In place of an item: ask again when other events have had their turn, or in a few milliseconds.
 */
#define STREAM_BUSY json_true()
#define STREAM_IDLE json_false()

void client_stream(struct client *client, struct stream *stream);
