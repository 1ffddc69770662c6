#include "daemon/host/tap.h"

#include <bsd/string.h>
#include <errno.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <linux/filter.h>
#include <linux/if_tun.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "daemon/host/netlink.h"

#define FENCE_PRIORITY 1

/* A new TAP starts like its port. From then on it is the administrator's. */
static bool set_up(const char *name, const struct port_facts *port)
{
	const struct ifinfomsg header = {
		.ifi_index = (int)if_nametoindex(name), .ifi_flags = IFF_UP, .ifi_change = IFF_UP};
	struct netlink_request request;
	struct nlmsghdr *message = netlink_start(&request, RTM_SETLINK, 0, &header, sizeof header);
	struct mnl_socket *socket = netlink_open(NULL);

	if (rte_is_valid_assigned_ether_addr(&port->mac))
		mnl_attr_put(message, IFLA_ADDRESS, sizeof port->mac, &port->mac);
	/* Linux starts at 1500, which also suits a port that takes any size. */
	if (port->is_interface || (port->mtu && port->mtu < RTE_ETHER_MTU))
		mnl_attr_put_u32(message, IFLA_MTU, port->mtu);
	bool done = socket && netlink_ask(socket, message, NULL, NULL);

	netlink_close(socket);
	return done;
}

void tap_set_carrier(int tap, bool carrier)
{
	ioctl(tap, TUNSETCARRIER, &(int){carrier});
}

int tap_open(const struct roster *roster, unsigned interface, struct error *error)
{
	const char *name = roster->names[interface];
	struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};
	bool existed = if_nametoindex(name);
	int tap = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

	if (tap < 0) {
		fail(error, "cannot open /dev/net/tun for the interface %s: %m", name);
		return -1;
	}
	strlcpy(request.ifr_name, name, sizeof request.ifr_name);
	if (ioctl(tap, TUNSETIFF, &request) == 0) {
		tap_set_carrier(tap, false);
		if (ioctl(tap, TUNSETOFFLOAD, 0UL) == 0 &&
		    (existed || set_up(name, roster_port(roster, interface))) &&
		    ioctl(tap, TUNSETPERSIST, 1UL) == 0)
			return tap;
		fail(error, "cannot set up the TAP interface %s: %m", name);
	} else if (errno == EBUSY) {
		fail(error, "another program has the TAP interface %s open", name);
	} else if (errno == EINVAL && existed) {
		fail(error, "Linux has an interface %s that is no plain TAP; choose another name",
		     name);
	} else {
		fail(error, "cannot make the TAP interface %s%s: %m", name,
		     errno == EPERM ? ", which needs CAP_NET_ADMIN" : "");
	}
	close(tap);
	return -1;
}

bool fence_would_cut(const char *name)
{
	struct ifaddrs *list;
	bool found = false;

	if (getifaddrs(&list) != 0)
		return false;
	for (const struct ifaddrs *at = list; at; at = at->ifa_next) {
		const struct sockaddr_in6 *address = (const void *)at->ifa_addr;

		if (address && strcmp(at->ifa_name, name) == 0)
			found |= address->sin6_family == AF_INET ||
				 (address->sin6_family == AF_INET6 &&
				  !IN6_IS_ADDR_LINKLOCAL(&address->sin6_addr));
	}
	freeifaddrs(list);
	return found;
}

static bool add_hooks(struct mnl_socket *socket, int link)
{
	const struct tcmsg header = {.tcm_ifindex = link,
				     .tcm_handle = TC_H_MAKE(TC_H_CLSACT, 0),
				     .tcm_parent = TC_H_CLSACT};
	struct netlink_request request;
	struct nlmsghdr *message = netlink_start(&request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL,
						 &header, sizeof header);

	mnl_attr_put_strz(message, TCA_KIND, "clsact");
	return netlink_ask(socket, message, NULL, NULL) || errno == EEXIST;
}

static bool drop_all(struct mnl_socket *socket, int link, unsigned hook)
{
	const struct sock_filter program = BPF_STMT(BPF_RET | BPF_K, TC_ACT_SHOT);
	const struct tcmsg header = {.tcm_ifindex = link,
				     .tcm_handle = 1,
				     .tcm_parent = TC_H_MAKE(TC_H_CLSACT, hook),
				     .tcm_info = TC_H_MAKE(FENCE_PRIORITY << 16, htons(ETH_P_ALL))};
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_start(&request, RTM_NEWTFILTER, NLM_F_CREATE, &header, sizeof header);

	mnl_attr_put_strz(message, TCA_KIND, "bpf");
	struct nlattr *options = mnl_attr_nest_start(message, TCA_OPTIONS);

	mnl_attr_put_u16(message, TCA_BPF_OPS_LEN, 1);
	mnl_attr_put(message, TCA_BPF_OPS, sizeof program, &program);
	mnl_attr_put_u32(message, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_nest_end(message, options);
	return netlink_ask(socket, message, NULL, NULL);
}

/* AF_XDP and AF_PACKET take frames before the ingress hook, and send them behind the egress one. */
bool fence_raise(const char *name, struct error *error)
{
	struct mnl_socket *socket = netlink_open(NULL);
	int link = (int)if_nametoindex(name);
	bool raised = socket && add_hooks(socket, link) &&
		      drop_all(socket, link, TC_H_MIN_INGRESS) &&
		      drop_all(socket, link, TC_H_MIN_EGRESS);

	netlink_close(socket);
	return raised ||
	       fail(error, "cannot add the tc filters that keep Linux from using %s: %m", name);
}
