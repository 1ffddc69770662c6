#include "daemon/ports/interface.h"

#include <bsd/string.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>

static bool ask(const char *name, unsigned long question, struct ifreq *request)
{
	int channel = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (channel < 0)
		return false;
	strlcpy(request->ifr_name, name, sizeof request->ifr_name);
	bool answered = ioctl(channel, question, request) == 0;

	close(channel);
	return answered;
}

/* A driver that does not know the question leaves the answer zero. */
static void ask_driver(const char *name, void *question)
{
	ask(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = question});
}

bool interface_inspect(const char *name, struct interface *interface, struct error *error)
{
	struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
	struct ethtool_value offloads = {.cmd = ETHTOOL_GFLAGS}, gro = {.cmd = ETHTOOL_GGRO};
	struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};
	struct ifreq mtu = {0}, flags = {0}, address = {0};

	if (!ask(name, SIOCGIFMTU, &mtu) || !ask(name, SIOCGIFFLAGS, &flags) ||
	    !ask(name, SIOCGIFHWADDR, &address))
		return fail(error, "cannot inspect interface %s: %m", name);
	if (address.ifr_hwaddr.sa_family != ARPHRD_ETHER)
		return fail(error, "%s is not an Ethernet interface", name);
	ask_driver(name, &channels);
	ask_driver(name, &offloads);
	ask_driver(name, &gro);
	ask_driver(name, &driver);
	unsigned queues = channels.combined_count + channels.rx_count;

	*interface = (struct interface){
		.index = if_nametoindex(name),
		.mtu = mtu.ifr_mtu,
		.rx_queues = queues ? queues : 1,
		.up = flags.ifr_flags & IFF_UP,
		/* A veth claims the feature, but passes on what its peer sent. */
		.strips_vlan =
			(offloads.data & ETH_FLAG_RXVLAN) && strcmp(driver.driver, "veth") != 0,
		.merges_segments = gro.data || (offloads.data & ETH_FLAG_LRO),
	};
	memcpy(interface->address, address.ifr_hwaddr.sa_data, sizeof interface->address);
	return true;
}

bool interface_has_carrier(unsigned index)
{
	char name[IF_NAMESIZE];
	struct ifreq request = {0};
	struct ethtool_value link = {.cmd = ETHTOOL_GLINK};

	if (!if_indextoname(index, name))
		return false;
	/* IFF_RUNNING follows the carrier up to a second late, so the driver is asked first. */
	if (ask(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&link}))
		return link.data;
	return ask(name, SIOCGIFFLAGS, &request) && (request.ifr_flags & IFF_RUNNING);
}

bool interface_is_up(const char *name)
{
	struct ifreq request = {0};

	return ask(name, SIOCGIFFLAGS, &request) && (request.ifr_flags & IFF_UP);
}

bool interface_set_up(const char *name, bool up)
{
	struct ifreq request = {0};

	if (!ask(name, SIOCGIFFLAGS, &request))
		return false;
	request.ifr_flags = (short)((request.ifr_flags & ~IFF_UP) | (up ? IFF_UP : 0));
	return ask(name, SIOCSIFFLAGS, &request);
}

/* A packet socket of protocol 0 receives nothing. */
int interface_hold(unsigned index)
{
	struct sockaddr_ll address = {.sll_family = AF_PACKET, .sll_ifindex = (int)index};
	struct packet_mreq all = {.mr_ifindex = (int)index, .mr_type = PACKET_MR_PROMISC};
	int hold = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

	if (hold < 0 || (!bind(hold, (struct sockaddr *)&address, sizeof address) &&
			 !setsockopt(hold, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &all, sizeof all)))
		return hold;
	close(hold);
	return -1;
}

/* Unlike a name or an index, this is not misled by a new interface that takes them over. */
bool interface_is_held(int hold)
{
	struct sockaddr_ll address = {0};

	return !getsockname(hold, (struct sockaddr *)&address, &(socklen_t){sizeof address}) &&
	       address.sll_ifindex > 0;
}
