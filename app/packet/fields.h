/*
 * Everything that a rule can see of a packet. A field is a name below and a row in fields.c. The
 * readers, the printer, the analysis, the generators and the matcher all work from that row.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum family {
	FAMILY_IPV4,
	FAMILY_IPV6,
	FAMILY_COUNT
};

enum field {
	/* The key, which the parser always fills. */
	FIELD_SRC,
	FIELD_DST,
	FIELD_SRC_PORT,
	FIELD_DST_PORT,
	FIELD_PROTO,
	/* The context, which is read only where a rule asks. First the indexes of interfaces. */
	FIELD_IN,
	FIELD_OUT,
	/* The outer tag's identifier, or 0. */
	FIELD_VLAN,
	/* 00:11:22:33:44:55 is 0x001122334455. */
	FIELD_SRC_MAC,
	FIELD_DST_MAC,
	FIELD_CAST,
	/* type << 8 | code. Like the TCP flags, it is 0 in other protocols. */
	FIELD_ICMP,
	FIELD_TCP_FLAGS,
	/* The value of the TCP option, or 0. */
	FIELD_MSS,
	/* The TTL or hop limit, as the packet came. */
	FIELD_TTL,
	/* Of the IP packet, with its header. */
	FIELD_LENGTH,
	FIELD_DSCP,
	FIELD_ECN,
	FIELD_FLOW_LABEL,
	FIELD_HEADERS,
	FIELD_STATE,
	FIELD_STATUS,
	/* 1 for a packet toward the opener of its flow. */
	FIELD_DIRECTION,
	FIELD_ZONE,
	FIELD_MARK,
	FIELD_FLOW_MARK,
	/* The number that OPERATION_PICK last drew for the packet. */
	FIELD_PICK,
	FIELD_SRC_TYPE,
	FIELD_DST_TYPE,
	FIELD_REVERSE_PATH,
	FIELD_IN_GROUP,
	FIELD_OUT_GROUP,
	/* 1 if the packet carries no ports. Both ports in its key are then 0. */
	FIELD_PORTLESS,
	/* 1 for a fragment other than the first, which is also portless. */
	FIELD_FRAGMENT,
	FIELD_COUNT,
};

#define KEY_FIELDS FIELD_IN

typedef uint64_t field_set;
#define FIELD_BIT(field) ((field_set)1 << (field))
#define ALL_FIELDS (FIELD_BIT(FIELD_COUNT) - 1)

/* What only connection tracking knows, and what only a router does. */
#define FLOW_FIELDS                                                                      \
	(FIELD_BIT(FIELD_STATE) | FIELD_BIT(FIELD_STATUS) | FIELD_BIT(FIELD_DIRECTION) | \
	 FIELD_BIT(FIELD_FLOW_MARK))
#define ROUTE_FIELDS \
	(FIELD_BIT(FIELD_SRC_TYPE) | FIELD_BIT(FIELD_DST_TYPE) | FIELD_BIT(FIELD_REVERSE_PATH))

enum connection_state {
	STATE_NEW,
	STATE_ESTABLISHED,
	STATE_RELATED,
	STATE_INVALID,
	STATE_UNTRACKED,
	STATE_COUNT,
};

/* The bits of FIELD_STATUS. */
enum connection_status {
	STATUS_EXPECTED = 1,
	STATUS_SEEN_REPLY = 2,
	STATUS_ASSURED = 4,
	STATUS_CONFIRMED = 8,
	STATUS_SNAT = 16,
	STATUS_DNAT = 32,
};

/* The bits of FIELD_HEADERS. */
enum extra_header {
	/* IPv4 options, or an IPv6 hop-by-hop header. */
	HEADER_OPTIONS = 1,
	/* An IPv4 source route, or an IPv6 routing header. */
	HEADER_ROUTING = 2,
	/* Any fragment, and an IPv6 fragment header on a whole packet. */
	HEADER_FRAGMENT = 4,
	HEADER_DESTINATION = 8,
	HEADER_AUTHENTICATION = 16,
	HEADER_MORE_FRAGMENTS = 32,
	HEADER_DONT_FRAGMENT = 64,
	/* An IPv6 routing header of type 0. */
	HEADER_ROUTING_ZERO = 128,
};

/* FIELD_CAST: what the destination MAC address stands for. */
enum cast {
	CAST_UNICAST,
	CAST_BROADCAST,
	CAST_MULTICAST,
};

/* FIELD_SRC_TYPE and FIELD_DST_TYPE: the kind of route that the address has. */
enum address_type {
	ADDRESS_UNICAST,
	ADDRESS_LOCAL,
	/* Local, and on the ingress interface. */
	ADDRESS_LOCAL_IN,
	ADDRESS_BROADCAST,
	ADDRESS_ANYCAST,
	ADDRESS_MULTICAST,
	ADDRESS_BLACKHOLE,
	ADDRESS_UNREACHABLE,
	ADDRESS_PROHIBIT,
};

/* FIELD_REVERSE_PATH: where the route to the source leads. */
enum reverse_path {
	REVERSE_SAME,
	REVERSE_OTHER,
	REVERSE_NONE,
};

/* The value of any field, up to an IPv6 address. */
typedef unsigned __int128 field_value __attribute__((aligned(8)));

enum text_form {
	FORM_NUMBER,
	/* A rule may test it under a mask: 0x100/0xff00. */
	FORM_MARK,
	/* One of `names` and nothing else. */
	FORM_NAME,
	/* `names` are bits, and a rule tests SET/EXAMINED. */
	FORM_BITS,
	FORM_ADDRESS,
	FORM_MAC,
	FORM_INTERFACE,
	FORM_ICMP,
	/* The keyword stands alone, and means 1. */
	FORM_SWITCH,
};

enum layer {
	/* The field is not in the frame, or `read` finds it. */
	LAYER_NONE,
	LAYER_LINK,
	LAYER_NETWORK,
};

/* A field's bits in a header, counted from its first. The value is `bias` more than they say. */
struct bit_place {
	uint16_t first;
	uint8_t count, bias;
};

struct burst;

struct field_row {
	/* What starts a match on it in the native language. NULL if rules cannot name it. */
	const char *keyword;
	uint64_t max;
	/* The value where nothing says otherwise. */
	uint64_t usual;
	enum text_form form;
	/* For FORM_NUMBER, they may stand for numbers. */
	const struct name *names;
	/* A field with neither a layer nor `read` has the usual value until a stage sets it. */
	enum layer layer;
	struct bit_place places[FAMILY_COUNT];
	uint64_t (*read)(const struct burst *burst, unsigned packet);
	/* Whether a rule may give it a new value. */
	bool settable;
};

extern const struct field_row field_rows[FIELD_COUNT];

static inline field_value field_max(enum field field, enum family family)
{
	return field <= FIELD_DST && family == FAMILY_IPV6 ? ~(field_value)0
							   : field_rows[field].max;
}

/* Writes a field that has a layer into the header at `start`. Checksums are the caller's job. */
void field_write(enum field field, enum family family, uint8_t *start, uint64_t value);

/* TCP, UDP, DCCP, SCTP and UDP-Lite. */
static inline bool protocol_has_ports(uint8_t proto)
{
	return proto == 6 || proto == 17 || proto == 33 || proto == 132 || proto == 136;
}
