#include "daemon/host/follower.h"

#include <errno.h>
#include <limits.h>
#include <linux/fib_rules.h>
#include <linux/if.h>
#include <linux/nexthop.h>
#include <poll.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/counter.h"
#include "daemon/host/discovery.h"
#include "daemon/host/rib.h"
#include "daemon/log.h"

enum {
	NOTICES_AT_ONCE = 2048,
	DUMP_PARTS_AT_ONCE = 8,
	IDLE_MILLISECONDS = 50,
	LOOPBACK_INDEX = 1,
	/* Bits for what must be read again. The first two are 1 << family. */
	STALE_ROUTES4 = 1,
	STALE_ROUTES6 = 2,
	STALE_ROUTES = STALE_ROUTES4 | STALE_ROUTES6,
	STALE_LINKS = 4,
	STALE_NEIGHBOURS = 8,
	STALE_RULES = 16,
	STALE_WAYS = 32,
	STALE_ALL = 63,
};

#define TEND_SECONDS 0.25

struct follower {
	struct router *router;
	struct datapath *datapath;
	struct links links;
	struct rib rib;
	struct discovery discovery;
	struct mnl_socket *notices, *questions, *route_notices, *route_dump;
	unsigned stale;
	/* The running dump of routes, and the number of each family's last. */
	bool dumping, doubted;
	enum family dump_family;
	uint32_t last_dump[FAMILY_COUNT];
	uint64_t grace, overruns, policy_rules;
	double tended_at;
	/* The errno of the last step, or 0. */
	int failure;

	pthread_t thread;
	bool running, stopping;
	struct follower_figures figures;
};

static void read_link_notice(struct follower *follower, const struct nlmsghdr *message)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	bool went_down = link->ifi_change & IFF_UP && !(link->ifi_flags & IFF_UP);

	follower->stale |= STALE_LINKS;
	/* Next-hop objects go with the carrier. */
	if (went_down || message->nlmsg_type == RTM_DELLINK ||
	    (follower->rib.ways.objects && !(link->ifi_flags & IFF_LOWER_UP)))
		follower->stale |= STALE_ROUTES;
}

static void read_notice(void *user, const struct nlmsghdr *message)
{
	struct follower *follower = user;
	const struct rtgenmsg *header = mnl_nlmsg_get_payload(message);

	switch (message->nlmsg_type) {
	case RTM_NEWNEIGH:
	case RTM_DELNEIGH:
		discovery_read(&follower->discovery, message);
		break;
	case RTM_NEWLINK:
	case RTM_DELLINK:
		read_link_notice(follower, message);
		break;
	case RTM_NEWRULE:
	case RTM_DELRULE:
		follower->stale |= STALE_RULES;
		break;
	case RTM_DELADDR:
		follower->stale |=
			STALE_LINKS | (header->rtgen_family == AF_INET ? STALE_ROUTES4 : 0);
		break;
	default:
		follower->stale |= STALE_LINKS;
	}
}

static void read_route(void *user, const struct nlmsghdr *message)
{
	struct follower *follower = user;

	rib_read(&follower->rib, message);
	if (message->nlmsg_type == RTM_NEWNEXTHOP)
		follower->stale |= STALE_WAYS;
	if (message->nlmsg_type == RTM_DELNEXTHOP)
		follower->stale |= STALE_WAYS | STALE_ROUTES;
}

/* Returns whether more may wait. After a loss, those that still wait are of no use. */
static bool take_notices(struct follower *follower, struct mnl_socket *socket, netlink_reader *read,
			 unsigned stale_if_lost)
{
	enum netlink_progress progress = netlink_read(socket, NOTICES_AT_ONCE, read, follower);

	if (progress != NETLINK_FAILED)
		return progress == NETLINK_MORE;
	netlink_read(socket, UINT_MAX, NULL, NULL);
	follower->stale |= stale_if_lost;
	follower->overruns++;
	return false;
}

static bool read_links(struct follower *follower)
{
	struct links new = {0}, old = follower->links;
	struct interface_table *table =
		links_read(&new, &old, follower->questions) ? links_table(&new) : NULL;

	if (!table) {
		links_free(&new);
		return false;
	}
	follower->links = new;
	follower->stale |= STALE_WAYS;
	router_publish_interfaces(follower->router, table);
	links_free(&old);
	return true;
}

static void count_rule(void *user, const struct nlmsghdr *message)
{
	struct attributes found;
	const struct fib_rule_hdr *rule = netlink_parse(message, sizeof *rule, &found);
	uint8_t family;

	if (!rule || !family_of_linux(rule->family, &family))
		return;
	uint32_t priority = attribute_number(found.of[FRA_PRIORITY]);
	bool standard = rule->action == FR_ACT_TO_TBL &&
			((rule->table == RT_TABLE_LOCAL && priority == 0) ||
			 (rule->table == RT_TABLE_MAIN && priority == 32766) ||
			 (rule->table == RT_TABLE_DEFAULT && priority == 32767));

	*(uint64_t *)user += !standard;
}

static bool read_rules(struct follower *follower)
{
	uint64_t count = 0;

	if (!netlink_dump(follower->questions, RTM_GETRULE, sizeof(struct fib_rule_hdr), count_rule,
			  &count))
		return false;
	if (count && !follower->policy_rules)
		log_warning("Linux has policy rules or VRFs (see 'ip rule'), which Weir cannot "
			    "follow: it routes every packet by the main table");
	follower->policy_rules = count;
	return true;
}

/*
 * Linux tells of a link or an address before it deletes their routes, all under one lock that a
 * dump does not take. A change of nothing does, and so waits for that to end.
 */
static bool start_dump(struct follower *follower)
{
	enum family family = follower->stale & STALE_ROUTES4 ? FAMILY_IPV4 : FAMILY_IPV6;
	const struct ifinfomsg loopback = {.ifi_index = LOOPBACK_INDEX};
	struct netlink_request request;

	netlink_ask(follower->questions,
		    netlink_start(&request, RTM_SETLINK, 0, &loopback, sizeof loopback), NULL,
		    NULL);
	ways_remove_objects(&follower->rib.ways);
	if (!netlink_dump(follower->questions, RTM_GETNEXTHOP, sizeof(struct nhmsg), read_route,
			  follower) ||
	    !netlink_list(follower->route_dump, RTM_GETROUTE,
			  family == FAMILY_IPV6 ? AF_INET6 : AF_INET, sizeof(struct rtmsg)))
		return false;
	follower->stale = (follower->stale & ~(1U << family)) | STALE_WAYS;
	follower->rib.dump++;
	follower->dump_family = family;
	follower->dumping = true;
	return true;
}

static bool has_input(struct mnl_socket *socket)
{
	return poll(&(struct pollfd){mnl_socket_get_fd(socket), POLLIN, 0}, 1, 0) > 0;
}

/*
 * A dump of IPv6 may skip routes if others change meanwhile. It is then made once more, and only
 * what both have missed is swept out.
 */
static bool continue_dump(struct follower *follower)
{
	enum family family = follower->dump_family;
	enum netlink_progress progress =
		netlink_read(follower->route_dump, DUMP_PARTS_AT_ONCE, read_route, follower);

	if (progress == NETLINK_MORE)
		return true;
	follower->dumping = false;
	if (progress == NETLINK_FAILED && errno != EOPNOTSUPP) {
		follower->stale |= 1U << family;
		return false;
	}
	bool doubtful = family == FAMILY_IPV6 && has_input(follower->route_notices);

	rib_sweep(&follower->rib, family,
		  doubtful ? follower->last_dump[family] : follower->rib.dump);
	follower->last_dump[family] = follower->rib.dump;
	if (family == FAMILY_IPV6 && (follower->doubted = doubtful && !follower->doubted))
		follower->stale |= STALE_ROUTES6;
	return true;
}

static bool read_neighbours(struct follower *follower)
{
	return discovery_read_all(&follower->discovery);
}

static bool refresh_ways(struct follower *follower)
{
	rib_refresh(&follower->rib);
	return true;
}

static bool renew(struct follower *follower, unsigned what, bool (*read)(struct follower *))
{
	if (follower->stale & what && !read(follower))
		return false;
	follower->stale &= ~what;
	return true;
}

static void collect_garbage(struct follower *follower)
{
	struct router *router = follower->router;

	if (router->garbage.sealed) {
		if (!datapath_grace_passed(follower->datapath, follower->grace) ||
		    pthread_mutex_trylock(&router->lock) != 0)
			return;
		garbage_collect(&router->garbage);
		pthread_mutex_unlock(&router->lock);
	}
	if (garbage_seal(&router->garbage))
		follower->grace = datapath_grace_start(follower->datapath);
}

/* The struct is counters and nothing else. */
static void copy_figures(struct follower_figures *to, const struct follower_figures *from)
{
	for (size_t i = 0; i < sizeof *to / sizeof(uint64_t); i++)
		__atomic_store_n((uint64_t *)to + i, counter_read((const uint64_t *)from + i),
				 __ATOMIC_RELAXED);
}

/* Does a bounded amount of work. Sets errno if it fails. */
static bool step(struct follower *follower)
{
	const struct rib *rib = &follower->rib;

	take_notices(follower, follower->notices, read_notice, STALE_ALL);
	bool done = renew(follower, STALE_LINKS, read_links) &&
		    renew(follower, STALE_NEIGHBOURS, read_neighbours) &&
		    renew(follower, STALE_RULES, read_rules);

	if (done && follower->dumping)
		done = continue_dump(follower);
	else if (done &&
		 !take_notices(follower, follower->route_notices, read_route, STALE_ROUTES) &&
		 follower->stale & STALE_ROUTES)
		done = start_dump(follower);
	if (!done)
		return false;
	renew(follower, STALE_WAYS, refresh_ways);
	if (clock_seconds() >= follower->tended_at + TEND_SECONDS) {
		discovery_tend(&follower->discovery);
		follower->tended_at = clock_seconds();
	}
	collect_garbage(follower);
	copy_figures(
		&follower->figures,
		&(struct follower_figures){{rib->counts[FAMILY_IPV4], rib->counts[FAMILY_IPV6]},
					   rib->refused,
					   follower->router->neighbours.count,
					   follower->overruns,
					   follower->policy_rules});
	return true;
}

static void *follow(void *user)
{
	struct follower *follower = user;
	struct pollfd inputs[] = {{mnl_socket_get_fd(follower->notices), POLLIN, 0},
				  {mnl_socket_get_fd(follower->route_notices), POLLIN, 0}};

	/* The flag orders nothing: the join does. */
	while (!__atomic_load_n(&follower->stopping, __ATOMIC_RELAXED)) {
		int failure = step(follower) ? 0 : errno;

		if (failure && failure != follower->failure)
			log_warning("cannot follow Linux's routing, and will try again: %m");
		follower->failure = failure;
		if (failure || !(follower->stale || follower->dumping))
			poll(inputs, failure ? 0 : 2, IDLE_MILLISECONDS);
	}
	return NULL;
}

static bool begin(struct follower *follower)
{
	static const unsigned groups[] = {
		RTNLGRP_LINK,	     RTNLGRP_NEIGH,	   RTNLGRP_IPV4_IFADDR,
		RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV6_NETCONF,
		RTNLGRP_IPV4_RULE,   RTNLGRP_IPV6_RULE,	   0};
	static const unsigned route_groups[] = {RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE,
						RTNLGRP_NEXTHOP, 0};

	if (!(follower->notices = netlink_open(groups)) ||
	    !(follower->route_notices = netlink_open(route_groups)) ||
	    !(follower->questions = follower->discovery.socket = netlink_open(NULL)) ||
	    !(follower->route_dump = netlink_open(NULL)))
		return false;
	while (!follower->last_dump[FAMILY_IPV4] || !follower->last_dump[FAMILY_IPV6])
		if (!step(follower))
			return false;
	return true;
}

bool follower_start(struct follower *follower, struct error *error)
{
	errno = pthread_create(&follower->thread, NULL, follow, follower);
	follower->running = !errno;
	if (follower->running)
		pthread_setname_np(follower->thread, "weir-routes");
	return follower->running || fail(error, "cannot start a thread: %m");
}

struct follower *follower_open(struct router *router, const struct roster *roster,
			       struct datapath *datapath, struct error *error)
{
	struct follower *follower = malloc(sizeof *follower);

	if (follower) {
		*follower = (struct follower){.router = router,
					      .datapath = datapath,
					      .links.roster = roster,
					      .rib.ways = {router, &follower->links},
					      .discovery = {&router->neighbours, &follower->links},
					      .stale = STALE_ALL};
		if (begin(follower))
			return follower;
	}
	fail(error, "cannot read Linux's interfaces and routes: %m");
	follower_close(follower);
	return NULL;
}

void follower_close(struct follower *follower)
{
	if (!follower)
		return;
	__atomic_store_n(&follower->stopping, true, __ATOMIC_RELAXED);
	if (follower->running)
		pthread_join(follower->thread, NULL);
	router_collect_all(follower->router);
	rib_free(&follower->rib);
	links_free(&follower->links);
	netlink_close(follower->notices);
	netlink_close(follower->route_notices);
	netlink_close(follower->questions);
	netlink_close(follower->route_dump);
	free(follower);
}

struct follower_figures follower_figures(const struct follower *follower)
{
	struct follower_figures figures;

	copy_figures(&figures, &follower->figures);
	return figures;
}
