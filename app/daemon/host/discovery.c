#include "daemon/host/discovery.h"

#include <linux/neighbour.h>

#include "packet/wire.h"

/* A scan leaves many. Linux would make room for more by dropping good entries as well. */
#define FAILED_ENTRIES_KEPT 32

#define STATES_WITH_ADDRESS \
	(NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

static void copy_header(void *header, const struct nlmsghdr *message)
{
	if (mnl_nlmsg_get_payload_len(message) >= sizeof(struct ndmsg))
		memcpy(header, mnl_nlmsg_get_payload(message), sizeof(struct ndmsg));
}

/* Returns the entry if Linux answers with one. A packet that waits in vain is counted in time. */
static struct ndmsg ask(struct mnl_socket *socket, uint16_t type, const struct neighbour_key *key)
{
	bool ipv6 = key->family == FAMILY_IPV6, creates = type == RTM_NEWNEIGH;
	const struct ndmsg header = {.ndm_family = ipv6 ? AF_INET6 : AF_INET,
				     .ndm_ifindex = (int)key->link,
				     .ndm_flags = creates ? NTF_USE : 0};
	const uint64_t wire[] = {htobe64(key->address >> 64), htobe64(key->address)};
	size_t bytes = family_bits(key->family) / 8;
	struct ndmsg entry = {0};
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_start(&request, type, creates ? NLM_F_CREATE : 0, &header, sizeof header);

	mnl_attr_put(message, NDA_DST, bytes, (const char *)wire + sizeof wire - bytes);
	netlink_ask(socket, message, copy_header, &entry);
	return entry;
}

/* The copy may be behind, and NTF_USE would undo an entry that someone has just made permanent. */
void discovery_solicit(struct mnl_socket *socket, const struct neighbour_key *key)
{
	struct ndmsg entry = ask(socket, RTM_GETNEIGH, key);

	if (!(entry.ndm_state & ~(NUD_STALE | NUD_FAILED)) && !(entry.ndm_flags & NTF_EXT_LEARNED))
		ask(socket, RTM_NEWNEIGH, key);
}

static void forget(struct discovery *discovery, struct neighbour *neighbour)
{
	__atomic_store_n(&neighbour->mac, 0, __ATOMIC_RELAXED);
	neighbour->listed = neighbour->stale = neighbour->failed = false;
	neighbours_release(discovery->table, neighbour);
}

/* It keeps those of links that are not Weir's too, since a link's notice may not be acted on yet.
 */
void discovery_read(struct discovery *discovery, const struct nlmsghdr *message)
{
	struct attributes found;
	const struct ndmsg *header = netlink_parse(message, sizeof *header, &found);
	struct neighbour_key key;

	if (!header || !family_of_linux(header->ndm_family, &key.family) ||
	    header->ndm_flags & NTF_PROXY)
		return;
	key.address = attribute_address(found.of[NDA_DST]);
	key.link = header->ndm_ifindex;
	bool deleted = message->nlmsg_type == RTM_DELNEIGH;
	struct neighbour *neighbour = deleted ? neighbours_find(discovery->table, &key)
					      : neighbours_get(discovery->table, &key);

	if (neighbour && deleted)
		forget(discovery, neighbour);
	if (!neighbour || deleted)
		return;
	bool known = header->ndm_state & STATES_WITH_ADDRESS && found.of[NDA_LLADDR];
	bool is_answer = known && !neighbour->mac;

	__atomic_store_n(&neighbour->mac,
			 known ? attribute_mac(found.of[NDA_LLADDR]) | MAC_KNOWN : 0,
			 __ATOMIC_RELAXED);
	if (is_answer)
		__atomic_fetch_add(&discovery->table->answers, 1, __ATOMIC_RELEASE);
	neighbour->listed = neighbour->seen = true;
	neighbour->stale = header->ndm_state & NUD_STALE;
	neighbour->failed = header->ndm_state & NUD_FAILED;
}

static void read_listed(void *user, const struct nlmsghdr *message)
{
	discovery_read(user, message);
}

static void mark_unseen(void *user, struct neighbour *neighbour)
{
	(void)user;
	neighbour->seen = false;
}

static void forget_unseen(void *user, struct neighbour *neighbour)
{
	if (!neighbour->seen)
		forget(user, neighbour);
}

bool discovery_read_all(struct discovery *discovery)
{
	neighbours_walk(discovery->table, mark_unseen, NULL);
	if (!netlink_dump(discovery->socket, RTM_GETNEIGH, sizeof(struct ndmsg), read_listed,
			  discovery))
		return false;
	neighbours_walk(discovery->table, forget_unseen, discovery);
	return true;
}

static void tend(void *user, struct neighbour *neighbour)
{
	struct discovery *discovery = user;
	const struct link *link = links_find(discovery->links, neighbour->key.link);
	bool used = __atomic_exchange_n(&neighbour->used, false, __ATOMIC_RELAXED);

	if (!link || link->interface == NO_INTERFACE)
		return;
	if (used && neighbour->stale)
		discovery_solicit(discovery->socket, &neighbour->key);
	else if (neighbour->failed && !used && ++discovery->failed > FAILED_ENTRIES_KEPT &&
		 ask(discovery->socket, RTM_GETNEIGH, &neighbour->key).ndm_state == NUD_FAILED)
		ask(discovery->socket, RTM_DELNEIGH, &neighbour->key);
}

void discovery_tend(struct discovery *discovery)
{
	discovery->failed = 0;
	neighbours_walk(discovery->table, tend, discovery);
}
