/* The HTTP server that Prometheus scrapes. It runs on a thread of its own. */
#include <arpa/inet.h>
#include <bsd/stdlib.h>
#include <microhttpd.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "daemon/api/report.h"
#include "daemon/log.h"
#include "daemon/monitor/metrics.h"

enum {
	MAX_CLIENTS = 256,
	CLIENT_TIMEOUT_SECONDS = 10,
};

struct endpoint {
	/* Its family is AF_UNSPEC while it is not set. */
	union endpoint_address {
		struct sockaddr any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	} address;
	bool bound;
	int socket;
	/* With the port that the kernel chose, if the address left that open. */
	char url[INET6_ADDRSTRLEN + sizeof "http://[]:65535/metrics"];
	struct MHD_Daemon *daemon;
};

/* Reads "PORT", which is on loopback, "IPV4:PORT" or "[IPV6]:PORT". */
static bool parse_address(void *address, const char *text, struct error *error)
{
	union endpoint_address *parsed = address;
	const char *colon = strrchr(text, ':'), *port_problem;
	uint16_t port = htons(strtonum(colon ? colon + 1 : text, 0, UINT16_MAX, &port_problem));
	bool bracketed = colon && text[0] == '[' && colon[-1] == ']';
	char host[2 * INET6_ADDRSTRLEN] = "127.0.0.1";
	int valid;

	if (colon)
		snprintf(host, sizeof host, "%.*s", (int)(colon - text) - 2 * bracketed,
			 text + bracketed);
	if (bracketed) {
		parsed->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = port};
		valid = inet_pton(AF_INET6, host, &parsed->v6.sin6_addr);
	} else {
		parsed->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = port};
		valid = inet_pton(AF_INET, host, &parsed->v4.sin_addr);
	}
	return (valid == 1 && !port_problem) ||
	       fail(error, "'%s' is not an address such as 9464, 192.0.2.1:9464 or [::1]:9464",
		    text);
}

static void set_url(struct endpoint *endpoint, const union endpoint_address *address)
{
	bool is_v6 = address->any.sa_family == AF_INET6;
	const void *bytes = is_v6 ? (const void *)&address->v6.sin6_addr : &address->v4.sin_addr;
	char host[INET6_ADDRSTRLEN];

	inet_ntop(address->any.sa_family, bytes, host, sizeof host);
	snprintf(endpoint->url, sizeof endpoint->url, "http://%s%s%s:%hu/metrics", is_v6 ? "[" : "",
		 host, is_v6 ? "]" : "",
		 ntohs(is_v6 ? address->v6.sin6_port : address->v4.sin_port));
}

/* So early that an address in use leaves the ports untouched. Clients wait in the backlog. */
static bool bind_address(void *self, struct control *control, struct error *error)
{
	struct endpoint *endpoint = self;
	const union endpoint_address *address = &endpoint->address;
	union endpoint_address actual = *address;
	socklen_t size = sizeof actual;

	(void)control;
	if (address->any.sa_family == AF_UNSPEC)
		return true;
	set_url(endpoint, address);
	endpoint->socket =
		socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	endpoint->bound = endpoint->socket >= 0;
	if (!endpoint->bound ||
	    setsockopt(endpoint->socket, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) ||
	    bind(endpoint->socket, &address->any, size) || listen(endpoint->socket, MAX_CLIENTS) ||
	    getsockname(endpoint->socket, &actual.any, &size))
		return fail(error, "cannot serve %s: %m", endpoint->url);
	set_url(endpoint, &actual);
	return true;
}

/* Takes `body` over. Without one, the server closes the connection. */
static enum MHD_Result reply(struct MHD_Connection *connection, unsigned status, char *body)
{
	struct MHD_Response *response =
		body ? MHD_create_response_from_buffer(strlen(body), body, MHD_RESPMEM_MUST_FREE)
		     : NULL;

	if (!response) {
		free(body);
		return MHD_NO;
	}
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, METRICS_CONTENT_TYPE);
	MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
	enum MHD_Result result = MHD_queue_response(connection, status, response);

	MHD_destroy_response(response);
	return result;
}

/* It answers as soon as the headers are in, so that a request's body is never read. */
static enum MHD_Result answer(void *user, struct MHD_Connection *connection, const char *path,
			      const char *method, const char *version, const char *upload,
			      size_t *upload_size, void **request)
{
	(void)version, (void)upload, (void)upload_size, (void)request;
	if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
		return reply(connection, MHD_HTTP_METHOD_NOT_ALLOWED, strdup("Use GET.\n"));
	if (strcmp(path, "/metrics") != 0)
		return reply(connection, MHD_HTTP_NOT_FOUND, strdup("Weir serves /metrics.\n"));
	json_t *report = report_all(user);
	char *text = report ? metrics_render(report) : NULL;

	json_decref(report);
	return reply(connection, MHD_HTTP_OK, text);
}

static bool serve(void *self, struct control *control, struct error *error)
{
	struct endpoint *endpoint = self;

	if (!endpoint->bound)
		return true;
	endpoint->daemon = MHD_start_daemon(MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL,
					    NULL, answer, control, MHD_OPTION_LISTEN_SOCKET,
					    endpoint->socket, MHD_OPTION_CONNECTION_LIMIT,
					    (unsigned)MAX_CLIENTS, MHD_OPTION_CONNECTION_TIMEOUT,
					    (unsigned)CLIENT_TIMEOUT_SECONDS, MHD_OPTION_END);
	/* The library owns the socket now, and has closed it if it failed. */
	endpoint->bound = false;
	if (!endpoint->daemon)
		return fail(error, "cannot serve %s: %m", endpoint->url);
	log_info("metrics at %s", endpoint->url);
	return true;
}

/* Waits for an answer that is under way. */
static void shut(void *self, struct control *control)
{
	struct endpoint *endpoint = self;

	(void)control;
	if (endpoint->daemon)
		MHD_stop_daemon(endpoint->daemon);
	if (endpoint->bound)
		close(endpoint->socket);
	*endpoint = (struct endpoint){0};
}

static const struct cli_option options[] = {
	{"metrics", "[ADDRESS:]PORT", "serve Prometheus metrics, by default on loopback only",
	 parse_address, offsetof(struct endpoint, address)},
	{0},
};

const struct feature endpoint_feature = {
	.size = sizeof(struct endpoint),
	.options = options,
	.prepare = bind_address,
	.ready = serve,
	.stopping = shut,
	.close = shut,
};
