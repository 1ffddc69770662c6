#include "packet/usual.h"

#include "packet/ip.h"
#include "packet/wire.h"

/* A bit for each of their numbers. */
#define IPV6_EXTENSIONS                                                                 \
	(1ULL << IPPROTO_HOPOPTS | 1ULL << IPPROTO_ROUTING | 1ULL << IPPROTO_FRAGMENT | \
	 1ULL << IPPROTO_AH | 1ULL << IPPROTO_DSTOPTS)

enum {
	/* Fewer packets are not worth a vector. */
	FEW_PACKETS = 4,
};

/* Negative unless the transport header fits in `payload` bytes, of which `readable` are at hand. */
static inline int32_t transport_room(const struct protocol *protocol, const uint8_t *header,
				     int32_t payload, int32_t readable)
{
	/* Eight bytes are there. TCP's length lies further on, and is read only if 20 are. */
	int32_t tcp_bytes = (header[readable >= TCP_BYTES ? 12 : 0] >> 4) * 4;
	int32_t claimed = (tcp_bytes & protocol->tcp) | (read16(header + 4) & protocol->udp) |
			  protocol->fixed_bytes;

	return (claimed - protocol->least_bytes) | (payload - claimed) |
	       (readable - protocol->least_bytes);
}

static inline uint32_t ports_of(const struct protocol *protocol, const uint8_t *header)
{
	return read32(header) & -(uint32_t)protocol->has_ports;
}

static inline bool parse_ipv4(struct burst *burst, unsigned packet, struct frame frame,
			      uint32_t network)
{
	const uint8_t *ip = frame.bytes + network;
	const struct protocol *protocol = &protocols[ip[9]];
	int32_t transport = (int32_t)network + IPV4_BYTES, payload = read16(ip + 2) - IPV4_BYTES;
	uint32_t ports = ports_of(protocol, ip + IPV4_BYTES);
	int32_t room = transport_room(protocol, ip + IPV4_BYTES, payload,
				      (int32_t)frame.readable - transport) |
		       (int32_t)(frame.length - transport - payload);

	burst->keys[packet] = (struct weir_key){
		read32(ip + 12), read32(ip + 16), ports >> 16, ports, ip[9], 0, 0};
	burst->transports[packet] = (struct transport){transport, payload};
	return !((ip[0] ^ 0x45) | (read16(ip + 6) & 0x3fff) | (uint32_t)room >> 31);
}

static inline bool parse_ipv6(struct burst *burst, unsigned packet, struct frame frame,
			      uint32_t network)
{
	const uint8_t *ip = frame.bytes + network;
	int32_t transport = (int32_t)network + IPV6_BYTES;

	if (frame.readable < (uint32_t)transport + UDP_BYTES)
		return false;
	uint8_t proto = ip[6];
	const struct protocol *protocol = &protocols[proto];
	int32_t payload = read16(ip + 4);
	uint32_t ports = ports_of(protocol, ip + IPV6_BYTES);
	/* A length of 0 has a meaning of its own. */
	int32_t room = transport_room(protocol, ip + IPV6_BYTES, payload,
				      (int32_t)frame.readable - transport) |
		       (int32_t)(frame.length - transport - payload) | (payload - 1);
	bool extension = (proto < 64) & (IPV6_EXTENSIONS >> proto % 64);

	burst->keys6[packet] = (struct weir_key6){{read64(ip + 8), read64(ip + 16)},
						  {read64(ip + 24), read64(ip + 32)},
						  ports >> 16,
						  ports,
						  proto,
						  0,
						  0};
	burst->transports[packet] = (struct transport){transport, payload};
	return !((ip[0] >> 4 ^ 6) | extension | (uint32_t)room >> 31);
}

void parse_usual(struct burst *burst)
{
	burst->ipv4 = burst->ipv6 = 0;
#ifdef __x86_64__
	if (burst->count >= FEW_PACKETS && __builtin_cpu_supports("avx2"))
		parse_usual_avx2(burst);
#endif
	packet_set ipv4 = burst->ipv4, ipv6 = burst->ipv6;

	FOR_EACH_PACKET(packet, first_packets(burst->count) & ~(ipv4 | ipv6)) {
		const struct frame frame = burst->frames[packet];

		if (frame.readable < ETHER_BYTES + VLAN_BYTES + IPV4_BYTES + UDP_BYTES)
			continue;
		uint32_t network =
			ETHER_BYTES + (read16(frame.bytes + 12) == TYPE_VLAN) * VLAN_BYTES;
		uint16_t type = read16(frame.bytes + network - 2);

		burst->networks[packet] = network;
		if (type == TYPE_IPV6 && parse_ipv6(burst, packet, frame, network))
			ipv6 |= PACKET(packet);
		else if (type == TYPE_IPV4 && parse_ipv4(burst, packet, frame, network))
			ipv4 |= PACKET(packet);
	}
	burst->ipv4 = ipv4;
	burst->ipv6 = ipv6;
}
