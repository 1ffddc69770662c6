/* Where hugepages lie, and which CPUs the lcores take. A node of -1 stands for all of them. */
#pragma once

#include <sched.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Summed over all page sizes, or over those for which a writable hugetlbfs is mounted. */
size_t hugepage_free_bytes(int node, bool only_mounted);

int cpu_node(int cpu);
/* For a folder of sysfs with a numa_node file. One bit for its node, or 0 if it has none. */
uint64_t device_nodes(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The CPU of each lcore. The first is the main lcore's. */
struct placement {
	int cpus[CPU_SETSIZE];
	unsigned count;
};

/* Workers take CPUs on the nodes in the mask `near` first, and share if there are too few. */
void placement_choose(struct placement *placement, const cpu_set_t *allowed, unsigned workers,
		      uint64_t near);
/* Reads the value of the EAL's -l or -c, or a plain --lcores such as 0@2,1@3. */
bool placement_parse(struct placement *placement, char option, const char *value);
/*
 * DPDK panics if the main lcore's node has no hugepages. This moves that lcore to a node with
 * some, and returns whether it did. The control thread need not stay there.
 */
bool placement_follow_hugepages(struct placement *placement);
