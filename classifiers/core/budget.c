/* A build's memory, counted against its budget. */
#include <stdio.h>
#include <stdlib.h>

#include "core/build.h"

/* From this size a block is mapped: it faults in by huge pages, and freeing really returns it. */
enum {
	MAPPED_BYTES = 1 << 20
};

struct allocation {
	struct allocation *next, **link;
	/* With this header. */
	size_t bytes;
	size_t unused;
};

_Static_assert(sizeof(struct allocation) % 16 == 0, "blocks keep malloc's alignment");

struct size_text {
	char text[24];
};

static struct size_text size_text(double bytes)
{
	static const char *const units[] = {"bytes", "KiB", "MiB", "GiB", "TiB"};
	struct size_text size;
	unsigned unit = 0;

	for (; bytes >= 1024 && unit < 4; unit++)
		bytes /= 1024;
	snprintf(size.text, sizeof size.text, "%.4g %s", bytes, units[unit]);
	return size;
}

static bool charge(struct build *build, size_t bytes)
{
	if (!build_alive(build))
		return false;
	pthread_mutex_lock(&build->lock);
	bool fits = bytes <= build->options.max_memory - build->used;
	if (fits) {
		build->used += bytes;
		build->peak = MAX_OF(build->peak, build->used);
	}
	pthread_mutex_unlock(&build->lock);
	return fits ||
	       build_fail(build, "the build needs more than the memory limit of %s (--max-memory)",
			  size_text((double)build->options.max_memory).text);
}

static void *refused(struct build *build, size_t bytes)
{
	build_fail(build, "out of memory: the system refused %s", size_text((double)bytes).text);
	return NULL;
}

size_t build_room(struct build *build)
{
	pthread_mutex_lock(&build->lock);
	size_t room = build->options.max_memory - build->used;
	pthread_mutex_unlock(&build->lock);
	return room;
}

bool build_expect(struct build *build, double bytes)
{
	double limit = (double)build->options.max_memory;
	double room = (double)build_room(build);

	return bytes <= room ||
	       build_fail(
		       build,
		       "the build needs an estimated %s, more than the memory limit of %s (--max-memory)",
		       size_text(bytes + limit - room).text, size_text(limit).text);
}

void *build_alloc(struct build *build, size_t count, size_t size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, size, &bytes) ||
	    __builtin_add_overflow(bytes, sizeof(struct allocation), &bytes))
		bytes = SIZE_MAX;
	if (!charge(build, bytes))
		return NULL;

	struct allocation *block = bytes >= MAPPED_BYTES ? pages_map(bytes) : calloc(1, bytes);
	if (!block)
		return refused(build, bytes);
	block->bytes = bytes;
	pthread_mutex_lock(&build->lock);
	block->next = build->allocations;
	block->link = &build->allocations;
	if (block->next)
		block->next->link = &block->next;
	build->allocations = block;
	pthread_mutex_unlock(&build->lock);
	return block + 1;
}

void *build_resize(struct build *build, void *block, size_t count, size_t size)
{
	void *resized = build_alloc(build, count, size);

	if (resized && block) {
		size_t old = ((struct allocation *)block - 1)->bytes - sizeof(struct allocation);

		memcpy(resized, block, MIN_OF(old, count * size));
		build_free(build, block);
	}
	return resized;
}

static void release(struct allocation *block)
{
	if (block->bytes >= MAPPED_BYTES)
		pages_unmap(block, block->bytes);
	else
		free(block);
}

void build_free(struct build *build, void *block)
{
	if (!block)
		return;
	struct allocation *header = (struct allocation *)block - 1;

	pthread_mutex_lock(&build->lock);
	*header->link = header->next;
	if (header->next)
		header->next->link = header->link;
	build->used -= header->bytes;
	pthread_mutex_unlock(&build->lock);
	release(header);
}

void *build_image(struct build *build, size_t bytes)
{
	if (!charge(build, bytes))
		return NULL;
	if (!weir_pages_allocate(&build->image, bytes, WEIR_ANY_NODE))
		return refused(build, bytes);
	return build->image.start;
}

void build_end(struct build *build)
{
	for (struct allocation *block = build->allocations, *next; block; block = next) {
		next = block->next;
		release(block);
	}
	weir_pages_release(&build->image);
	pthread_mutex_destroy(&build->lock);
}
