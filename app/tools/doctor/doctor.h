/* Checks a machine's set-up for DPDK. It only reads, and proposes a command for each finding. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "tools/doctor/machine.h"

#define DOCTOR_MAX_DEVICES 64

struct pci_device {
	char address[sizeof "ffffffff:ff:ff.f"];
	/* -1 if it is equally near to all. */
	int node;
};

struct doctor {
	/* The folder that holds sys/ and proc/, or "". */
	const char *root;
	FILE *out;
	/* If none are given, the doctor takes those that look meant for Weir. */
	struct pci_device devices[DOCTOR_MAX_DEVICES];
	unsigned device_count;
	cpu_set_t workers;
	bool routes;
	/* Findings that keep a port from working. */
	unsigned failures;
};

/* Both are cli_setters for a struct doctor. The first takes "[NAME=]PCI-ADDRESS[,ARGUMENTS]". */
bool doctor_add_port(void *doctor, const char *text, struct error *error);
bool doctor_set_workers(void *doctor, const char *text, struct error *error);

/* Prints the findings. Fails only if there is nothing to examine. */
bool doctor_examine(struct doctor *doctor, struct error *error);
