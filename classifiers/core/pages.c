#include "core/pages.h"

#include <errno.h>
#include <numa.h>
#include <numaif.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
	HUGE_SHIFT = 21,
	HUGE_BYTES = 1 << HUGE_SHIFT,
	/* A smaller table stays in the first-level TLB on ordinary pages. */
	WORTH_HUGE_BYTES = 64 << 10,
};

static size_t round_up(size_t value, size_t unit)
{
	return (value + unit - 1) / unit * unit;
}

static void *map(size_t bytes, int flags)
{
	void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags,
			   -1, 0);

	return start == MAP_FAILED ? NULL : start;
}

/* The kernel gives transparent huge pages only to aligned ranges. */
void *pages_map(size_t bytes)
{
	bytes = round_up(bytes, getpagesize());
	char *wide = map(bytes + HUGE_BYTES, 0);

	if (!wide)
		return NULL;
	size_t head = -(uintptr_t)wide % HUGE_BYTES;
	if (head)
		munmap(wide, head);
	munmap(wide + head + bytes, HUGE_BYTES - head);
	madvise(wide + head, bytes, MADV_HUGEPAGE);
	return wide + head;
}

void pages_unmap(void *start, size_t bytes)
{
	munmap(start, bytes);
}

/* A preference, since a full node should make a table slow and not make it fail. */
static void prefer_node(void *start, size_t bytes, int node)
{
	if (node < 0 || numa_available() < 0 || node > numa_max_node())
		return;
	struct bitmask *nodes = numa_allocate_nodemask();

	numa_bitmask_setbit(nodes, node);
	mbind(start, bytes, MPOL_PREFERRED, nodes->maskp, nodes->size + 1, 0);
	numa_free_nodemask(nodes);
}

static void *map_reserved(size_t bytes, int node)
{
	void *start = map(bytes, MAP_HUGETLB | HUGE_SHIFT << MAP_HUGE_SHIFT);

	if (!start)
		return NULL;
	prefer_node(start, bytes, node);
	/* Past a cgroup's limit, a first touch would raise SIGBUS. EINVAL is an older kernel. */
	if (madvise(start, bytes, MADV_POPULATE_WRITE) == 0 || errno == EINVAL)
		return start;
	munmap(start, bytes);
	return NULL;
}

bool weir_pages_allocate(struct weir_pages *pages, size_t bytes, int numa_node)
{
	bool huge = bytes >= WORTH_HUGE_BYTES;
	size_t mapped = round_up(bytes ? bytes : 1, huge ? HUGE_BYTES : getpagesize());
	void *start = huge ? map_reserved(mapped, numa_node) : NULL;

	if (!start) {
		start = huge ? pages_map(mapped) : map(mapped, 0);
		if (!start)
			return false;
		prefer_node(start, mapped, numa_node);
	}
	*pages = (struct weir_pages){start, bytes, mapped};
	return true;
}

void weir_pages_release(struct weir_pages *pages)
{
	if (pages->start)
		munmap(pages->start, pages->mapped);
	*pages = (struct weir_pages){0};
}
