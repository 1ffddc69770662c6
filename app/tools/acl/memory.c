#include "tools/acl/memory.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>

#include <rte_malloc.h>

/* The builder's scratch blocks have 8 MiB. Small requests come from the C library's own work. */
enum {
	SCRATCH_BYTES = 1 << 20
};

static _Thread_local struct {
	struct acl_memory *memory;
	struct build *build;
} current;

/* calloc() runs before a sanitizer has started. */
#define UNSANITIZED __attribute__((no_sanitize("address", "thread", "undefined")))

/* Relaxed: every thread that finds the cache empty stores the same value. */
UNSANITIZED static void *next_definition(void *_Atomic *cache, const char *name)
{
	void *function = atomic_load_explicit(cache, memory_order_relaxed);

	if (!function) {
		function = dlsym(RTLD_NEXT, name);
		atomic_store_explicit(cache, function, memory_order_relaxed);
	}
	return function;
}

#define ORIGINAL(name, cache) ((__typeof__(name) *)next_definition(cache, #name))

static bool admit(size_t bytes)
{
	size_t limit = current.build->options.max_memory;

	if (bytes > limit - current.memory->used)
		return build_fail(
			current.build,
			"the build needs more than the memory limit of %.4g MiB (--max-memory)",
			(double)limit / (1 << 20));
	current.memory->used += bytes;
	return build_alive(current.build);
}

UNSANITIZED void *calloc(size_t nmemb, size_t size)
{
	static void *_Atomic cache;

	if (nmemb * size >= SCRATCH_BYTES && current.build && !admit(nmemb * size)) {
		errno = ENOMEM;
		return NULL;
	}
	return ORIGINAL(calloc, &cache)(nmemb, size);
}

void *rte_zmalloc_socket(const char *type, size_t size, unsigned align, int socket)
{
	static void *_Atomic cache;

	if (socket != ACL_SOCKET || !current.build)
		return ORIGINAL(rte_zmalloc_socket, &cache)(type, size, align, socket);
	struct weir_pages *block =
		current.memory->context.start ? &current.memory->table : &current.memory->context;

	if (admit(size) && !weir_pages_allocate(block, size, WEIR_ANY_NODE))
		build_fail(current.build, "out of memory: the system refused %zu MiB", size >> 20);
	return block->start;
}

void rte_free(void *ptr)
{
	static void *_Atomic cache;

	if (current.memory && ptr == current.memory->table.start)
		weir_pages_release(&current.memory->table);
	else if (current.memory && ptr == current.memory->context.start)
		weir_pages_release(&current.memory->context);
	else
		ORIGINAL(rte_free, &cache)(ptr);
}

void acl_memory_enter(struct acl_memory *memory, struct build *build)
{
	current.memory = memory;
	current.build = build;
}

void acl_memory_leave(void)
{
	acl_memory_enter(NULL, NULL);
}
