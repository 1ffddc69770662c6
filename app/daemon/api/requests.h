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

/* json_unpack() on the arguments, of which none may be left over. */
bool request_unpack(struct request *request, const char *format, ...);
/* Takes over the result, which is NULL if memory ran out. Returns true. */
bool request_reply(struct request *request, json_t *result);
