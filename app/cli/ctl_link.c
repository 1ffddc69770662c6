#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli/ctl.h"
#include "daemon/api/protocol.h"

static bool connect_once(struct ctl_link *link, struct error *error)
{
	if (link->replies)
		return true;
	int channel = protocol_connect(link->path, error);

	if (channel < 0 && errno == EACCES)
		return fail(error, "%s\nOnly its owner and the --socket-group may use it.",
			    error_text(error));
	if (channel < 0)
		return fail(error, "%s\nIs Weir running? --socket names another socket.",
			    error_text(error));
	link->replies = fdopen(channel, "r");
	if (!link->replies)
		close(channel);
	return link->replies || fail_no_memory(error);
}

static bool send_request(struct ctl_link *link, json_t *request, struct error *error)
{
	char *text = request ? json_dumps(request, JSON_COMPACT) : NULL;

	if (!text)
		return fail_no_memory(error);
	size_t length = strlen(text) + 1;
	bool sent = length <= REQUEST_MAX_BYTES ||
		    fail(error, "the request is over the limit of 1 MiB; send it in parts");

	text[length - 1] = '\n';
	sent = sent && connect_once(link, error);
	if (sent && send(fileno(link->replies), text, length, MSG_NOSIGNAL) != (ssize_t)length)
		sent = fail(error, "%s: cannot send the request: %m", link->path);
	free(text);
	return sent;
}

static json_t *receive_result(struct ctl_link *link, ctl_item_handler *on_item, void *user,
			      struct error *error)
{
	json_t *message = NULL, *item;
	char *line = NULL;
	size_t capacity = 0;

	do {
		json_decref(message);
		message = getline(&line, &capacity, link->replies) > 0 ? json_loads(line, 0, NULL)
								       : NULL;
		item = json_object_get(message, "item");
		if (item && on_item)
			on_item(user, item);
	} while (item);
	json_t *result = json_incref(json_object_get(message, "result"));
	const char *reason = json_string_value(json_object_get(message, "error"));

	if (reason)
		fail(error, "%s", reason);
	else if (!result)
		fail(error, "%s: the connection ended without an answer", link->path);
	json_decref(message);
	free(line);
	return result;
}

json_t *ctl_call(struct ctl_link *link, json_t *request, ctl_item_handler *on_item, void *user,
		 struct error *error)
{
	bool sent = send_request(link, request, error);

	json_decref(request);
	return sent ? receive_result(link, on_item, user, error) : NULL;
}

void ctl_disconnect(struct ctl_link *link)
{
	if (link->replies)
		fclose(link->replies);
	link->replies = NULL;
}
