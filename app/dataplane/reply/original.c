/* Which packets may be answered: RFC 1122 section 3.2.2, and RFC 4443 section 2.4. */
#include "dataplane/reply/frames.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "dataplane/flow/tcp.h"
#include "packet/checksum.h"
#include "packet/parse.h"

#define MOST_SCALE 14

/* The first octet rules out "this network", loopback, multicast and the broadcast address. */
static bool is_host4(const uint8_t *address)
{
	return address[0] != 0 && address[0] != IN_LOOPBACKNET && address[0] >> 4 != 0xe &&
	       read32(address) != INADDR_BROADCAST;
}

static bool is_host6(const uint8_t *address)
{
	return address[0] != 0xff && (read64(address) || read64(address + 8) > 1);
}

/* Linux takes each type that it does not know for an error. */
static bool is_icmp_query(uint8_t type)
{
	return type == ICMP_ECHOREPLY || type == ICMP_ECHO ||
	       (type >= ICMP_TIMESTAMP && type <= ICMP_ADDRESSREPLY);
}

__attribute__((always_inline)) static inline bool is_answerable(const struct original *original)
{
	const uint8_t *frame = original->frame.bytes, *ip = frame + original->network;
	const uint8_t *transport = frame + original->transport;

	if ((frame[0] | frame[6]) & 1 || original->network > REPLY_LINK_BYTES)
		return false;
	if (original->family == FAMILY_IPV6 ? !is_host6(ip + 8) || !is_host6(ip + 24)
					    : !is_host4(ip + 12) || !is_host4(ip + 16))
		return false;
	if (original->proto == IPPROTO_TCP)
		return !(transport[13] & FLAG_RST) &&
		       original->transport + tcp_header_bytes(transport) <=
			       original->frame.readable;
	if (original->family == FAMILY_IPV4)
		return original->proto != IPPROTO_ICMP || is_icmp_query(transport[0]);
	return original->proto != IPPROTO_ICMPV6 ||
	       (transport[0] & ICMP6_INFOMSG_MASK && transport[0] != ND_REDIRECT);
}

bool original_of_frame(struct frame frame, struct original *original)
{
	struct ip_packet ip;
	uint32_t network;
	uint16_t type;

	if (!parse_link(&frame, &type, &network) || (type != TYPE_IPV4 && type != TYPE_IPV6))
		return false;
	struct frame payload = {frame.bytes + network, frame.readable - network,
				frame.length - network};

	if (ip_parse(payload, type == TYPE_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4, &ip) != IP_VALID ||
	    ip.fragment.start)
		return false;
	*original = (struct original){.frame = frame,
				      .network = network,
				      .transport = network + ip.transport.offset,
				      .length = ip.transport.length,
				      .family = ip.family,
				      .proto = ip.key.proto,
				      .fragmented = ip.fragmented};
	return is_answerable(original);
}

bool original_of_packet(const struct burst *burst, unsigned packet, struct original *original)
{
	const struct frame frame = burst->frames[packet];
	enum family family = burst_family(burst, packet);

	if (burst->fragmented & PACKET(packet))
		return original_of_frame(frame, original);
	*original = (struct original){.frame = frame,
				      .network = burst->networks[packet],
				      .transport = burst->transports[packet].offset,
				      .length = burst->transports[packet].length,
				      .family = family,
				      .proto = family == FAMILY_IPV6 ? burst->keys6[packet].proto
								     : burst->keys[packet].proto};
	return is_answerable(original);
}

bool original_is_intact(const struct original *original)
{
	const uint8_t *ip = original->frame.bytes + original->network;
	const uint8_t *transport = original->frame.bytes + original->transport;
	bool ipv4 = original->family == FAMILY_IPV4;
	uint8_t proto = original->proto;
	uint64_t sum = 0;

	if (ipv4 && checksum_of(checksum_header(0, ip, transport - ip)))
		return false;
	if (original->fragmented ||
	    (uint32_t)original->transport + original->length > original->frame.readable)
		return true;
	if (proto == IPPROTO_TCP)
		return !checksum_of(checksum_header(checksum_pseudo(ip, proto, original->length),
						    transport, original->length));
	if ((proto == IPPROTO_UDP && read16(transport + 6)) || (proto == IPPROTO_ICMPV6 && !ipv4))
		sum = checksum_pseudo(ip, proto, original->length);
	else if (proto != IPPROTO_ICMP || !ipv4)
		return true;
	return !checksum_of(checksum_add(sum, transport, original->length));
}

void tcp_read_options(const uint8_t *tcp, struct tcp_options *options)
{
	unsigned end = tcp_header_bytes(tcp);

	*options = (struct tcp_options){0};
	for (unsigned at = TCP_BYTES; at < end && tcp_next_option(tcp, end, &at);
	     at += tcp[at + 1]) {
		const uint8_t *option = tcp + at;

		if (option[0] == OPTION_MSS && option[1] == 4) {
			options->mss = read16(option + 2);
		} else if (option[0] == OPTION_SCALE && option[1] == 3) {
			options->scaling = true;
			options->scale = option[2] < MOST_SCALE ? option[2] : MOST_SCALE;
		} else if (option[0] == OPTION_SACK_PERMITTED && option[1] == 2) {
			options->sack = true;
		} else if (option[0] == OPTION_TIMESTAMPS && option[1] == 10) {
			options->timestamps = true;
			options->stamp = read32(option + 2);
			options->echo = read32(option + 6);
		}
	}
}
