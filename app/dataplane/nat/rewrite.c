/* Puts a packet's target into its key and its frame. */
#include <netinet/ip_icmp.h>
#include <rte_hash_crc.h>
#include <sys/param.h>

#include "dataplane/nat/edit.h"
#include "dataplane/nat/nat.h"
#include "packet/parse.h"

enum {
	IPV4_CHECKSUM = 10,
	ICMP_CHECKSUM = 2,
	ICMP_IDENTIFIER = 4,
	SCTP_CHECKSUM = 8,
};

/* Where the checksum lies in the transport headers that cover addresses and ports with one. */
static const uint8_t checksum_offsets[256] = {
	[IPPROTO_TCP] = TCP_CHECKSUM, [IPPROTO_UDP] = 6, [IPPROTO_UDPLITE] = 6, [IPPROTO_DCCP] = 6};

static inline bool takes_ports(const struct tracker *tracker, unsigned packet)
{
	return tracker->roles[packet] != ROLE_ERROR &&
	       protocols[tracker->targets[packet].proto].has_ports;
}

void nat_destination(const struct tracker *tracker, struct burst *burst, packet_set span)
{
	FOR_EACH_PACKET(packet, span & tracker->translated & burst->ipv4) {
		burst->keys[packet].dst = tracker->targets[packet].dst.lower;
		if (takes_ports(tracker, packet))
			burst->keys[packet].dst_port = tracker->targets[packet].dst_port;
	}
	FOR_EACH_PACKET(packet, span & tracker->translated & burst->ipv6) {
		burst->keys6[packet].dst = tracker->targets[packet].dst;
		if (takes_ports(tracker, packet))
			burst->keys6[packet].dst_port = tracker->targets[packet].dst_port;
	}
}

/* An error from a router on the way keeps its source, unless the flow hides that side. */
static inline bool takes_source(const struct tracker *tracker, unsigned packet)
{
	if (tracker->roles[packet] != ROLE_ERROR)
		return true;
	struct weir_key6 own = flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);

	return !same_source(&own, &tracker->targets[packet]);
}

void nat_source(const struct tracker *tracker, struct burst *burst, packet_set span)
{
	FOR_EACH_PACKET(packet, span & tracker->translated & burst->ipv4) {
		if (takes_source(tracker, packet))
			burst->keys[packet].src = tracker->targets[packet].src.lower;
		if (takes_ports(tracker, packet))
			burst->keys[packet].src_port = tracker->targets[packet].src_port;
	}
	FOR_EACH_PACKET(packet, span & tracker->translated & burst->ipv6) {
		if (takes_source(tracker, packet))
			burst->keys6[packet].src = tracker->targets[packet].src;
		if (takes_ports(tracker, packet))
			burst->keys6[packet].src_port = tracker->targets[packet].src_port;
	}
}

/* Each replace returns what the change adds to a sum over the bytes. */
static inline uint64_t replace32(uint8_t *bytes, uint32_t value)
{
	uint32_t old, new = htobe32(value);

	memcpy(&old, bytes, sizeof old);
	memcpy(bytes, &new, sizeof new);
	return (uint64_t)~old + new;
}

static inline uint64_t replace_address6(uint8_t *bytes, struct weir_address6 address)
{
	return replace32(bytes, address.upper >> 32) + replace32(bytes + 4, address.upper) +
	       replace32(bytes + 8, address.lower >> 32) + replace32(bytes + 12, address.lower);
}

static inline uint16_t load_checksum(const uint8_t *field)
{
	uint16_t checksum;

	memcpy(&checksum, field, sizeof checksum);
	return checksum;
}

static inline void add_to_checksum(uint8_t *field, uint64_t change)
{
	checksum_store(field, (uint16_t)~load_checksum(field) + change);
}

static inline uint64_t replace_addresses(uint8_t *ip, enum family family, struct weir_address6 src,
					 struct weir_address6 dst)
{
	if (family == FAMILY_IPV6)
		return replace_address6(ip + 8, src) + replace_address6(ip + 24, dst);
	uint64_t change = replace32(ip + 12, src.lower) + replace32(ip + 16, dst.lower);

	add_to_checksum(ip + IPV4_CHECKSUM, change);
	return change;
}

static inline uint32_t ports_of(const struct weir_key6 *tuple)
{
	return (uint32_t)tuple->src_port << 16 | tuple->dst_port;
}

/* `size` bytes of the header are there, which in a quote may be only the ports. */
static inline void replace_ports(uint8_t *header, uint32_t size, const struct weir_key6 *tuple,
				 uint64_t change)
{
	unsigned offset = checksum_offsets[tuple->proto];
	bool datagram = tuple->proto == IPPROTO_UDP || tuple->proto == IPPROTO_UDPLITE;

	change += replace32(header, ports_of(tuple));
	if (!offset || offset + 2 > size || (datagram && !load_checksum(header + offset)))
		return;
	add_to_checksum(header + offset, change);
	if (datagram && !load_checksum(header + offset))
		write16(header + offset, UINT16_MAX);
}

/* A CRC is linear, so the change of the ports and the length are enough to correct it. */
static void correct_sctp(uint8_t *header, uint32_t length, const struct weir_key6 *tuple)
{
	static const uint8_t zeros[256];
	uint32_t change = read32(header) ^ ports_of(tuple);
	uint32_t crc = rte_hash_crc_4byte(htobe32(change), 0);

	for (length -= 4; change && length; length -= MIN(length, sizeof zeros))
		crc = rte_hash_crc(zeros, MIN(length, sizeof zeros), crc);
	write32(header + SCTP_CHECKSUM, read32(header + SCTP_CHECKSUM) ^ __builtin_bswap32(crc));
}

/* For an IP packet or a quote of one, from `side` of its key. */
static void rewrite_any(const struct flow_key *key, unsigned side, uint8_t *ip, uint8_t *header,
			uint32_t size, const struct weir_key6 *tuple)
{
	enum family family = flow_key_family(key);
	uint64_t change = replace_addresses(ip, family, tuple->src, tuple->dst);

	if (protocols[tuple->proto].has_ports) {
		replace_ports(header, size, tuple, change);
	} else if (is_icmp(family, tuple->proto)) {
		bool asks = side == !!(key->words[0] & FLOW_KEY_ASKER);
		uint32_t rest = (uint32_t)(asks ? tuple->src_port : tuple->dst_port) << 16 |
				read16(header + ICMP_IDENTIFIER + 2);

		add_to_checksum(header + ICMP_CHECKSUM,
				replace32(header + ICMP_IDENTIFIER, rest) +
					(family == FAMILY_IPV6 ? change : 0));
	}
}

/* As in Linux, a redirect for a translated flow is not passed on: it would give the inside away. */
static bool rewrite_error(const struct tracker *tracker, struct burst *burst, unsigned packet)
{
	const struct weir_key6 *target = &tracker->targets[packet];
	const struct weir_key6 quoted = tuple_reversed(target);
	enum family family = burst_family(burst, packet);
	uint8_t *icmp = writable_transport(burst, packet), *quote = icmp + ICMP_BYTES;
	uint32_t size = transport_bytes(burst, packet) - ICMP_BYTES;
	struct ip_packet inner;

	if ((family == FAMILY_IPV4 && icmp[0] == ICMP_REDIRECT) ||
	    !ip_parse_quoted((struct frame){quote, size, size}, family, &inner))
		return false;
	uint32_t offset = inner.transport.offset, changing = MIN(size, offset + TCP_BYTES);
	uint64_t before = checksum_add(0, quote, changing);

	rewrite_any(&tracker->keys[packet], !tracker->sides[packet], quote, quote + offset,
		    size - offset, &quoted);
	uint64_t change = replace_addresses(
		writable_network(burst, packet), family,
		takes_source(tracker, packet) ? target->src : burst_wide_key(burst, packet).src,
		target->dst);

	checksum_adjust(icmp + ICMP_CHECKSUM, before,
			checksum_add(family == FAMILY_IPV6 ? change : 0, quote, changing));
	return true;
}

static bool rewrite_packet(const struct tracker *tracker, struct burst *burst, unsigned packet)
{
	const struct weir_key6 *target = &tracker->targets[packet];
	uint8_t *header = writable_transport(burst, packet);

	if (tracker->roles[packet] == ROLE_ERROR)
		return rewrite_error(tracker, burst, packet);
	if (target->proto == IPPROTO_SCTP) {
		/* A first fragment does not tell the length. */
		if (burst->fragmented & PACKET(packet) &&
		    (read16(header) != target->src_port || read16(header + 2) != target->dst_port))
			return false;
		correct_sctp(header, burst->transports[packet].length, target);
	}
	rewrite_any(&tracker->keys[packet], tracker->sides[packet], writable_network(burst, packet),
		    header, transport_bytes(burst, packet), target);
	return true;
}

/* For TCP and UDP in IPv4. Returns the other packets. */
static packet_set rewrite_plain(const struct tracker *tracker, const struct burst *burst,
				packet_set packets)
{
	packet_set rest = 0;

	FOR_EACH_PACKET(packet, packets) {
		const struct weir_key6 target = tracker->targets[packet];
		uint8_t *ip = writable_network(burst, packet);
		uint8_t *header = writable_transport(burst, packet);

		if (burst->verdicts[packet].action == ACTION_DROP)
			continue;
		if (target.proto == IPPROTO_TCP)
			add_to_checksum(header + TCP_CHECKSUM,
					replace_addresses(ip, FAMILY_IPV4, target.src, target.dst) +
						replace32(header, ports_of(&target)));
		else if (target.proto == IPPROTO_UDP)
			replace_ports(header, UDP_BYTES, &target,
				      replace_addresses(ip, FAMILY_IPV4, target.src, target.dst));
		else
			rest |= PACKET(packet);
	}
	return rest;
}

static bool tend(struct tracker *tracker, struct burst *burst, unsigned packet)
{
	unsigned flags = track_status(tracker, packet);
	bool reply = track_is_reply(tracker, packet);

	if (flags & FLOW_HELPER_TFTP)
		return reply || help_tftp(tracker, burst, packet);
	if (flow_key_proto(&tracker->keys[packet]) != IPPROTO_TCP)
		return true;
	/* Until the server has answered the proxy, only its refusal has a shift. */
	if (flags & FLOW_AWAITS_SERVER || tracker->handshakes & PACKET(packet)) {
		struct flow_extras refusal = {.shifts[1] = tracker->extras[packet].shifts[1]};

		if (reply && burst_transport(burst, packet)[13] & FLAG_RST)
			shift_segment(&refusal, true, burst, packet);
		return true;
	}
	if (flags & FLOW_HELPER_FTP && !help_ftp(tracker, burst, packet))
		return false;
	shift_segment(&tracker->extras[packet], reply, burst, packet);
	return true;
}

static void refuse(struct burst *burst, unsigned packet)
{
	burst->verdicts[packet].action = ACTION_DROP;
	burst->verdicts[packet].flags |= VERDICT_HAS_REASON;
	burst->verdicts[packet].target = DROP_UNTRANSLATABLE;
}

void nat_rewrite_frames(struct tracker *tracker, struct burst *burst, packet_set packets)
{
	FOR_EACH_PACKET(packet, packets & tracker->tended)
		if (burst->verdicts[packet].action != ACTION_DROP && !tend(tracker, burst, packet))
			refuse(burst, packet);
	packets &= tracker->translated;
	packet_set plain = packets & burst->ipv4 & ~tracker->unusual;

	packets = (packets & ~plain) | rewrite_plain(tracker, burst, plain);
	FOR_EACH_PACKET(packet, packets)
		if (burst->verdicts[packet].action != ACTION_DROP &&
		    !rewrite_packet(tracker, burst, packet))
			refuse(burst, packet);
}

void nat_note_first(const struct tracker *tracker, const struct burst *burst, unsigned packet,
		    struct first_fragment *first)
{
	first->translated = tracker->translated & PACKET(packet) &&
			    burst->verdicts[packet].action != ACTION_DROP;
	if (!first->translated)
		return;
	first->src =
		takes_source(tracker, packet) ? tracker->targets[packet].src : first->arrived.src;
	first->dst = tracker->targets[packet].dst;
}

void nat_rewrite_later(struct frame frame, const struct first_fragment *first)
{
	uint32_t offset;
	uint16_t type;

	if (first && first->translated && parse_link(&frame, &type, &offset) &&
	    offset + (type == TYPE_IPV6 ? IPV6_BYTES : IPV4_BYTES) <= frame.readable)
		replace_addresses((uint8_t *)frame.bytes + offset,
				  type == TYPE_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4, first->src,
				  first->dst);
}
