/* Reads Linux's messages about routes and next-hop objects. */
#include <linux/nexthop.h>
#include <stdlib.h>
#include <sys/param.h>

#include "daemon/host/rib.h"
#include "daemon/log.h"

/* RTA_VIA names a gateway of the other family. */
static struct way_hop read_hop(const struct attributes *found, uint32_t link, unsigned weight)
{
	const struct nlattr *via = found->of[RTA_VIA],
			    *gateway = via ? via : found->of[RTA_GATEWAY];
	struct way_hop hop = {.link = link, .weight = weight};

	if (gateway) {
		size_t lead = via ? sizeof(struct rtvia) : 0;
		size_t bytes = mnl_attr_get_payload_len(gateway) - lead;

		hop.gateway = address_of_bytes((char *)mnl_attr_get_payload(gateway) + lead, bytes);
		hop.kind = bytes == 16 ? HOP_BY_IPV6 : HOP_BY_IPV4;
	}
	if (found->of[RTA_ENCAP])
		hop.kind = HOP_ENCAPSULATED;
	return hop;
}

static int compare_hops(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct way_hop));
}

static void read_hops(const struct attributes *found, struct way_draft *way)
{
	const struct nlattr *list = found->of[RTA_MULTIPATH];

	if (!list) {
		way->hops[way->head.hop_count++] =
			read_hop(found, attribute_number(found->of[RTA_OIF]), 1);
		return;
	}
	const struct rtnexthop *hop = mnl_attr_get_payload(list);

	for (int left = mnl_attr_get_payload_len(list);
	     left >= (int)sizeof *hop && RTNH_OK(hop, left) && way->head.hop_count < WAY_HOPS;
	     left -= RTNH_ALIGN(hop->rtnh_len), hop = RTNH_NEXT(hop)) {
		struct attributes nested;

		attributes_parse(&nested, RTNH_DATA(hop), hop->rtnh_len - sizeof *hop);
		way->hops[way->head.hop_count++] =
			read_hop(&nested, hop->rtnh_ifindex, hop->rtnh_hops + 1);
	}
	/* IPv6 starts the list at whichever hop the message is about. */
	if (way->head.family == FAMILY_IPV6)
		qsort(way->hops, way->head.hop_count, sizeof *way->hops, compare_hops);
}

static enum route_kind kind_of(unsigned type)
{
	static const uint8_t kinds[] = {
		[RTN_UNICAST] = ROUTE_UNICAST,	   [RTN_LOCAL] = ROUTE_LOCAL,
		[RTN_BROADCAST] = ROUTE_BROADCAST, [RTN_ANYCAST] = ROUTE_ANYCAST,
		[RTN_BLACKHOLE] = ROUTE_BLACKHOLE, [RTN_UNREACHABLE] = ROUTE_UNREACHABLE,
		[RTN_PROHIBIT] = ROUTE_PROHIBIT};

	return type < sizeof kinds ? kinds[type] : ROUTE_NONE;
}

static void read_way(const struct rib *rib, const struct rtmsg *header,
		     const struct attributes *found, struct way_draft *way, enum family family)
{
	const struct nlattr *metrics = found->of[RTA_METRICS];

	way->head = (struct way_head){.source = attribute_address(found->of[RTA_PREFSRC]),
				      .object = attribute_number(found->of[RTA_NH_ID]),
				      .kind = kind_of(header->rtm_type),
				      .family = family};
	if (metrics) {
		struct attributes nested;

		attributes_parse(&nested, mnl_attr_get_payload(metrics),
				 mnl_attr_get_payload_len(metrics));
		way->head.mtu = attribute_number(nested.of[RTAX_MTU]);
	}
	if (!way->head.object) {
		read_hops(found, way);
		return;
	}
	/* Linux gives such a route the type that its object has now. */
	const struct next_hop_object *object = ways_object(&rib->ways, way->head.object);

	if (object && object->group && object->count == 1)
		object = ways_object(&rib->ways, object->hops[0].link);
	if (object && object->blackhole)
		way->head.kind = ROUTE_UNICAST;
}

static enum rib_place place_of(const struct nlmsghdr *message, const struct way_head *way)
{
	if (message->nlmsg_flags & NLM_F_MULTI)
		return RIB_AS_LISTED;
	if (message->nlmsg_flags & NLM_F_REPLACE)
		return RIB_INSTEAD_OF_FIRST;
	if (way->family == FAMILY_IPV6)
		return way->hop_count > 1 ? RIB_INSTEAD_OF_SIBLINGS : RIB_LAST;
	return message->nlmsg_flags & NLM_F_APPEND ? RIB_LAST : RIB_FIRST;
}

static void read_route(struct rib *rib, const struct nlmsghdr *message)
{
	struct attributes found;
	const struct rtmsg *header = netlink_parse(message, sizeof *header, &found);
	struct rib_route route;
	uint8_t family;

	if (!header || !family_of_linux(header->rtm_family, &family) ||
	    header->rtm_flags & RTM_F_CLONED || header->rtm_dst_len > family_bits(family) ||
	    header->rtm_type == RTN_MULTICAST ||
	    (header->rtm_table != RT_TABLE_LOCAL && header->rtm_table != RT_TABLE_MAIN &&
	     header->rtm_table != RT_TABLE_DEFAULT))
		return;
	route.prefix = prefix_of(family, attribute_address(found.of[RTA_DST]), header->rtm_dst_len);
	if (family == FAMILY_IPV6 && is_link_local6(route.prefix.address))
		return;
	if (header->rtm_src_len || header->rtm_tos || header->rtm_table == RT_TABLE_DEFAULT) {
		if (!rib->warned_of_selectors)
			log_warning(
				"Weir cannot follow routes that depend on the source or the TOS, "
				"or that are in the table 'default', and leaves them out");
		rib->warned_of_selectors = true;
		return;
	}
	route.rank = (uint64_t)(header->rtm_table == RT_TABLE_MAIN) << 32 |
		     attribute_number(found.of[RTA_PRIORITY]);
	read_way(rib, header, &found, &route.way, family);
	if (message->nlmsg_type == RTM_DELROUTE)
		rib_delete(rib, &route);
	else
		rib_add(rib, &route, place_of(message, &route.way.head));
}

static void read_object(struct rib *rib, const struct nlmsghdr *message)
{
	struct attributes found;
	const struct nhmsg *header = netlink_parse(message, sizeof *header, &found);

	if (!header)
		return;
	const struct nlattr *group = found.of[NHA_GROUP];
	const struct nexthop_grp *members = group ? mnl_attr_get_payload(group) : NULL;
	uint32_t id = attribute_number(found.of[NHA_ID]);
	uint32_t count =
		group ? MIN(mnl_attr_get_payload_len(group) / sizeof *members, WAY_HOPS) : 1;

	if (message->nlmsg_type == RTM_DELNEXTHOP) {
		ways_remove_object(&rib->ways, id);
		return;
	}
	struct next_hop_object *object = malloc(sizeof *object + count * sizeof *object->hops);
	const struct attributes as_route = {
		.of = {[RTA_GATEWAY] = found.of[NHA_GATEWAY], [RTA_ENCAP] = found.of[NHA_ENCAP]}};

	if (object) {
		*object = (struct next_hop_object){id, count, group, found.of[NHA_BLACKHOLE]};
		for (uint32_t i = 0; i < count; i++)
			object->hops[i] =
				group ? (struct way_hop){.link = members[i].id,
							 .weight = members[i].weight + 1}
				      : read_hop(&as_route, attribute_number(found.of[NHA_OIF]), 1);
	}
	if (!object || !ways_set_object(&rib->ways, object))
		log_warning("there is no memory for next-hop object %u", id);
}

void rib_read(struct rib *rib, const struct nlmsghdr *message)
{
	if (message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE)
		read_route(rib, message);
	else if (message->nlmsg_type == RTM_NEWNEXTHOP || message->nlmsg_type == RTM_DELNEXTHOP)
		read_object(rib, message);
}
