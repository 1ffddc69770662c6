#pragma once

#include <stdbool.h>
#include <stdint.h>

#define NON_IP_MAX_TYPES 32
/* Stands for every 802.3 frame, whose type field holds a length. Spanning tree uses them. */
#define ETHER_TYPE_LLC 0

/* Which frames pass without meeting the rules. All zeros lets ARP through and nothing else. */
struct non_ip_policy {
	bool drop_arp;
	/* EtherTypes behind any VLAN tags, in host byte order. */
	uint16_t allowed[NON_IP_MAX_TYPES];
	unsigned allowed_count;
};
