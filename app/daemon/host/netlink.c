#include "daemon/host/netlink.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "dataplane/route/trie.h"

/* A notice takes about a kilobyte of this, and only while it waits. Linux doubles it. */
#define NOTICE_BUFFER_BYTES (32 << 20)

struct mnl_socket *netlink_open(const unsigned *groups)
{
	struct mnl_socket *socket =
		mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | (groups ? SOCK_NONBLOCK : 0));
	int bytes = NOTICE_BUFFER_BYTES;

	if (!socket || mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) != 0) {
		netlink_close(socket);
		return NULL;
	}
	if (!groups)
		return socket;
	int descriptor = mnl_socket_get_fd(socket);

	if (setsockopt(descriptor, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof bytes) != 0)
		setsockopt(descriptor, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof bytes);
	/* A kernel that lacks a group has nothing to tell in it. */
	for (unsigned group; (group = *groups++);) {
		if (mnl_socket_setsockopt(socket, NETLINK_ADD_MEMBERSHIP, &group, sizeof group) &&
		    errno != EINVAL) {
			netlink_close(socket);
			return NULL;
		}
	}
	return socket;
}

void netlink_close(struct mnl_socket *socket)
{
	int saved = errno;

	if (socket)
		mnl_socket_close(socket);
	errno = saved;
}

struct nlmsghdr *netlink_start(struct netlink_request *request, uint16_t type, uint16_t flags,
			       const void *header, size_t header_bytes)
{
	*request = (struct netlink_request){0};
	struct nlmsghdr *message = mnl_nlmsg_put_header(request->bytes);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | flags;
	memcpy(mnl_nlmsg_put_extra_header(message, header_bytes), header, header_bytes);
	return message;
}

bool netlink_ask(struct mnl_socket *socket, struct nlmsghdr *request, netlink_reader *read,
		 void *user)
{
	request->nlmsg_flags |= NLM_F_ACK;
	return mnl_socket_sendto(socket, request, request->nlmsg_len) >= 0 &&
	       netlink_read(socket, UINT_MAX, read, user) == NETLINK_DONE;
}

bool netlink_list(struct mnl_socket *socket, uint16_t type, uint8_t family, size_t header_bytes)
{
	/* Every family's header starts with the family. */
	const uint8_t header[NETLINK_REQUEST_BYTES / 2] = {family};
	struct netlink_request request;
	struct nlmsghdr *message = netlink_start(&request, type, NLM_F_DUMP, header, header_bytes);

	/* Without this, a link's message may outgrow the buffer. */
	if (type == RTM_GETLINK)
		mnl_attr_put_u32(message, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	return mnl_socket_sendto(socket, message, message->nlmsg_len) >= 0;
}

/* mnl_cb_run() would give up on a dump that a change interrupts, and leave the rest unread. */
enum netlink_progress netlink_read(struct mnl_socket *socket, unsigned most, netlink_reader *read,
				   void *user)
{
	_Alignas(struct nlmsghdr) char answer[NETLINK_ANSWER_BYTES];

	while (most--) {
		int left = (int)mnl_socket_recvfrom(socket, answer, sizeof answer);

		if (left < 0 && errno != EINTR)
			return errno == EAGAIN ? NETLINK_DONE : NETLINK_FAILED;
		for (const struct nlmsghdr *message = (const void *)answer;
		     mnl_nlmsg_ok(message, left); message = mnl_nlmsg_next(message, &left)) {
			if (message->nlmsg_type == NLMSG_DONE ||
			    message->nlmsg_type == NLMSG_ERROR) {
				errno = -*(const int *)mnl_nlmsg_get_payload(message);
				return errno > 0 ? NETLINK_FAILED : NETLINK_DONE;
			}
			if (read)
				read(user, message);
		}
	}
	return NETLINK_MORE;
}

bool netlink_dump(struct mnl_socket *socket, uint16_t type, size_t header_bytes,
		  netlink_reader *read, void *user)
{
	return netlink_list(socket, type, AF_UNSPEC, header_bytes) &&
	       (netlink_read(socket, UINT_MAX, read, user) == NETLINK_DONE || errno == EOPNOTSUPP);
}

static int note_attribute(const struct nlattr *attribute, void *user)
{
	struct attributes *attributes = user;
	uint16_t type = mnl_attr_get_type(attribute);

	if (type < MNL_ARRAY_SIZE(attributes->of))
		attributes->of[type] = attribute;
	return MNL_CB_OK;
}

void attributes_parse(struct attributes *attributes, const void *start, size_t bytes)
{
	*attributes = (struct attributes){0};
	mnl_attr_parse_payload(start, bytes, note_attribute, attributes);
}

const void *netlink_parse(const struct nlmsghdr *message, size_t header_bytes,
			  struct attributes *attributes)
{
	if (mnl_nlmsg_get_payload_len(message) < MNL_ALIGN(header_bytes))
		return NULL;
	attributes_parse(attributes, mnl_nlmsg_get_payload_offset(message, header_bytes),
			 mnl_nlmsg_get_payload_len(message) - MNL_ALIGN(header_bytes));
	return mnl_nlmsg_get_payload(message);
}

uint32_t attribute_number(const struct nlattr *attribute)
{
	return attribute && mnl_attr_get_payload_len(attribute) == 4 ? mnl_attr_get_u32(attribute)
								     : 0;
}

uint64_t attribute_mac(const struct nlattr *attribute)
{
	uint64_t mac = 0;

	if (attribute && mnl_attr_get_payload_len(attribute) == 6)
		memcpy(&mac, mnl_attr_get_payload(attribute), 6);
	return mac;
}

field_value attribute_address(const struct nlattr *attribute)
{
	return attribute ? address_of_bytes(mnl_attr_get_payload(attribute),
					    mnl_attr_get_payload_len(attribute))
			 : 0;
}
