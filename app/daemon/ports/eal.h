/* Starts DPDK's EAL with defaults that work on any machine. The user's own options override them.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct eal_options {
	/* Lcores beside the main one. They share CPUs if there are too few. */
	unsigned workers;
	/* One bit for each NUMA node whose CPUs they should take first. */
	uint64_t near_nodes;
	/*
	 * Bytes that DPDK may allocate; 0 means 512 MiB. Hugepages serve if that many are free.
	 * Otherwise this much ordinary memory is mapped, which costs nothing until it is touched.
	 */
	size_t memory;
	/* PCI devices to probe, with their devargs. No other is touched. */
	const char *const *pci_devices;
	unsigned pci_device_count;
	/* Devargs of virtual devices to make at the start. */
	const char *const *virtual_devices;
	unsigned virtual_device_count;
	/* Lets DPDK's tools attach: telemetry always, secondary processes with hugepages. */
	bool observable;
	char *const *user_options;
	unsigned user_option_count;
};

/*
 * The first call starts the EAL, on a thread that becomes the main lcore and keeps its CPU
 * affinity. Later calls only repeat the outcome of the first.
 */
bool eal_start(const struct eal_options *options, struct error *error);
bool eal_started(void);
/* Keeps the caller, and the threads that it starts, off the workers' CPUs if any other is left. */
void eal_avoid_worker_cpus(void);
/* Whether two lcores that run workers may be scheduled on one CPU. */
bool eal_workers_share_cpus(void);
/* Releases what outlives a process, such as hugepage files. No DPDK call may follow. */
void eal_stop(void);
