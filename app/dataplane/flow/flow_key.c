#include "dataplane/flow/flow_key.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <sys/param.h>

enum {
	ICMP6_NODE_QUERY = 139,
	ICMP6_NODE_REPLY = 140,
	MLD2_REPORT = 143,
	ROUTER_DISCOVERY_ADVERT = 151,
	ROUTER_DISCOVERY_SOLICIT = 152,
};

static unsigned pack(enum family family, const struct weir_key6 *packet, struct flow_key *key)
{
	struct weir_key narrow = ip_key4(packet);

	return family == FAMILY_IPV4 ? flow_key_ipv4(&narrow, key) : flow_key_ipv6(packet, key);
}

unsigned flow_key_pack(enum family family, const struct weir_key6 *tuple, uint16_t zone,
		       struct flow_key *key)
{
	unsigned side = pack(family, tuple, key);

	if (side && is_icmp(family, tuple->proto))
		key->words[0] |= FLOW_KEY_ASKER;
	key->words[1] |= (uint64_t)zone << 48;
	return side;
}

static enum flow_role icmp_role(uint8_t type)
{
	switch (type) {
	case ICMP_ECHO:
	case ICMP_TIMESTAMP:
	case ICMP_INFO_REQUEST:
	case ICMP_ADDRESS:
		return ROLE_MEMBER;
	case ICMP_ECHOREPLY:
	case ICMP_TIMESTAMPREPLY:
	case ICMP_INFO_REPLY:
	case ICMP_ADDRESSREPLY:
		return ROLE_ANSWER;
	case ICMP_DEST_UNREACH:
	case ICMP_SOURCE_QUENCH:
	case ICMP_REDIRECT:
	case ICMP_TIME_EXCEEDED:
	case ICMP_PARAMETERPROB:
		return ROLE_ERROR;
	default:
		return ROLE_INVALID;
	}
}

static enum flow_role icmp6_role(uint8_t type)
{
	if (type < ICMP6_INFOMSG_MASK)
		return ROLE_ERROR;
	if (type == ICMP6_ECHO_REQUEST || type == ICMP6_NODE_QUERY)
		return ROLE_MEMBER;
	if (type == ICMP6_ECHO_REPLY || type == ICMP6_NODE_REPLY)
		return ROLE_ANSWER;
	if ((type >= MLD_LISTENER_QUERY && type <= ND_NEIGHBOR_ADVERT) || type == MLD2_REPORT ||
	    type == ROUTER_DISCOVERY_ADVERT || type == ROUTER_DISCOVERY_SOLICIT)
		return ROLE_UNTRACKED;
	return ROLE_INVALID;
}

/* The asker's port is the identifier. The other port is the type and code of the question. */
static enum flow_role pack_icmp(enum family family, struct weir_key6 packet, const uint8_t *icmp,
				struct flow_key *key, uint8_t *side)
{
	enum flow_role role = family == FAMILY_IPV6 ? icmp6_role(icmp[0]) : icmp_role(icmp[0]);
	bool answers = role == ROLE_ANSWER;

	if (role != ROLE_MEMBER && !answers)
		return role;
	uint8_t asked = icmp[0] == ICMP_ECHOREPLY ? ICMP_ECHO : icmp[0] - answers;
	uint16_t identifier = read16(icmp + 4), question = asked << 8 | icmp[1];

	packet.src_port = answers ? question : identifier;
	packet.dst_port = answers ? identifier : question;
	*side = pack(family, &packet, key);
	key->words[0] |= *side ^ answers ? FLOW_KEY_ASKER : 0;
	return role;
}

/* An error counts only if it goes to the sender of the packet that it quotes. */
static enum flow_role pack_quoted(enum family family, const struct weir_key6 *outer,
				  struct frame quote, struct flow_key *key, uint8_t *side)
{
	struct ip_packet inner;

	if (!ip_parse_quoted(quote, family, &inner) ||
	    address6_unpack(inner.key.src) != address6_unpack(outer->dst))
		return ROLE_INVALID;
	if (!is_icmp(family, inner.key.proto))
		*side = pack(family, &inner.key, key);
	else if (pack_icmp(family, inner.key, quote.bytes + inner.transport.offset, key, side) >
		 ROLE_ANSWER)
		return ROLE_INVALID;
	*side = !*side;
	return ROLE_ERROR;
}

enum flow_role flow_key_of(const struct burst *burst, unsigned packet, struct flow_key *key,
			   uint8_t *side)
{
	if (!((burst->ipv4 | burst->ipv6) & ~burst->cut_short & PACKET(packet)) ||
	    burst_field(burst, packet, FIELD_FRAGMENT))
		return ROLE_UNTRACKED;
	enum family family = burst_family(burst, packet);
	struct weir_key6 wide = burst_wide_key(burst, packet);

	if (!is_icmp(family, wide.proto)) {
		*side = pack(family, &wide, key);
		return ROLE_MEMBER;
	}
	const struct transport transport = burst->transports[packet];
	const uint8_t *icmp = burst_transport(burst, packet);
	uint32_t size = MIN(transport.length, burst->frames[packet].readable - transport.offset);

	if (size < ICMP_BYTES)
		return ROLE_INVALID;
	enum flow_role role = pack_icmp(family, wide, icmp, key, side);
	struct frame quote = {.bytes = icmp + ICMP_BYTES, .readable = size - ICMP_BYTES};

	return role == ROLE_ERROR ? pack_quoted(family, &wide, quote, key, side) : role;
}
