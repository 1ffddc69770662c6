#include "daemon/ports/interface.h"

#include <bsd/string.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/ethtool.h>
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
		.mtu = mtu.ifr_mtu,
		.rx_queues = queues ? queues : 1,
		.up = flags.ifr_flags & IFF_UP,
		.promiscuous = flags.ifr_flags & IFF_PROMISC,
		/* A veth claims the feature, but passes on what its peer sent. */
		.strips_vlan =
			(offloads.data & ETH_FLAG_RXVLAN) && strcmp(driver.driver, "veth") != 0,
		.merges_segments = gro.data || (offloads.data & ETH_FLAG_LRO),
	};
	return true;
}

bool interface_has_carrier(const char *name)
{
	struct ifreq request = {0};
	struct ethtool_value link = {.cmd = ETHTOOL_GLINK};

	/* IFF_RUNNING follows the carrier up to a second late, so the driver is asked first. */
	if (ask(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&link}))
		return link.data;
	return ask(name, SIOCGIFFLAGS, &request) && (request.ifr_flags & IFF_RUNNING);
}
