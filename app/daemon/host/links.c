#include "daemon/host/links.h"

#include <bsd/string.h>
#include <errno.h>
#include <linux/if.h>
#include <linux/netconf.h>
#include <stdlib.h>
#include <sys/param.h>

#include "daemon/host/tap.h"
#include "daemon/log.h"

struct reading {
	struct links *links;
	/* The settings under conf/all. */
	struct link all;
	bool out_of_memory;
};

static bool is_kind(const struct nlattr *information, const char *kind)
{
	struct attributes nested;

	if (!information)
		return false;
	attributes_parse(&nested, mnl_attr_get_payload(information),
			 mnl_attr_get_payload_len(information));
	return nested.of[IFLA_INFO_KIND] &&
	       strcmp(mnl_attr_get_str(nested.of[IFLA_INFO_KIND]), kind) == 0;
}

static void read_link(void *user, const struct nlmsghdr *message)
{
	struct reading *reading = user;
	struct attributes found;
	const struct ifinfomsg *header = netlink_parse(message, sizeof *header, &found);

	if (!header || !found.of[IFLA_IFNAME])
		return;
	struct link link = {.index = header->ifi_index,
			    .mac = attribute_mac(found.of[IFLA_ADDRESS]),
			    .mtu = attribute_number(found.of[IFLA_MTU]),
			    .group = attribute_number(found.of[IFLA_GROUP]),
			    .interface = NO_INTERFACE,
			    .up = header->ifi_flags & IFF_UP,
			    .carrier = header->ifi_flags & IFF_LOWER_UP,
			    .has_master = attribute_number(found.of[IFLA_MASTER])};

	strlcpy(link.name, mnl_attr_get_str(found.of[IFLA_IFNAME]), sizeof link.name);
	if (is_kind(found.of[IFLA_LINKINFO], "tun"))
		link.interface = roster_find(reading->links->roster, link.name);
	else if (is_kind(found.of[IFLA_LINKINFO], "macvlan") && !found.of[IFLA_LINK_NETNSID])
		link.parent = attribute_number(found.of[IFLA_LINK]);
	reading->out_of_memory |= !vector_push(&reading->links->list, link);
}

static void read_settings(void *user, const struct nlmsghdr *message)
{
	struct reading *reading = user;
	struct attributes found;
	const struct netconfmsg *header = netlink_parse(message, sizeof *header, &found);
	uint8_t family;

	if (!header || !family_of_linux(header->ncm_family, &family))
		return;
	uint32_t index = attribute_number(found.of[NETCONFA_IFINDEX]);
	struct link *link = (int32_t)index == NETCONFA_IFINDEX_ALL
				    ? &reading->all
				    : links_find(reading->links, index);

	if (!link)
		return;
	link->needs_carrier[family] =
		attribute_number(found.of[NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN]);
	if (family == FAMILY_IPV4)
		link->rp_filter =
			MIN(attribute_number(found.of[NETCONFA_RP_FILTER]), RP_FILTER_LOOSE);
}

static void read_address(void *user, const struct nlmsghdr *message)
{
	struct reading *reading = user;
	struct attributes found;
	const struct ifaddrmsg *header = netlink_parse(message, sizeof *header, &found);
	const struct link *link = header ? links_find(reading->links, header->ifa_index) : NULL;
	uint8_t family;

	if (!link || !family_of_linux(header->ifa_family, &family) ||
	    header->ifa_flags & IFA_F_DADFAILED)
		return;
	/* Beside IFA_LOCAL, IFA_ADDRESS is the peer's. */
	const struct box_address own = {
		.address =
			attribute_address(found.of[found.of[IFA_LOCAL] ? IFA_LOCAL : IFA_ADDRESS]),
		.link = link->index,
		.interface = link->interface,
		.family = family,
		.length = header->ifa_prefixlen,
		.global = header->ifa_scope < RT_SCOPE_LINK,
		.secondary = header->ifa_flags &
			     (family == FAMILY_IPV4 ? IFA_F_SECONDARY
						    : IFA_F_DEPRECATED | IFA_F_TENTATIVE)};

	reading->out_of_memory |= !vector_push(&reading->links->addresses, own);
}

static int compare_links(const void *a, const void *b)
{
	return (int)((const struct link *)a)->index - (int)((const struct link *)b)->index;
}

struct link *links_find(const struct links *links, uint32_t index)
{
	return links->list.count ? bsearch(&(struct link){.index = index}, links->list.items,
					   links->list.count, sizeof(struct link), compare_links)
				 : NULL;
}

unsigned links_mtu(const struct links *links, const struct link *link)
{
	unsigned port_mtu = link->interface == NO_INTERFACE
				    ? 0
				    : roster_port(links->roster, link->interface)->mtu;

	return MIN(link->mtu, port_mtu ? port_mtu : UINT16_MAX);
}

static void warn_of_changes(const struct links *links, struct link *link, const struct link *was)
{
	link->reported = was && was->reported;
	if (link->interface == NO_INTERFACE)
		return;
	if (link->has_master && !(was && was->has_master))
		log_warning(
			"%s is now part of a VRF, a bridge or a bond, which Weir cannot follow: "
			"it routes the interface's packets by the main table",
			link->name);
	if (links_mtu(links, link) < link->mtu && !(was && was->mtu == link->mtu))
		log_warning("%s has an MTU of %u, but its port takes only %u", link->name,
			    link->mtu, links_mtu(links, link));
}

/* A port's kernel interface that is deleted and made anew has lost its filters. */
static void fence_if_port(const struct roster *roster, const struct link *link)
{
	struct error error = {0};

	for (unsigned i = 0; i < roster->forwarder->port_count; i++)
		if (roster->ports[i].is_interface &&
		    strcmp(roster->forwarder->ports[i].device, link->name) == 0 &&
		    !fence_raise(link->name, &error))
			log_warning("%s", error_text(&error));
	error_clear(&error);
}

bool links_read(struct links *links, const struct links *before, struct mnl_socket *socket)
{
	struct reading reading = {.links = links};

	links->roster = before->roster;
	if (!netlink_dump(socket, RTM_GETLINK, sizeof(struct ifinfomsg), read_link, &reading))
		return false;
	if (links->list.count)
		qsort(links->list.items, links->list.count, sizeof(struct link), compare_links);
	if (!netlink_dump(socket, RTM_GETNETCONF, sizeof(struct netconfmsg), read_settings,
			  &reading))
		return false;
	for (size_t i = 0; i < links->list.count; i++) {
		struct link *link = &links->list.items[i];
		const struct link *parent = link->parent ? links_find(links, link->parent) : NULL;
		const struct link *was = links_find(before, link->index);

		if (parent)
			link->interface = parent->interface;
		link->rp_filter = MAX(link->rp_filter, reading.all.rp_filter);
		for (enum family family = 0; family < FAMILY_COUNT; family++)
			link->needs_carrier[family] |= reading.all.needs_carrier[family];
		warn_of_changes(links, link, was);
		if (before->list.count && (!was || strcmp(was->name, link->name) != 0))
			fence_if_port(links->roster, link);
	}
	if (!netlink_dump(socket, RTM_GETADDR, sizeof(struct ifaddrmsg), read_address, &reading))
		return false;
	errno = ENOMEM;
	return !reading.out_of_memory;
}

void links_free(struct links *links)
{
	free(links->list.items);
	free(links->addresses.items);
}

static bool has_virtual_mac(const struct link *link)
{
	return link->parent && link->interface != NO_INTERFACE && link->up;
}

struct interface_table *links_table(const struct links *links)
{
	const struct link *list = links->list.items, *end = list + links->list.count;
	struct interface_table *table = interface_table_new(
		links->roster->count, links->addresses.count, links->list.count);
	uint32_t macs = 0;

	if (!table)
		return NULL;
	for (size_t i = 0; i < links->addresses.count; i++)
		table->addresses[i] = links->addresses.items[i];
	for (const struct link *link = list; link < end; link++)
		if (link->interface != NO_INTERFACE && !link->parent)
			table->items[link->interface] =
				(struct router_interface){.mac = link->mac,
							  .link = link->index,
							  .group = link->group,
							  .up = link->up,
							  .rp_filter = link->rp_filter};
	for (const struct link *link = list; link < end; link++)
		if (has_virtual_mac(link))
			table->items[link->interface].mac_count++;
	for (unsigned i = 0; i < table->count; i++)
		table->items[i].first_mac = macs += table->items[i].mac_count;
	for (const struct link *link = list; link < end; link++)
		if (has_virtual_mac(link))
			table->macs[--table->items[link->interface].first_mac] = link->mac;
	return table;
}
