#include "packet/header.h"

struct header header_usual(enum family family)
{
	struct header header = {.family = family};

	for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
		header.context[field] = field_rows[field].usual;
	return header;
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
