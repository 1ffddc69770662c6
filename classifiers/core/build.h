/*
 * One build: its options, its memory and its first error.
 *
 * Every allocation counts against the budget and is remembered, so a builder that fails just
 * returns false. An allocation also fails once the build has failed or been cancelled, which
 * stops the other threads. All functions are thread-safe unless they say otherwise.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "core/field.h"
#include "core/pages.h"

enum {
	LINE_BYTES = 64,
	MAX_SETTINGS = 12
};

struct build {
	/* With every default filled in: `isa` is never WEIR_ISA_BEST. */
	struct weir_options options;
	double settings[MAX_SETTINGS];
	/* Leads each error message, if set. */
	const char *name;
	struct weir_pages image;

	pthread_mutex_t lock;
	struct allocation *allocations;
	size_t used, peak;
	/* Only a hint to stop, so relaxed. The message is written under the lock. */
	atomic_bool failed;
	struct weir_error *error;
};

/* Call build_end() whatever this returns. It frees all scratch memory, and an untaken image. */
bool build_begin(struct build *build, const struct weir_options *options, struct weir_error *error);
void build_end(struct build *build);

/* Keeps the first message of the build. Returns false. */
bool build_fail(struct build *build, const char *format, ...) __attribute__((format(printf, 2, 3)));
void build_warn(struct build *build, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* False once the build has failed or been cancelled. For long loops that do not allocate. */
bool build_alive(struct build *build);

/* Zeroed, and aligned to 16 bytes. It takes a lock: inner loops reuse an array instead. */
void *build_alloc(struct build *build, size_t count, size_t size);
/* The added part is not zeroed. On failure the old block stays valid. `block` may be NULL. */
void *build_resize(struct build *build, void *block, size_t count, size_t size);
void build_free(struct build *build, void *block);
/* What is left of the budget. */
size_t build_room(struct build *build);
/* Fails the build, quoting the estimate, unless this many more bytes fit. */
bool build_expect(struct build *build, double bytes);

/* The table's memory: zeroed, aligned to a page, on huge pages if large. Once per build. */
void *build_image(struct build *build, size_t bytes);

/* Lays out an image: returns the line-aligned offset of a new section and grows `size`. */
static inline size_t image_section(size_t *size, size_t bytes)
{
	size_t offset = (*size + LINE_BYTES - 1) / LINE_BYTES * LINE_BYTES;

	*size = offset + bytes;
	return offset;
}

static inline const void *image_at(const void *image, size_t offset)
{
	return (const char *)image + offset;
}

/* `thread` is below options.threads, for indexing scratch space. */
typedef bool build_task(void *context, size_t index, unsigned thread);

/* Runs tasks 0 to count - 1, starting them in order. Stops at a failure. Calls do not nest. */
bool build_parallel(struct build *build, size_t count, build_task *task, void *context);
