/* What the doctor's checks share. */
#pragma once

#include "tools/doctor/doctor.h"

#define PCI_DEVICES "/sys/bus/pci/devices"
#define CPUS "/sys/devices/system/cpu"
#define NODES "/sys/devices/system/node"

enum severity {
	FINE,
	/* Weir runs, but slower or with less. */
	WARNING,
	FAILURE,
};

PRINTF_LIKE(4)
void finding(struct doctor *doctor, enum severity severity, const char *topic, const char *format,
	     ...);
/* A shell command for root that mends the last finding. */
PRINTF_LIKE(2) void remedy(struct doctor *doctor, const char *format, ...);
/* Each `name` has a file of its own, so a remedy can be repeated and leaves the others alone. */
void remedy_at_boot(struct doctor *doctor, const char *name, const char *parameters);

void choose_devices(struct doctor *doctor);
/* Whether it must leave its kernel driver for vfio-pci. */
bool device_needs_vfio(const struct doctor *doctor, const struct pci_device *device);

void check_hugepages(struct doctor *doctor);
void check_iommu(struct doctor *doctor);
void check_devices(struct doctor *doctor);
void check_cores(struct doctor *doctor);
void check_router(struct doctor *doctor);
