#include "tools/doctor/checks.h"

#define NO_IOMMU_MODE "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode"

/* Groups do not tell: vfio makes some up when it runs without an IOMMU. */
static bool has_iommu(const char *root)
{
	glob_t units = machine_list(root, "/sys/class/iommu");
	bool found = units.gl_pathc;

	globfree(&units);
	return found;
}

static void propose_iommu(struct doctor *doctor)
{
	if (machine_has_word(doctor->root, "/proc/cpuinfo", "GenuineIntel") &&
	    !machine_has_word(doctor->root, "/proc/cmdline", "intel_iommu=on"))
		remedy_at_boot(doctor, "iommu", "intel_iommu=on iommu=pt");
	else
		remedy(doctor, "systemctl reboot --firmware-setup  # turn on VT-d, AMD-Vi or SMMU");
}

void check_iommu(struct doctor *doctor)
{
	enum severity severity = WARNING;

	for (unsigned i = 0; i < doctor->device_count; i++)
		if (device_needs_vfio(doctor, &doctor->devices[i]))
			severity = FAILURE;
	if (has_iommu(doctor->root)) {
		finding(doctor, FINE, "iommu", "on");
	} else if (doctor->device_count && severity != FAILURE) {
		finding(doctor, FINE, "iommu", "off, and these devices need none");
	} else if (machine_line(doctor->root, NO_IOMMU_MODE).text[0] == 'Y') {
		finding(doctor, WARNING, "iommu",
			"vfio runs without one, so a device can write to any memory");
		propose_iommu(doctor);
	} else if (machine_has_word(doctor->root, "/proc/cpuinfo", "hypervisor")) {
		finding(doctor, severity, "iommu",
			"this virtual machine has none, and vfio-pci needs one; "
			"add one, or let devices write to any memory");
		remedy(doctor, "modprobe vfio && echo 1 >" NO_IOMMU_MODE);
	} else {
		finding(doctor, severity, "iommu", "off, and vfio-pci needs it");
		propose_iommu(doctor);
	}
}
