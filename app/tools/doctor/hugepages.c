#include <stdlib.h>
#include <string.h>

#include "tools/doctor/checks.h"

enum {
	/* Covers the packet buffers of two ports and a dozen workers. */
	WANTED_MIB = 512
};

struct pool {
	long reserved_mib, free_mib;
	/* Of the smallest page size. */
	long page_kib, pages;
};

static struct pool read_pool(const char *root, const char *folder)
{
	glob_t sizes = machine_list(root, "%s", folder);
	struct pool pool = {0};

	for (size_t i = 0; i < sizes.gl_pathc; i++) {
		const char *name = machine_name(&sizes, i);
		long page_kib = strtol(name + strcspn(name, "0123456789"), NULL, 10);
		long pages = machine_number(root, 0, "%s/%s/nr_hugepages", folder, name);

		pool.reserved_mib += pages * page_kib / 1024;
		pool.free_mib += machine_number(root, 0, "%s/%s/free_hugepages", folder, name) *
				 page_kib / 1024;
		if (!pool.page_kib || page_kib < pool.page_kib) {
			pool.page_kib = page_kib;
			pool.pages = pages;
		}
	}
	globfree(&sizes);
	return pool;
}

/* Node -1 stands for the whole machine. */
static void check_pool(struct doctor *doctor, int node)
{
	enum severity severity = doctor->device_count ? FAILURE : WARNING;
	char folder[64] = "/sys/kernel/mm/hugepages", where[32] = "";

	if (node >= 0) {
		snprintf(folder, sizeof folder, NODES "/node%d/hugepages", node);
		snprintf(where, sizeof where, " on node %d", node);
	}
	struct pool pool = read_pool(doctor->root, folder);

	if (!pool.page_kib) {
		finding(doctor, severity, "hugepages", "this kernel offers none%s", where);
		remedy(doctor,
		       "apt install linux-image-$(dpkg --print-architecture)  # then reboot");
		return;
	}
	if (pool.free_mib >= WANTED_MIB) {
		finding(doctor, FINE, "hugepages", "%ld MiB free%s", pool.free_mib, where);
		return;
	}
	if (pool.reserved_mib >= WANTED_MIB)
		finding(doctor, WARNING, "hugepages",
			"only %ld of %ld MiB are free%s, which is fine if Weir holds the rest",
			pool.free_mib, pool.reserved_mib, where);
	else
		finding(doctor, severity, "hugepages", "%ld MiB free%s, and a NIC wants %d MiB",
			pool.free_mib, where, WANTED_MIB);
	long missing_kib = (WANTED_MIB - pool.free_mib) * 1024;

	remedy(doctor, "echo %ld >%s/hugepages-%ldkB/nr_hugepages",
	       pool.pages + (missing_kib + pool.page_kib - 1) / pool.page_kib, folder,
	       pool.page_kib);
}

void check_hugepages(struct doctor *doctor)
{
	bool checked_a_node = false;

	for (unsigned i = 0; i < doctor->device_count; i++) {
		int node = doctor->devices[i].node;
		bool is_new = node >= 0;

		for (unsigned earlier = 0; earlier < i; earlier++)
			is_new &= doctor->devices[earlier].node != node;
		if (is_new)
			check_pool(doctor, node);
		checked_a_node |= is_new;
	}
	if (!checked_a_node)
		check_pool(doctor, -1);
	if (!machine_has_word(doctor->root, "/proc/mounts", "hugetlbfs")) {
		finding(doctor, WARNING, "hugepages",
			"hugetlbfs is not mounted, so dpdk-dumpcap cannot attach");
		remedy(doctor, "mkdir -p /dev/hugepages && mount -t hugetlbfs none /dev/hugepages");
	}
}
