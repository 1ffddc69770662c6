/* Questions to Linux's routing layer, and its notices, by way of libmnl. Failures set errno. */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "packet/header.h"

/* For a request, and for the most that Linux puts into one answer. */
#define NETLINK_REQUEST_BYTES 512
#define NETLINK_ANSWER_BYTES 32768

struct netlink_request {
	_Alignas(struct nlmsghdr) char bytes[NETLINK_REQUEST_BYTES];
};

typedef void netlink_reader(void *user, const struct nlmsghdr *message);

enum netlink_progress {
	/* A dump has ended, or no notice waits. */
	NETLINK_DONE,
	NETLINK_MORE,
	/* Notices were lost, or a dump is incomplete. */
	NETLINK_FAILED,
};

/* With `groups`, which ends with 0, the socket gets notices and does not block. */
struct mnl_socket *netlink_open(const unsigned *groups);
void netlink_close(struct mnl_socket *socket);

/* Starts a request. Its family's header, of `header_bytes`, is copied from `header`. */
struct nlmsghdr *netlink_start(struct netlink_request *request, uint16_t type, uint16_t flags,
			       const void *header, size_t header_bytes);
/* Sends a request, and waits for the outcome. `read` gets any answer, and may be NULL. */
bool netlink_ask(struct mnl_socket *socket, struct nlmsghdr *request, netlink_reader *read,
		 void *user);
/* Asks for a dump, which netlink_read() then gives. */
bool netlink_list(struct mnl_socket *socket, uint16_t type, uint8_t family, size_t header_bytes);
/* Reads up to `most` datagrams. `read` may be NULL. */
enum netlink_progress netlink_read(struct mnl_socket *socket, unsigned most, netlink_reader *read,
				   void *user);
/* A whole dump at once. What this kernel does not have is an empty one. */
bool netlink_dump(struct mnl_socket *socket, uint16_t type, size_t header_bytes,
		  netlink_reader *read, void *user);

/* Attributes by type. Those of higher types are left out. */
struct attributes {
	const struct nlattr *of[40];
};

void attributes_parse(struct attributes *attributes, const void *start, size_t bytes);
/* Returns the header of the message's family, or NULL if the message is too short for it. */
const void *netlink_parse(const struct nlmsghdr *message, size_t header_bytes,
			  struct attributes *attributes);
/* These give 0 for an attribute that is missing, or has another size. */
uint32_t attribute_number(const struct nlattr *attribute);
uint64_t attribute_mac(const struct nlattr *attribute);
field_value attribute_address(const struct nlattr *attribute);

/* False for all but AF_INET and AF_INET6. */
static inline bool family_of_linux(unsigned number, uint8_t *family)
{
	*family = number == AF_INET6 ? FAMILY_IPV6 : FAMILY_IPV4;
	return number == AF_INET || number == AF_INET6;
}
