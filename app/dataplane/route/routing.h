/*
 * Routed mode in the workers. Around the routing decision (stage.h), admit.c takes the frames that
 * are addressed to the box, and egress.c readdresses and sends them. waiting.c keeps a packet until
 * its neighbour is known, and gate.c polices what goes to Linux.
 *
 * Workers make no system call. A thread of the daemon's moves frames between the rings here and the
 * TAPs. A frame in a ring has no tag, and carries its interface in `hash.usr`.
 */
#pragma once

#include <sys/queue.h>

#include "dataplane/route/stage.h"
#include "dataplane/worker.h"
#include "packet/wire.h"

enum {
	VLAN_IDS = 4096,
	HOST_RING_SIZE = 512,
	/* With one worker. More share them, so that a scan cannot fill Linux's neighbour table. */
	WAITING_PLACES = 384,
	FAIRNESS_BUCKETS = 1024,
};

/* Each has a ring and a rate of its own, so a flood in one leaves the others alone. */
enum host_class {
	/* ARP and neighbour discovery from known neighbours, and VRRP and OSPF. */
	HOST_LINK,
	/* ARP and neighbour discovery from others. */
	HOST_DISCOVERY,
	/* BGP and BFD from known neighbours or in established flows, but for a first SYN. */
	HOST_PEERS,
	/* All else from known neighbours or in established flows. */
	HOST_KNOWN,
	HOST_STRANGERS,
	HOST_CLASSES,
};

#define ROUTING_MBUFS_PER_WORKER ((HOST_CLASSES + 1) * HOST_RING_SIZE + WAITING_PLACES)

/* A packet on its way out, whose frame is still addressed as it came. */
struct departure {
	struct rte_mbuf *packet;
	/* Its `gateway` is good only until the worker's next quiescent state. */
	struct hop hop;
	struct verdict verdict;
	/* The offset of the IP header, and the port that the frame came from. */
	uint16_t network, in;
	/* Whether Weir made it, so that it keeps its TTL and counts as a reply. */
	bool own;
};

struct waiter {
	TAILQ_ENTRY(waiter) link;
	struct departure departure;
	struct neighbour_key neighbour;
	uint64_t deadline;
	uint16_t neighbour_bucket, source_bucket;
	bool has_head;
	uint8_t head[SAVED_HEAD_BYTES];
};

struct waiting_room {
	/* The oldest waits first. */
	TAILQ_HEAD(, waiter) waiting, vacant;
	unsigned count, capacity;
	/* The neighbour table's `answers` at the last look. */
	uint32_t answers;
	uint16_t by_neighbour[FAIRNESS_BUCKETS], by_source[FAIRNESS_BUCKETS];
	/* Of struct neighbour_key: whom Linux should ask for. */
	struct rte_ring *requests;
	struct waiter places[WAITING_PLACES];
};

struct gate {
	struct rte_ring *ring;
	/* For the class and for its sources: when their buckets will be full again. */
	uint64_t full_at, source_full_at[FAIRNESS_BUCKETS];
};

struct worker_routing {
	struct routing *shared;
	struct route_stage stage;
	struct waiting_room room;
	struct gate gates[HOST_CLASSES];
};

struct routing {
	const struct router *router;
	const struct interface_place *places;
	/* Nanoseconds between the packets of one class, on one worker. */
	uint64_t host_interval;
	/* To worker 0. */
	struct rte_ring *from_host;
	/* By port and VLAN. */
	uint16_t interfaces[DATAPATH_MAX_PORTS][VLAN_IDS];
	unsigned worker_count;
	struct worker_routing *workers[];
};

/* Makes the datapath a router, before its workers are launched. It borrows what it is given. */
struct routing *routing_new(struct datapath *datapath, const struct router *router,
			    const struct interface_place *places, unsigned interface_count,
			    unsigned host_rate, struct error *error);
/* Once the workers have ended. */
void routing_free(struct routing *routing);

/* After the parser. Writes FIELD_IN, and drops what a router's interface would not take. */
void route_admit(struct worker *worker);
/* The interface that a frame came in on, or NO_INTERFACE. `network` is where its payload starts. */
unsigned route_interface_of(const struct routing *routing, unsigned port, const uint8_t *frame,
			    unsigned network);

/* Carries out verdicts that are counted: those that simply forward, and all the others. */
void route_act(struct worker *worker, packet_set forwards, packet_set others);
/* For a packet that did not pass the stage, such as a later fragment. It is not a drop. */
void route_send(struct worker *worker, struct rte_mbuf *packet, unsigned port,
		struct verdict verdict);
/* Sends an IP packet that Weir has made on its route. It may be NULL. */
void route_own(struct worker *worker, struct rte_mbuf *packet);
/* Once in each round. Returns whether a packet moved. */
bool route_serve(struct worker *worker);
/* The address that answers a frame from `port`, as on the wire. False if the box has none. */
bool route_answer_source(const struct worker *worker, const struct rte_mbuf *packet, unsigned port,
			 uint8_t source[16]);

/* The rest is for this folder. */
void depart(struct worker *worker, struct departure *departure, uint64_t mac);
void departure_drop(struct worker *worker, const struct departure *departure,
		    enum drop_reason reason);
void send_complaint(struct worker *worker, const struct rte_mbuf *packet, unsigned port,
		    enum complaint complaint, unsigned mtu);

/* `head` is NULL if the packet's sender should not hear of a failure. */
void waiting_add(struct worker *worker, const struct departure *departure,
		 const struct neighbour_key *neighbour, const uint8_t *head);
/* Sends the packets whose neighbours have answered. Returns whether there were any. */
bool waiting_release(struct worker *worker);
/* Drops the packets that have waited too long. UINT64_MAX drops them all. */
void waiting_expire(struct worker *worker, uint64_t now);

void gate_pass(struct worker *worker, struct rte_mbuf *packet, unsigned interface, unsigned network,
	       bool established);
/* Sends what Linux has written. */
bool gate_serve_host(struct worker *worker);

/* The source or the destination in an IP header of either version. */
static inline field_value ip_address(const uint8_t *ip, bool destination)
{
	return ip[0] >> 4 == 6 ? address_of_bytes(ip + (destination ? 24 : 8), 16)
			       : address_of_bytes(ip + (destination ? 16 : 12), 4);
}

static inline enum family ip_family(const uint8_t *ip)
{
	return ip[0] >> 4 == 6 ? FAMILY_IPV6 : FAMILY_IPV4;
}

/* Gives the payload at `network` a new Ethernet header. Returns false for lack of headroom. */
static inline bool frame_readdress(struct rte_mbuf *packet, unsigned network, uint64_t to,
				   uint64_t from, unsigned vlan)
{
	int growth = ETHER_BYTES + (vlan ? VLAN_BYTES : 0) - (int)network;

	if (growth) {
		if (growth > packet->data_off)
			return false;
		packet->data_off -= growth;
		packet->data_len += growth;
		packet->pkt_len += growth;
	}
	uint8_t *frame = rte_pktmbuf_mtod(packet, uint8_t *);
	uint64_t first = (to & ~MAC_KNOWN) | from << 48;
	uint32_t rest = from >> 16, tag = htobe32((uint32_t)TYPE_VLAN << 16 | vlan);

	memcpy(frame, &first, sizeof first);
	memcpy(frame + sizeof first, &rest, sizeof rest);
	if (vlan)
		memcpy(frame + 12, &tag, sizeof tag);
	return true;
}
