#include "packet/frame.h"

#include <net/ethernet.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/param.h>

#define DESTINATION_MAC 0x020000000002

enum {
	HOP_LIMIT = 64,
	TCP_WINDOW = 8192,
	DCCP_DATA = 2,
};

/* Returns the position after the big-endian number. */
static uint8_t *put(uint8_t *at, size_t bytes, field_value value)
{
	for (size_t i = bytes; i-- > 0; value >>= 8)
		at[i] = (uint8_t)value;
	return at + bytes;
}

static uint32_t sum_words(const uint8_t *bytes, size_t length)
{
	uint32_t sum = 0;

	for (size_t i = 0; i < length; i++)
		sum += bytes[i] << (i % 2 ? 0 : 8);
	return sum;
}

static uint16_t checksum(uint32_t sum)
{
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return ~sum;
}

static uint32_t crc32c(const uint8_t *bytes, size_t length)
{
	uint32_t crc = UINT32_MAX;

	for (size_t i = 0; i < 8 * length; i++)
		crc = crc >> 1 ^ ((crc ^ bytes[i / 8] >> i % 8) & 1 ? 0x82f63b78 : 0);
	return ~crc;
}

static size_t transport_bytes(uint8_t proto)
{
	switch (proto) {
	case IPPROTO_TCP:
		return 20;
	case IPPROTO_DCCP:
	case IPPROTO_SCTP:
		return 16;
	case IPPROTO_AH:
		return 12;
	default:
		return 8;
	}
}

/* `pseudo` is the sum of the pseudo-header. The bytes are zero to begin with. */
static void put_transport(const struct header *header, uint8_t *at, size_t length, uint32_t pseudo)
{
	uint8_t proto = header->key[FIELD_PROTO];
	uint16_t sum;

	if (protocol_has_ports(proto))
		put(put(at, 2, header->key[FIELD_SRC_PORT]), 2, header->key[FIELD_DST_PORT]);
	switch (proto) {
	case IPPROTO_TCP:
		put(put(at + 12, 2, 5 << 12 | header->context[FIELD_TCP_FLAGS]), 2, TCP_WINDOW);
		put(at + 16, 2, checksum(pseudo + sum_words(at, length)));
		break;
	case IPPROTO_UDP:
	case IPPROTO_UDPLITE:
		put(at + 4, 2, length);
		sum = checksum(pseudo + sum_words(at, length));
		put(at + 6, 2, sum ? sum : 0xffff);
		break;
	case IPPROTO_DCCP:
		at[4] = transport_bytes(proto) / 4;
		at[8] = DCCP_DATA << 1 | 1;
		put(at + 6, 2, checksum(pseudo + sum_words(at, length)));
		break;
	case IPPROTO_SCTP:
		put(at + 14, 2, length - 12);
		put(at + 8, 4, __builtin_bswap32(crc32c(at, length)));
		break;
	case IPPROTO_ICMP:
	case IPPROTO_ICMPV6:
		put(at, 2, header->context[FIELD_ICMP]);
		put(at + 2, 2,
		    checksum((proto == IPPROTO_ICMP ? 0 : pseudo) + sum_words(at, length)));
		break;
	default:
		/* If the protocol is an extension header, this ends the chain. */
		at[0] = IPPROTO_NONE;
		at[1] = proto == IPPROTO_AH;
	}
}

/* The fields whose rows say where they lie. Those that still have their usual value stay as they
 * are. */
static void put_fields(const struct header *header, enum layer layer, uint8_t *start)
{
	for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
		if (field_rows[field].layer == layer && field != FIELD_LENGTH &&
		    header->context[field] != field_rows[field].usual)
			field_write(field, header->family, start, header->context[field]);
}

/* Both write the header for `payload` bytes, and return the sum of the two addresses. */
static uint32_t put_ipv4(const struct header *header, uint8_t *start, size_t payload)
{
	uint8_t *at = put(put(start, 2, 0x4500), 2, 20 + payload);

	at = put(at + 4, 2, HOP_LIMIT << 8 | header->key[FIELD_PROTO]);
	put(put(at + 2, 4, header->key[FIELD_SRC]), 4, header->key[FIELD_DST]);
	put_fields(header, LAYER_NETWORK, start);
	put(at, 2, checksum(sum_words(start, 20)));
	return sum_words(at + 2, 8);
}

static uint32_t put_ipv6(const struct header *header, uint8_t *start, size_t payload)
{
	uint8_t *at = put(put(start, 4, 6 << 28), 2, payload);

	at = put(at, 2, header->key[FIELD_PROTO] << 8 | HOP_LIMIT);
	put(put(at, 16, header->key[FIELD_SRC]), 16, header->key[FIELD_DST]);
	put_fields(header, LAYER_NETWORK, start);
	return sum_words(at, 32);
}

size_t frame_write(const struct header *header, size_t size, uint8_t frame[MAX_FRAME_BYTES])
{
	bool ipv6 = header->family == FAMILY_IPV6;
	uint8_t proto = header->key[FIELD_PROTO];
	size_t transport = ETHER_HDR_LEN + (header->context[FIELD_VLAN] ? 4 : 0) + (ipv6 ? 40 : 20);
	size_t length = size - FRAME_CHECK_BYTES;
	uint64_t asked = header->context[FIELD_LENGTH];

	/* A rule that tests the length decides the size of its frames. */
	if (asked && asked != field_rows[FIELD_LENGTH].usual)
		length = MIN(transport - (ipv6 ? 40 : 20) + asked,
			     MAX_FRAME_BYTES - FRAME_CHECK_BYTES);
	if (length < transport + transport_bytes(proto))
		length = transport + transport_bytes(proto);
	memset(frame, 0, length);
	uint8_t *at = put(put(frame, ETH_ALEN, DESTINATION_MAC), ETH_ALEN,
			  header->context[FIELD_SRC_MAC]);

	put_fields(header, LAYER_LINK, frame);
	if (header->context[FIELD_VLAN])
		at = put(put(at, 2, ETHERTYPE_VLAN), 2, header->context[FIELD_VLAN]);
	at = put(at, 2, ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	size_t payload = length - transport;
	uint32_t addresses = (ipv6 ? put_ipv6 : put_ipv4)(header, at, payload);

	put_transport(header, frame + transport, payload, addresses + proto + payload);
	return length;
}
