#include "packet/header.h"

field_value field_max(enum field field, enum family family)
{
	static const uint64_t largest[FIELD_COUNT] = {
		[FIELD_SRC] = UINT32_MAX,
		[FIELD_DST] = UINT32_MAX,
		[FIELD_SRC_PORT] = UINT16_MAX,
		[FIELD_DST_PORT] = UINT16_MAX,
		[FIELD_PROTO] = UINT8_MAX,
		[FIELD_IN] = UINT16_MAX,
		[FIELD_OUT] = UINT16_MAX,
		[FIELD_VLAN] = 4095,
		[FIELD_TCP_FLAGS] = UINT8_MAX,
		[FIELD_STATE] = STATE_COUNT - 1,
		[FIELD_SRC_MAC] = 0xffffffffffff,
		[FIELD_ICMP] = UINT16_MAX,
		[FIELD_PORTLESS] = 1,
		[FIELD_FRAGMENT] = 1,
		[FIELD_SRC_SET] = 1,
		[FIELD_DST_SET] = 1,
	};

	return field <= FIELD_DST && family == FAMILY_IPV6 ? ~(field_value)0 : largest[field];
}

field_value header_get(const struct header *header, enum field field)
{
	return field < KEY_FIELDS ? header->key[field] : context_get(&header->context, field);
}

void header_set(struct header *header, enum field field, field_value value)
{
	struct header_context *context = &header->context;

	switch (field) {
	case FIELD_IN:
		context->in = value;
		break;
	case FIELD_OUT:
		context->out = value;
		break;
	case FIELD_VLAN:
		context->vlan = value;
		break;
	case FIELD_TCP_FLAGS:
		context->tcp_flags = value;
		break;
	case FIELD_STATE:
		context->state = value;
		break;
	case FIELD_SRC_MAC:
		context->src_mac = value;
		break;
	case FIELD_ICMP:
		context->icmp = value;
		break;
	case FIELD_PORTLESS:
		context->portless = value;
		break;
	case FIELD_FRAGMENT:
		context->fragment = value;
		break;
	default:
		if (field < KEY_FIELDS)
			header->key[field] = value;
	}
}

struct weir_key key_pack(const field_value key[KEY_FIELDS])
{
	return (struct weir_key){.src = key[FIELD_SRC],
				 .dst = key[FIELD_DST],
				 .src_port = key[FIELD_SRC_PORT],
				 .dst_port = key[FIELD_DST_PORT],
				 .proto = key[FIELD_PROTO]};
}

struct weir_key6 key_pack6(const field_value key[KEY_FIELDS])
{
	return (struct weir_key6){.src = address6_pack(key[FIELD_SRC]),
				  .dst = address6_pack(key[FIELD_DST]),
				  .src_port = key[FIELD_SRC_PORT],
				  .dst_port = key[FIELD_DST_PORT],
				  .proto = key[FIELD_PROTO]};
}

void key_unpack(const struct weir_key *packed, field_value key[KEY_FIELDS])
{
	key[FIELD_SRC] = packed->src;
	key[FIELD_DST] = packed->dst;
	key[FIELD_SRC_PORT] = packed->src_port;
	key[FIELD_DST_PORT] = packed->dst_port;
	key[FIELD_PROTO] = packed->proto;
}

void key_unpack6(const struct weir_key6 *packed, field_value key[KEY_FIELDS])
{
	key[FIELD_SRC] = address6_unpack(packed->src);
	key[FIELD_DST] = address6_unpack(packed->dst);
	key[FIELD_SRC_PORT] = packed->src_port;
	key[FIELD_DST_PORT] = packed->dst_port;
	key[FIELD_PROTO] = packed->proto;
}
