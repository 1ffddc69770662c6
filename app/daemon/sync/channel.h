/*
 * Sealed messages between two boxes that share a key, over TCP.
 *
 * Each end opens with "weirpair", 8 bytes of version and 32 random ones. The key of each direction
 * is BLAKE2b, under the shared key, of the direction and both openings. So nothing from another
 * connection, or from the other direction, is ever accepted. A message is 8 bytes of length and a
 * ChaCha20-Poly1305 box. Its nonce counts the messages, so none can be repeated, left out or moved.
 */
#pragma once

#include <netinet/in.h>
#include <sodium.h>

#include "base/error.h"
#include "daemon/sync/entries.h"

#define CHANNEL_KEY_BYTES crypto_aead_chacha20poly1305_ietf_KEYBYTES

union peer_address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

struct channel_ends {
	union peer_address own, peer;
	uint8_t key[CHANNEL_KEY_BYTES];
	/* Once this is readable, every wait fails. */
	int cancel;
};

struct channel {
	const struct channel_ends *ends;
	int socket;
	struct direction {
		uint8_t key[CHANNEL_KEY_BYTES];
		uint64_t count;
	} out, in;
	/* Set when a failure was no silence or hang-up, but bytes that the peer cannot have sent.
	 */
	bool forged;
	uint8_t box[8 + BATCH_BYTES + crypto_aead_chacha20poly1305_ietf_ABYTES];
};

/* A cli_setter for "ADDRESS[:PORT]", with an IPv6 address in brackets if there is a port. */
bool channel_parse_address(void *address, const char *text, struct error *error);
bool channel_read_key(const char *path, uint8_t key[CHANNEL_KEY_BYTES], struct error *error);
/* Returns a socket, or -1. */
int channel_listen(const struct channel_ends *ends, struct error *error);

/* Every call below gives up after a few seconds. Close the channel after any failure. */
bool channel_dial(struct channel *channel, struct error *error);
/* Takes a connection that is waiting. */
bool channel_answer(struct channel *channel, int listener, struct error *error);
bool channel_send(struct channel *channel, const uint8_t *bytes, size_t length,
		  struct error *error);
/* A message that is longer than *length counts as forged. */
bool channel_receive(struct channel *channel, uint8_t *bytes, size_t *length, struct error *error);
void channel_close(struct channel *channel);
