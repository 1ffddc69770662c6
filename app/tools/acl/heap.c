#include "tools/acl/heap.h"

#include <pthread.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_malloc.h>

#include "weir.h"

#define HEAP_NAME "weir_acl"
#define PAGE_BYTES ((size_t)2 << 20)

static struct {
	/* One is held throughout a build, and the other guards the members below. */
	pthread_mutex_t building, lock;
	struct weir_pages areas[RTE_MAX_MEMSEG_LISTS];
	/* What finished builds hold. */
	size_t kept;
	bool in_use;
} heap = {.building = PTHREAD_MUTEX_INITIALIZER, .lock = PTHREAD_MUTEX_INITIALIZER};

static struct rte_malloc_socket_stats heap_stats(void)
{
	struct rte_malloc_socket_stats stats = {0};

	rte_malloc_get_socket_stats(rte_malloc_heap_get_socket(HEAP_NAME), &stats);
	return stats;
}

/* DPDK clears new memory, and so makes all of it resident. A page given back reads the same. */
static void give_back_blank_pages(const struct weir_pages *area)
{
	for (char *page = area->start; page < (char *)area->start + area->bytes; page += PAGE_BYTES)
		if (!*page && memcmp(page, page + 1, PAGE_BYTES - 1) == 0)
			madvise(page, PAGE_BYTES, MADV_DONTNEED);
}

static bool add_area(size_t bytes)
{
	struct weir_pages *area = heap.areas;

	while (area->start)
		if (++area == heap.areas + RTE_DIM(heap.areas))
			return false;
	if (!weir_pages_allocate(area, RTE_ALIGN_CEIL(bytes, PAGE_BYTES), WEIR_ANY_NODE))
		return false;
	if (rte_malloc_heap_memory_add(HEAP_NAME, area->start, area->bytes, NULL, 0, PAGE_BYTES)) {
		weir_pages_release(area);
		return false;
	}
	give_back_blank_pages(area);
	return true;
}

/* DPDK refuses to remove an area that holds anything. */
static void remove_empty_areas(void)
{
	for (struct weir_pages *area = heap.areas; area < heap.areas + RTE_DIM(heap.areas); area++)
		if (area->start &&
		    !rte_malloc_heap_memory_remove(HEAP_NAME, area->start, area->bytes))
			weir_pages_release(area);
}

int acl_heap_enter(size_t bytes)
{
	pthread_mutex_lock(&heap.building);
	pthread_mutex_lock(&heap.lock);
	heap.in_use = true;
	bool ready =
		(rte_malloc_heap_get_socket(HEAP_NAME) >= 0 ||
		 !rte_malloc_heap_create(HEAP_NAME)) &&
		/* Twice the room lets later, smaller tables share the area. DPDK allows few. */
		(heap_stats().greatest_free_size >= bytes ||
		 add_area(bytes + RTE_MIN(bytes, 16 * PAGE_BYTES)));

	pthread_mutex_unlock(&heap.lock);
	return ready ? rte_malloc_heap_get_socket(HEAP_NAME) : -1;
}

size_t acl_heap_taken(void)
{
	pthread_mutex_lock(&heap.lock);
	size_t bytes = heap_stats().heap_allocsz_bytes - heap.kept;

	pthread_mutex_unlock(&heap.lock);
	return bytes;
}

size_t acl_heap_leave(void)
{
	size_t bytes = acl_heap_taken();

	pthread_mutex_lock(&heap.lock);
	heap.kept += bytes;
	heap.in_use = false;
	remove_empty_areas();
	pthread_mutex_unlock(&heap.lock);
	pthread_mutex_unlock(&heap.building);
	return bytes;
}

void acl_heap_free(struct rte_acl_ctx *context, size_t bytes)
{
	pthread_mutex_lock(&heap.lock);
	rte_acl_free(context);
	heap.kept -= bytes;
	if (!heap.in_use)
		remove_empty_areas();
	pthread_mutex_unlock(&heap.lock);
}
