#include <ctype.h>
#include <fnmatch.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/doctor/checks.h"

enum {
	CLASS_ETHERNET = 0x0200,
	VENDOR_INTEL = 0x8086,
};

static bool is_one_of(const char *word, const char *const *words)
{
	while (*words && strcmp(word, *words) != 0)
		words++;
	return *words;
}

#define IS_ONE_OF(word, ...) is_one_of(word, (const char *const[]){__VA_ARGS__, NULL})

static struct reading driver_of(const struct doctor *doctor, const char *address)
{
	return machine_link(doctor->root, PCI_DEVICES "/%s/driver", address);
}

static bool is_uio(const char *driver)
{
	return IS_ONE_OF(driver, "uio_pci_generic", "igb_uio");
}

/* DPDK drives these side by side with the kernel. */
static bool is_bifurcated(const char *driver)
{
	return IS_ONE_OF(driver, "mlx4_core", "mlx5_core", "mana");
}

bool device_needs_vfio(const struct doctor *doctor, const struct pci_device *device)
{
	struct reading driver = driver_of(doctor, device->address);

	return !is_bifurcated(driver.text) && !is_uio(driver.text);
}

/* Reads hexadecimal digits and the separator after them. */
static bool take_part(const char **text, unsigned long most, const char *separators,
		      unsigned long *part)
{
	char *end;

	if (!isxdigit((unsigned char)**text))
		return false;
	*part = strtoul(*text, &end, 16);
	*text = end + 1;
	return *part <= most && (*end ? strchr(separators, *end) != NULL : *separators == ',');
}

bool doctor_add_port(void *target, const char *text, struct error *error)
{
	struct doctor *doctor = target;
	size_t name_length = strcspn(text, "=,");
	const char *at = text[name_length] == '=' ? text + name_length + 1 : text;
	const char *colon = strchr(at, ':');
	bool has_domain = colon && colon[1 + strcspn(colon + 1, ":.")] == ':';
	unsigned long domain = 0, bus, slot, function;

	if ((has_domain && !take_part(&at, 0xffffffff, ":", &domain)) ||
	    !take_part(&at, 0xff, ":", &bus) || !take_part(&at, 0x1f, ".", &slot) ||
	    !take_part(&at, 7, ",", &function))
		return fail(error,
			    "'%s' is not a PCI address such as 0000:3b:00.0; "
			    "other ports need no set-up",
			    text);
	if (doctor->device_count == DOCTOR_MAX_DEVICES)
		return fail(error, "there may be at most %d", DOCTOR_MAX_DEVICES);
	snprintf(doctor->devices[doctor->device_count++].address, sizeof doctor->devices->address,
		 "%04x:%02hhx:%02hhx.%x", (unsigned)domain, (unsigned char)bus, (unsigned char)slot,
		 (unsigned)function & 7);
	return true;
}

static bool is_ethernet(const struct doctor *doctor, const char *address)
{
	return machine_number(doctor->root, 0, PCI_DEVICES "/%s/class", address) >> 8 ==
	       CLASS_ETHERNET;
}

static void take_bound_devices(struct doctor *doctor)
{
	glob_t all = machine_list(doctor->root, PCI_DEVICES);

	for (size_t i = 0; i < all.gl_pathc && doctor->device_count < DOCTOR_MAX_DEVICES; i++) {
		const char *address = machine_name(&all, i);
		struct reading driver = driver_of(doctor, address);

		if (is_ethernet(doctor, address) &&
		    (is_uio(driver.text) || strcmp(driver.text, "vfio-pci") == 0))
			snprintf(doctor->devices[doctor->device_count++].address,
				 sizeof doctor->devices->address, "%s", address);
	}
	globfree(&all);
}

void choose_devices(struct doctor *doctor)
{
	if (!doctor->device_count)
		take_bound_devices(doctor);
	for (unsigned i = 0; i < doctor->device_count; i++)
		doctor->devices[i].node = (int)machine_number(
			doctor->root, -1, PCI_DEVICES "/%s/numa_node", doctor->devices[i].address);
}

/* As in " (eth0, which is up)". Binding such a device may cut the operator off. */
static struct reading describe_interface(const struct doctor *doctor, const char *address)
{
	glob_t interfaces = machine_list(doctor->root, PCI_DEVICES "/%s/net", address);
	struct reading description = {""};

	if (interfaces.gl_pathc) {
		const char *name = machine_name(&interfaces, 0);
		long flags = machine_number(doctor->root, 0, PCI_DEVICES "/%s/net/%s/flags",
					    address, name);

		snprintf(description.text, sizeof description.text, " (%s%s)", name,
			 flags & IFF_UP ? ", which is up and may be in use" : "");
	}
	globfree(&interfaces);
	return description;
}

static void propose_binding(struct doctor *doctor, const char *address)
{
	remedy(doctor, "modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci %s", address);
}

/* vfio hands out whole IOMMU groups, and refuses one in which the kernel still drives a device. */
static void check_group(struct doctor *doctor, const char *address)
{
	glob_t group = machine_list(doctor->root, PCI_DEVICES "/%s/iommu_group/devices", address);

	for (size_t i = 0; i < group.gl_pathc; i++) {
		const char *other = machine_name(&group, i);
		struct reading driver = driver_of(doctor, other);

		if (strcmp(other, address) == 0 ||
		    IS_ONE_OF(driver.text, "", "vfio-pci", "pci-stub", "pcieport"))
			continue;
		finding(doctor, FAILURE, "driver", "%s shares its IOMMU group with %s%s, on %s",
			address, other, describe_interface(doctor, other).text, driver.text);
		propose_binding(doctor, other);
	}
	globfree(&group);
}

static void check_device(struct doctor *doctor, const char *address)
{
	struct reading driver = driver_of(doctor, address);

	if (!is_ethernet(doctor, address)) {
		finding(doctor, FAILURE, "driver", "there is no Ethernet device at %s", address);
		remedy(doctor, "dpdk-devbind.py --status-dev net  # lists the addresses");
	} else if (is_bifurcated(driver.text)) {
		finding(doctor, FINE, "driver", "%s is on %s, which DPDK shares", address,
			driver.text);
	} else if (is_uio(driver.text)) {
		finding(doctor, WARNING, "driver", "%s is on %s, which bypasses the IOMMU", address,
			driver.text);
		propose_binding(doctor, address);
	} else if (strcmp(driver.text, "vfio-pci") == 0) {
		finding(doctor, FINE, "driver", "%s is on vfio-pci", address);
		check_group(doctor, address);
	} else {
		finding(doctor, FAILURE, "driver", "%s%s is on %s, not vfio-pci", address,
			describe_interface(doctor, address).text,
			*driver.text ? driver.text : "no driver");
		propose_binding(doctor, address);
		check_group(doctor, address);
	}
}

/* The physical functions of the E810, E82x and E830 families. 0x1889 is a virtual one. */
static bool is_ice(const struct doctor *doctor, const char *address)
{
	static const long ranges[][2] = {{0x124c, 0x124f}, {0x12d1, 0x12de}, {0x151d, 0x151d},
					 {0x1591, 0x1593}, {0x1599, 0x159b}, {0x1888, 0x1888},
					 {0x188a, 0x189a}, {0x579c, 0x579f}};
	long device = machine_number(doctor->root, 0, PCI_DEVICES "/%s/device", address);

	if (machine_number(doctor->root, 0, PCI_DEVICES "/%s/vendor", address) != VENDOR_INTEL)
		return false;
	for (size_t i = 0; i < sizeof ranges / sizeof *ranges; i++)
		if (device >= ranges[i][0] && device <= ranges[i][1])
			return true;
	return false;
}

/* Beside ice.pkg, the driver looks for one named after the card's serial number. */
static bool has_ice_package(const struct doctor *doctor, const char *folder)
{
	glob_t files = machine_list(doctor->root, "%s/intel/ice/ddp", folder);
	bool found = false;

	for (size_t i = 0; i < files.gl_pathc; i++) {
		const char *name = machine_name(&files, i);

		found |= access(files.gl_pathv[i], F_OK) == 0 &&
			 (IS_ONE_OF(name, "ice.pkg", "ice.pkg.xz") ||
			  fnmatch("ice-????????????????.pkg*", name, 0) == 0);
	}
	globfree(&files);
	return found;
}

static void check_firmware(struct doctor *doctor, const char *address)
{
	if (!is_ice(doctor, address) || has_ice_package(doctor, "/lib/firmware") ||
	    has_ice_package(doctor, "/lib/firmware/updates"))
		return;
	finding(doctor, FAILURE, "driver",
		"%s needs the DDP package /lib/firmware/intel/ice/ddp/ice.pkg", address);
	remedy(doctor,
	       "apt install firmware-misc-nonfree  # or firmware-intel-misc, from non-free-firmware");
}

/* Which NIC to take from the kernel is for the operator to say. */
static void list_candidates(struct doctor *doctor)
{
	glob_t all = machine_list(doctor->root, PCI_DEVICES);
	bool any = false;

	for (size_t i = 0; i < all.gl_pathc; i++) {
		const char *address = machine_name(&all, i);

		if (!is_ethernet(doctor, address))
			continue;
		finding(doctor, WARNING, "driver", "%s%s is not bound for DPDK", address,
			describe_interface(doctor, address).text);
		remedy(doctor, "weir doctor --port %s  # if Weir is to use it", address);
		any = true;
	}
	globfree(&all);
	if (!any)
		finding(doctor, FINE, "driver",
			"no PCI NIC; kernel interfaces and virtual devices need no binding");
}

void check_devices(struct doctor *doctor)
{
	for (unsigned i = 0; i < doctor->device_count; i++) {
		check_device(doctor, doctor->devices[i].address);
		check_firmware(doctor, doctor->devices[i].address);
	}
	if (!doctor->device_count)
		list_candidates(doctor);
}
