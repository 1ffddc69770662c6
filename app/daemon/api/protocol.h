/* What both ends of the control socket agree on. docs/control.md describes the messages. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <sys/un.h>

#include "base/error.h"

#define DEFAULT_SOCKET_FOLDER "/run/weir"
#define DEFAULT_SOCKET DEFAULT_SOCKET_FOLDER "/weir.sock"

enum {
	/* With its newline. */
	REQUEST_MAX_BYTES = 1 << 20
};

bool protocol_address(const char *path, struct sockaddr_un *address, struct error *error);
/* Returns a connected socket, or -1 with errno set as well as `error`. */
int protocol_connect(const char *path, struct error *error);

/* A JSON string for any bytes: those that are not UTF-8 become '?'. NULL gives null. */
json_t *protocol_text(const char *text);
