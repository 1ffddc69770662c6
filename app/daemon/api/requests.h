/* Answers the control socket's requests. */
#pragma once

#include "daemon/api/server.h"
#include "daemon/control.h"

/* Its `user` is the struct control. */
request_handler requests_handle;

struct request {
	struct control *control;
	struct client *client;
	/* The request's members but `command`. */
	json_t *arguments;
	struct error error;
	/* The state of the feature that has the command. */
	void *self;
};

/* Each sees to the client's answer, or fails and leaves that to requests_handle(). */
bool list_rules(struct request *request);
bool list_changes(struct request *request);
bool list_set(struct request *request);
bool test_set(struct request *request);

/* json_unpack() on the arguments, of which none may be left over. */
bool request_unpack(struct request *request, const char *format, ...);
/* Takes over the result, which is NULL if memory ran out. Returns true. */
bool request_reply(struct request *request, json_t *result);

/* A request that takes too long for the loop, and is answered by a job. */
struct errand {
	struct control *control;
	/* In force at the request. */
	struct edition *edition;
	json_t *arguments;
	/* The answer: the stream if there is one, or else the result. */
	struct stream *stream;
	json_t *result;
	struct error error;

	struct client *client;
	bool (*run)(struct errand *errand);
	bool succeeded;
	struct job job;
};

/* Takes over `stream`, which may be NULL, for `run` to fill. */
bool errand_start(struct request *request, bool (*run)(struct errand *errand),
		  struct stream *stream);
