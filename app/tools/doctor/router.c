/* What routed mode needs of Linux. */
#include <string.h>

#include "tools/doctor/checks.h"

#define SETTINGS "/proc/sys/net"
/* Room for a full /22 beside the neighbours that a scan keeps Weir asking for. */
#define ENOUGH_NEIGHBOURS 4096

static void check_vrfs(struct doctor *doctor)
{
	glob_t links = machine_list(doctor->root, "/sys/class/net");

	for (size_t i = 0; i < links.gl_pathc; i++) {
		const char *name = machine_name(&links, i);

		if (strcmp(machine_line(doctor->root, "/sys/class/net/%s/uevent", name).text,
			   "DEVTYPE=vrf") != 0)
			continue;
		finding(doctor, WARNING, "routing", "Weir cannot follow the VRF %s", name);
		remedy(doctor, "ip link show master %s  # none of these may be Weir's", name);
	}
	globfree(&links);
}

void check_router(struct doctor *doctor)
{
	long neighbours = machine_number(doctor->root, ENOUGH_NEIGHBOURS,
					 SETTINGS "/ipv4/neigh/default/gc_thresh3");

	if (*machine_line(doctor->root, "/sys/class/misc/tun/dev").text) {
		finding(doctor, FINE, "routing", "the kernel can make TAP interfaces");
	} else {
		finding(doctor, FAILURE, "routing", "the kernel's TAP driver is not loaded");
		remedy(doctor, "modprobe tun");
	}
	if (!machine_number(doctor->root, 1, SETTINGS "/ipv6/conf/all/forwarding")) {
		finding(doctor, WARNING, "routing",
			"Linux tells its IPv6 neighbours that this box is no router");
		remedy(doctor,
		       "echo net.ipv6.conf.all.forwarding=1 >/etc/sysctl.d/weir-router.conf "
		       "&& sysctl --system");
	}
	if (neighbours < ENOUGH_NEIGHBOURS) {
		finding(doctor, WARNING, "routing", "Linux keeps at most %ld neighbours",
			neighbours);
		remedy(doctor,
		       "printf 'net.ipv%%s.neigh.default.gc_thresh%%s\\n' 4 2=8192 4 3=16384 "
		       "6 2=8192 6 3=16384 >/etc/sysctl.d/weir-neighbours.conf && sysctl --system");
	}
	check_vrfs(doctor);
}
