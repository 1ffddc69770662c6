#include "daemon/api/requests.h"

#include <stdarg.h>
#include <string.h>

#include "daemon/api/report.h"

bool request_unpack(struct request *request, const char *format, ...)
{
	json_error_t problem;
	va_list targets;

	va_start(targets, format);
	int status = json_vunpack_ex(request->arguments, &problem, JSON_STRICT, format, targets);

	va_end(targets);
	return status == 0 || fail(&request->error, "bad request: %s", problem.text);
}

bool request_reply(struct request *request, json_t *result)
{
	client_reply(request->client, result);
	return true;
}

static bool show_status(struct request *request)
{
	return request_reply(request, report_status(request->control));
}

static bool show_stats(struct request *request)
{
	return request_reply(request, report_stats(request->control));
}

static bool show_top(struct request *request)
{
	return request_reply(request, report_top(request->control));
}

const struct feature report_feature = {
	.commands = (const struct command[]){{"status", show_status, false},
					     {"stats", show_stats, false},
					     {"top", show_top, false},
					     {0}},
};

static bool dispatch(struct request *request)
{
	const char *name = json_string_value(json_object_get(request->arguments, "command"));

	if (request->control->book.stalled)
		return fail(&request->error, "Weir is stopping");
	if (!name)
		return fail(&request->error, "a request is an object with a \"command\"");
	for (size_t i = 0; features[i]; i++) {
		for (const struct command *command = features[i]->commands;
		     command && command->name; command++) {
			if (strcmp(command->name, name) != 0)
				continue;
			json_object_del(request->arguments, "command");
			request->self = request->control->options->states.of[i];
			return (command->takes_arguments || request_unpack(request, "{}")) &&
			       command->run(request);
		}
	}
	return fail(&request->error, "unknown command '%.40s'", name);
}

void requests_handle(void *user, struct client *client, json_t *request)
{
	struct request call = {user, client, request, {0}, NULL};

	if (!dispatch(&call))
		client_refuse(client, error_text(&call.error));
	error_clear(&call.error);
}
