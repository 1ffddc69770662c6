#include "daemon/sync/channel.h"

#include <bsd/stdlib.h>
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"

#define MAGIC "weirpair"
#define VERSION 1
#define DEFAULT_PORT "3781"

enum {
	PATIENCE_SECONDS = 4,
	/* Shorter than the kernel's growing pauses between SYNs, so a link that heals is soon used.
	 */
	DIAL_SECONDS = 1,
	LEAST_KEY_BYTES = 32,
	MOST_KEY_BYTES = 4096,
	LENGTH_BYTES = 8,
	TAG_BYTES = crypto_aead_chacha20poly1305_ietf_ABYTES,
	NONCE_BYTES = crypto_aead_chacha20poly1305_ietf_NPUBBYTES,
};

struct opening {
	uint8_t magic[8], version[8], random[32];
};

bool channel_parse_address(void *address, const char *text, struct error *error)
{
	const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
				       .ai_socktype = SOCK_STREAM};
	const char *colon = strrchr(text, ':'), *problem;
	bool bracketed = *text == '[';
	bool has_port = colon && (bracketed ? colon[-1] == ']' : colon == strchr(text, ':'));
	int length = (int)(has_port ? (size_t)(colon - text) : strlen(text));
	const char *port = has_port ? colon + 1 : DEFAULT_PORT;
	struct addrinfo *found;
	char host[128];

	bracketed = bracketed && length > 2 && text[length - 1] == ']';
	snprintf(host, sizeof host, "%.*s", length - 2 * bracketed, text + bracketed);
	strtonum(port, 1, UINT16_MAX, &problem);
	if (problem || !strpbrk(host, ".:") || getaddrinfo(host, port, &hints, &found))
		return fail(error, "'%s' is not an address such as 192.0.2.1 or [fd00::1]:%s", text,
			    DEFAULT_PORT);
	memcpy(address, found->ai_addr, found->ai_addrlen);
	freeaddrinfo(found);
	return true;
}

/* Blanks at the end do not count, since an editor may add them on one box only. */
bool channel_read_key(const char *path, uint8_t key[CHANNEL_KEY_BYTES], struct error *error)
{
	uint8_t secret[MOST_KEY_BYTES + 1];
	struct stat status;
	int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	ssize_t length = file < 0 || fstat(file, &status) ? -1 : read(file, secret, sizeof secret);

	if (length < 0)
		fail(error, "%s: cannot read the key: %m", path);
	if (file >= 0)
		close(file);
	if (length < 0)
		return false;
	if (status.st_mode & S_IRWXO)
		return fail(error, "%s: any user can reach this key; run 'chmod 600' on it", path);
	while (length && length <= MOST_KEY_BYTES && isspace(secret[length - 1]))
		length--;
	if (length < LEAST_KEY_BYTES || length > MOST_KEY_BYTES)
		return fail(
			error,
			"%s: a key has %d to %d bytes; 'head -c 32 /dev/urandom | base64' makes one",
			path, LEAST_KEY_BYTES, MOST_KEY_BYTES);
	if (sodium_init() < 0)
		return fail(error, "cannot start libsodium");
	crypto_generichash(key, CHANNEL_KEY_BYTES, secret, length, NULL, 0);
	sodium_memzero(secret, sizeof secret);
	return true;
}

static void switch_on(int socket, int level, int option)
{
	setsockopt(socket, level, option, &(int){1}, sizeof(int));
}

/* The link of the pair may get its address only after Weir has started. */
static int bound_socket(const union peer_address *address)
{
	int made = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (made < 0)
		return -1;
	switch_on(made, SOL_SOCKET, SO_REUSEADDR);
	switch_on(made, IPPROTO_IP, IP_FREEBIND);
	switch_on(made, IPPROTO_TCP, TCP_NODELAY);
	if (bind(made, &address->any, sizeof *address) == 0)
		return made;
	int cause = errno;

	close(made);
	errno = cause;
	return -1;
}

int channel_listen(const struct channel_ends *ends, struct error *error)
{
	int listener = bound_socket(&ends->own);

	if (listener >= 0 && listen(listener, 4) == 0)
		return listener;
	fail(error, "cannot listen for the peer: %m");
	if (listener >= 0)
		close(listener);
	return -1;
}

static bool wait_for(const struct channel *channel, short events, double deadline,
		     struct error *error)
{
	struct pollfd descriptors[] = {{channel->socket, events, 0},
				       {channel->ends->cancel, POLLIN, 0}};
	double left = deadline - clock_seconds();

	return (poll(descriptors, 2, left > 0 ? (int)(left * 1000) : 0) &&
		!descriptors[1].revents) ||
	       fail(error, "it does not answer");
}

static bool transfer(const struct channel *channel, bool sends, void *bytes, size_t length,
		     struct error *error)
{
	double deadline = clock_seconds() + PATIENCE_SECONDS;

	for (size_t done = 0; done < length;) {
		char *at = (char *)bytes + done;
		ssize_t moved = sends ? send(channel->socket, at, length - done, MSG_NOSIGNAL)
				      : recv(channel->socket, at, length - done, 0);

		if (moved > 0)
			done += moved;
		else if (!moved)
			return fail(error, "it has hung up");
		else if (errno != EAGAIN)
			return fail(error, "%m");
		else if (!wait_for(channel, sends ? POLLOUT : POLLIN, deadline, error))
			return false;
	}
	return true;
}

static bool shake_hands(struct channel *channel, bool dialled, struct error *error)
{
	struct {
		uint8_t from_dialler;
		struct opening openings[2];
	} seed;
	struct opening *own = &seed.openings[dialled], *other = &seed.openings[!dialled];

	memcpy(own->magic, MAGIC, sizeof own->magic);
	put_u64(own->version, VERSION);
	randombytes_buf(own->random, sizeof own->random);
	if (!transfer(channel, true, own, sizeof *own, error) ||
	    !transfer(channel, false, other, sizeof *other, error))
		return false;
	channel->forged = memcmp(other->magic, MAGIC, sizeof other->magic) != 0;
	if (channel->forged)
		return fail(error, "what answers is no Weir");
	if (get_u64(other->version) != VERSION)
		return fail(error, "it speaks version %" PRIu64 ", and this Weir version %d",
			    get_u64(other->version), VERSION);
	for (seed.from_dialler = 0; seed.from_dialler < 2; seed.from_dialler++) {
		struct direction *way = seed.from_dialler == dialled ? &channel->out : &channel->in;

		crypto_generichash(way->key, sizeof way->key, (const uint8_t *)&seed, sizeof seed,
				   channel->ends->key, CHANNEL_KEY_BYTES);
		way->count = 0;
	}
	return true;
}

bool channel_dial(struct channel *channel, struct error *error)
{
	const struct channel_ends *ends = channel->ends;
	union peer_address source = ends->own;

	/* The port lies in the same place for both families. */
	source.v4.sin_port = 0;
	channel->forged = false;
	channel->socket = bound_socket(&source);
	if (channel->socket < 0 ||
	    (connect(channel->socket, &ends->peer.any, sizeof ends->peer) && errno != EINPROGRESS))
		return fail(error, "%m");
	return wait_for(channel, POLLOUT, clock_seconds() + DIAL_SECONDS, error) &&
	       shake_hands(channel, true, error);
}

static bool is_same_host(const union peer_address *a, const union peer_address *b)
{
	if (a->any.sa_family == AF_INET)
		return a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr;
	return IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr);
}

bool channel_answer(struct channel *channel, int listener, struct error *error)
{
	union peer_address caller = {0};

	channel->socket = accept4(listener, &caller.any, &(socklen_t){sizeof caller},
				  SOCK_NONBLOCK | SOCK_CLOEXEC);
	channel->forged = channel->socket >= 0 && !is_same_host(&caller, &channel->ends->peer);
	if (channel->socket < 0)
		return fail(error, "%m");
	if (channel->forged)
		return fail(error, "a call came from another address");
	return shake_hands(channel, false, error);
}

bool channel_send(struct channel *channel, const uint8_t *bytes, size_t length, struct error *error)
{
	uint8_t nonce[NONCE_BYTES] = {0};

	put_u64(nonce, channel->out.count++);
	put_u64(channel->box, length);
	crypto_aead_chacha20poly1305_ietf_encrypt(channel->box + LENGTH_BYTES, NULL, bytes, length,
						  NULL, 0, NULL, nonce, channel->out.key);
	return transfer(channel, true, channel->box, LENGTH_BYTES + length + TAG_BYTES, error);
}

bool channel_receive(struct channel *channel, uint8_t *bytes, size_t *length, struct error *error)
{
	uint8_t nonce[NONCE_BYTES] = {0};

	put_u64(nonce, channel->in.count++);
	if (!transfer(channel, false, channel->box, LENGTH_BYTES, error))
		return false;
	uint64_t claimed = get_u64(channel->box);

	if (claimed <= *length) {
		*length = claimed;
		if (!transfer(channel, false, channel->box, claimed + TAG_BYTES, error))
			return false;
		if (!crypto_aead_chacha20poly1305_ietf_decrypt(bytes, NULL, NULL, channel->box,
							       claimed + TAG_BYTES, NULL, 0, nonce,
							       channel->in.key))
			return true;
	}
	channel->forged = true;
	return fail(error, "a message was not sealed with this box's key");
}

void channel_close(struct channel *channel)
{
	if (channel->socket >= 0)
		close(channel->socket);
	channel->socket = -1;
	sodium_memzero(&channel->out, sizeof channel->out);
	sodium_memzero(&channel->in, sizeof channel->in);
}
