#include "daemon/ports/memif_relay.h"

#include <errno.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <rte_kvargs.h>

#define DEFAULT_SOCKET "/run/memif.sock"

/* A control message has 128 bytes and at most one descriptor, and begins with its type. */
enum {
	MESSAGE_WORDS = 64,
	MESSAGE_CONNECT = 6,
	MESSAGE_CONNECTED = 7,
};

static int new_socket(void)
{
	return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static bool is_abstract(const struct unix_address *address)
{
	return !*address->name.sun_path;
}

static const char *path_of(const struct unix_address *address)
{
	return address->name.sun_path + is_abstract(address);
}

static bool make_address(struct unix_address *address, bool abstract, const char *path,
			 const char *suffix)
{
	size_t room = sizeof address->name.sun_path - abstract;

	*address = (struct unix_address){.name.sun_family = AF_UNIX};
	size_t length = snprintf(address->name.sun_path + abstract, room, "%s%s", path, suffix);

	address->size = offsetof(struct sockaddr_un, sun_path) + 1 + length;
	return *path && length < room;
}

static int dial(const struct unix_address *address)
{
	int channel = new_socket();

	if (channel < 0 || !connect(channel, (struct sockaddr *)&address->name, address->size))
		return channel;
	int cause = errno;

	close(channel);
	errno = cause;
	return -1;
}

/* A Weir that was killed leaves its files behind. */
static void remove_if_stale(const struct unix_address *address)
{
	struct stat status;

	if (is_abstract(address) || lstat(path_of(address), &status) || !S_ISSOCK(status.st_mode))
		return;
	int channel = dial(address);

	if (channel >= 0)
		close(channel);
	else if (errno == ECONNREFUSED)
		unlink(path_of(address));
}

static const char *argument(const struct rte_kvargs *list, const char *key, const char *fallback)
{
	const char *value = list ? rte_kvargs_get(list, key) : NULL;

	return value ? value : fallback;
}

static bool describe(struct relay_socket *socket, unsigned port, const struct rte_kvargs *list,
		     struct error *error)
{
	const char *role = argument(list, "role", "client");
	const char *path = argument(list, "socket", DEFAULT_SOCKET);
	bool abstract = strstr(argument(list, "socket-abstract", "yes"), "yes");
	char own[64];

	snprintf(own, sizeof own, "weir/memif/%d/%u", getpid(), port);
	*socket = (struct relay_socket){.server = strstr(role, "server") || strstr(role, "master")};
	/* A server's two files lie side by side, so that the same users can reach them. */
	return (make_address(&socket->outer, abstract, path, "") &&
		(socket->server ? make_address(&socket->inner, abstract, path, "~")
				: make_address(&socket->inner, true, own, ""))) ||
	       fail(error, "the socket's name is empty or too long");
}

static bool start_listening(struct relay_socket *socket, const struct rte_kvargs *list,
			    struct error *error)
{
	const struct unix_address *address = socket->server ? &socket->outer : &socket->inner;
	uid_t user = strtol(argument(list, "owner-uid", "-1"), NULL, 10);
	gid_t group = strtol(argument(list, "owner-gid", "-1"), NULL, 10);

	remove_if_stale(address);
	remove_if_stale(&socket->inner);
	socket->listener = new_socket();
	if (socket->listener >= 0 &&
	    !bind(socket->listener, (struct sockaddr *)&address->name, address->size) &&
	    (is_abstract(address) || !lchown(path_of(address), user, group)) &&
	    !listen(socket->listener, RELAY_CALLS))
		return true;
	fail(error, "cannot listen on %s: %m", path_of(address));
	if (socket->listener >= 0)
		close(socket->listener);
	return false;
}

static struct relay_socket *find_or_add(struct memif_relay *relay, unsigned port,
					const struct rte_kvargs *list, struct error *error)
{
	struct relay_socket *added = &relay->sockets[relay->socket_count];

	if (!describe(added, port, list, error))
		return NULL;
	for (struct relay_socket *old = relay->sockets; old < added; old++)
		if (!memcmp(&old->inner.name, &added->inner.name, sizeof old->inner.name))
			return old;
	if (!start_listening(added, list, error))
		return NULL;
	relay->socket_count++;
	return added;
}

static char *redirect(const char *devargs, const struct unix_address *inner)
{
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		return NULL;
	for (const char *at = devargs; *at; at += *at == ',') {
		int word = (int)strcspn(at, ",");

		if (word && strncmp(at, "socket", strlen("socket")) != 0)
			fprintf(out, "%.*s,", word, at);
		at += word;
	}
	fprintf(out, "socket=%s,socket-abstract=%s", path_of(inner),
		is_abstract(inner) ? "yes" : "no");
	if (fclose(out) == 0)
		return text;
	free(text);
	return NULL;
}

char *memif_relay_add(struct memif_relay *relay, unsigned port, const char *devargs,
		      struct error *error)
{
	const char *comma = strchr(devargs, ',');
	struct rte_kvargs *list = comma ? rte_kvargs_parse(comma + 1, NULL) : NULL;
	struct relay_socket *socket = find_or_add(relay, port, list, error);
	char *redirected = socket ? redirect(devargs, &socket->inner) : NULL;

	rte_kvargs_free(list);
	if (redirected)
		socket->ports |= 1U << port;
	else if (socket)
		fail_no_memory(error);
	return redirected;
}

static void end_call(struct memif_relay *relay, struct relay_call *call)
{
	if (call->outer >= 0)
		close(call->outer);
	if (call->inner >= 0)
		close(call->inner);
	*call = relay->calls[--relay->call_count];
}

void memif_relay_close(struct memif_relay *relay)
{
	while (relay->call_count)
		end_call(relay, relay->calls);
	for (; relay->socket_count; relay->socket_count--) {
		const struct relay_socket *socket = &relay->sockets[relay->socket_count - 1];

		close(socket->listener);
		if (socket->server && !is_abstract(&socket->outer))
			unlink(path_of(&socket->outer));
	}
}

unsigned memif_relay_descriptors(const struct memif_relay *relay, struct pollfd *descriptors)
{
	unsigned count = 0;

	for (unsigned i = 0; i < relay->socket_count; i++)
		descriptors[count++] = (struct pollfd){relay->sockets[i].listener, POLLIN, 0};
	for (unsigned i = 0; i < relay->call_count; i++) {
		const struct relay_call *call = &relay->calls[i];

		descriptors[count++] = (struct pollfd){call->outer, POLLIN, 0};
		descriptors[count++] =
			(struct pollfd){call->outer < 0 ? -1 : call->inner, POLLIN, 0};
	}
	return count;
}

static bool is_own(int channel)
{
	struct ucred peer;

	return !getsockopt(channel, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) &&
	       peer.pid == getpid();
}

static void answer(struct memif_relay *relay, const struct relay_socket *socket)
{
	int caller = accept4(socket->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (caller < 0)
		return;
	if (relay->call_count == RELAY_CALLS) {
		close(caller);
		return;
	}
	struct relay_call *call = &relay->calls[relay->call_count++];

	*call = socket->server ? (struct relay_call){socket, caller, dial(&socket->inner), false}
			       : (struct relay_call){socket, -1, caller, false};
	if (call->inner < 0 || !is_own(call->inner))
		end_call(relay, call);
}

/* Passes on one message, if there is one, and gives its type. Returns false once `from` has ended.
 */
static bool pass(int from, int to, uint16_t *type)
{
	uint16_t words[MESSAGE_WORDS] = {0};
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
	struct iovec bytes = {words, sizeof words};
	struct msghdr message = {.msg_iov = &bytes,
				 .msg_iovlen = 1,
				 .msg_control = control,
				 .msg_controllen = CMSG_LEN(sizeof(int))};
	ssize_t length = recvmsg(from, &message, MSG_CMSG_CLOEXEC);

	*type = *words;
	if (length <= 0)
		return length < 0 && errno == EAGAIN;
	const struct cmsghdr *attached = CMSG_FIRSTHDR(&message);
	int descriptor = -1;

	if (attached && attached->cmsg_type == SCM_RIGHTS)
		memcpy(&descriptor, CMSG_DATA(attached), sizeof descriptor);
	bytes.iov_len = length;
	bool passed = sendmsg(to, &message, MSG_NOSIGNAL) == length;

	if (descriptor >= 0)
		close(descriptor);
	return passed;
}

/* Once the rings are up, a peer has nothing to say but goodbye. */
static bool goes_on(struct relay_call *call)
{
	uint16_t type;

	if (call->outer < 0)
		call->outer = dial(&call->socket->outer);
	if (call->outer < 0)
		return true;
	if (!pass(call->inner, call->outer, &type))
		return false;
	if (call->live)
		return recv(call->outer, &type, sizeof type, MSG_PEEK) < 0 && errno == EAGAIN;
	bool passed = pass(call->outer, call->inner, &type);

	call->live = type == MESSAGE_CONNECT || type == MESSAGE_CONNECTED;
	return passed;
}

struct relay_call *memif_relay_serve(struct memif_relay *relay)
{
	for (unsigned i = 0; i < relay->socket_count; i++)
		answer(relay, &relay->sockets[i]);
	for (unsigned i = relay->call_count; i-- > 0;) {
		struct relay_call *call = &relay->calls[i];

		if (goes_on(call))
			continue;
		if (call->live || !call->socket->server)
			return call;
		end_call(relay, call);
	}
	return NULL;
}

/* The driver closes its end last of all. */
void memif_relay_hang_up(struct memif_relay *relay, struct relay_call *call)
{
	shutdown(call->inner, SHUT_WR);
	while (poll(&(struct pollfd){call->inner, POLLRDHUP, 0}, 1, -1) < 0 && errno == EINTR)
		continue;
	end_call(relay, call);
}
