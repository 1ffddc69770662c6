/* Linux's links and addresses. They are few, so any change has them all read again. */
#pragma once

#include "daemon/host/netlink.h"
#include "daemon/host/roster.h"

struct link {
	uint32_t index;
	/* For a macvlan: the link that it is on. */
	uint32_t parent;
	uint64_t mac;
	uint32_t mtu, group;
	/* NO_INTERFACE unless it is a TAP of Weir's, or a macvlan on one. */
	uint16_t interface;
	bool up, carrier, has_master;
	uint8_t rp_filter;
	/* Linux's ignore_routes_with_linkdown. */
	bool needs_carrier[FAMILY_COUNT];
	/* Whether the log has told of routes by way of it that Weir cannot use. */
	bool reported;
	char name[IF_NAMESIZE];
};

struct links {
	const struct roster *roster;
	/* In the order of their indexes. */
	VECTOR(struct link) list;
	VECTOR(struct box_address) addresses;
};

/* Fills an empty `links`. It warns of what is amiss now and was not in `before`. Sets errno. */
bool links_read(struct links *links, const struct links *before, struct mnl_socket *socket);
void links_free(struct links *links);
struct link *links_find(const struct links *links, uint32_t index);
/* What the link can send: its own MTU, or its port's if that is less. */
unsigned links_mtu(const struct links *links, const struct link *link);
/* NULL for lack of memory. */
struct interface_table *links_table(const struct links *links);
