/*
 * libweir: first-match packet classification.
 *
 * A rule is a box, an inclusive range on each field of a key, and its position in the array is
 * its priority. weir_build() compiles boxes into an immutable table. weir_lookup() takes no
 * lock, allocates nothing, and may run on one table from any number of threads.
 */
#ifndef WEIR_H
#define WEIR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define WEIR_API __attribute__((visibility("default")))

#define WEIR_NO_MATCH UINT32_MAX
#define WEIR_MAX_BOXES 16000000U
/* A lookup takes any number of keys, and is fastest from this many up. */
#define WEIR_BURST 64
#define WEIR_ANY_NODE (-1)

/*
 * Host byte order. The caller gives `tag` and `context` their meaning, such as a class of
 * ingress port or connection state. Tables are faster when no box narrows `context`, so use
 * `tag` first.
 */
struct weir_key {
	uint32_t src, dst;
	uint16_t src_port, dst_port;
	uint8_t proto, tag;
	uint16_t context;
};

struct weir_box {
	struct weir_key low, high;
};

/* Each half is in host byte order: 2001:db8::1 is {0x20010db800000000, 1}. */
struct weir_address6 {
	uint64_t upper, lower;
};

struct weir_key6 {
	struct weir_address6 src, dst;
	uint16_t src_port, dst_port;
	uint8_t proto, tag;
	uint16_t context;
};

struct weir_box6 {
	struct weir_key6 low, high;
};

enum weir_isa {
	WEIR_ISA_BEST,
	WEIR_ISA_SCALAR,
	WEIR_ISA_AVX2,
	WEIR_ISA_AVX512,
};

struct weir_error {
	char message[256];
};

struct weir_table;
struct weir_cache;

/* Zero selects the default of each member, and a NULL pointer to the whole selects them all. */
struct weir_options {
	/* An engine and its settings, such as "gfilter:cuts=8:leaf=13". Default "auto". */
	const char *engine;
	enum weir_isa isa;
	/* Build threads. Default: one for each CPU that the caller may run on. */
	unsigned threads;
	/* Bytes for the table and all scratch space. Default: half of the available memory. */
	size_t max_memory;
	/* Lets an engine reuse parts of earlier builds. One build at a time may use a cache. */
	struct weir_cache *cache;
	/* Receives one line about a fault that the build worked around. */
	void (*warn)(void *user, const char *message);
	/* Polled from the build threads. The build fails soon after it returns non-zero. */
	int (*cancelled)(void *user);
	void *user;
};

/* Both return NULL and fill `error` on failure. The table keeps no pointer to `boxes`. */
WEIR_API struct weir_table *weir_build(const struct weir_box *boxes, size_t count,
				       const struct weir_options *options,
				       struct weir_error *error);
WEIR_API struct weir_table *weir_build6(const struct weir_box6 *boxes, size_t count,
					const struct weir_options *options,
					struct weir_error *error);

/*
 * Sets matches[i] to the index of the first box that holds keys[i], or to WEIR_NO_MATCH.
 * weir_lookup() takes a table from weir_build(), and weir_lookup6() one from weir_build6().
 */
WEIR_API void weir_lookup(const struct weir_table *table, const struct weir_key *keys,
			  uint32_t *matches, size_t count);
WEIR_API void weir_lookup6(const struct weir_table *table, const struct weir_key6 *keys,
			   uint32_t *matches, size_t count);

/* An independent copy whose memory prefers the given NUMA node. */
WEIR_API struct weir_table *weir_table_copy(const struct weir_table *table, int numa_node,
					    struct weir_error *error);
/* The engine that built the table. For "auto", the one that it chose, with its settings. */
WEIR_API const char *weir_table_engine(const struct weir_table *table);
/* The size of everything that a lookup can read. */
WEIR_API size_t weir_table_bytes(const struct weir_table *table);
/* The most that the build held at once, the table included. */
WEIR_API size_t weir_table_build_bytes(const struct weir_table *table);
/* The distinct 64-byte lines that one lookup reads. -1 for a custom table, or without memory. */
WEIR_API long weir_table_lines(const struct weir_table *table, const struct weir_key *key);
WEIR_API long weir_table_lines6(const struct weir_table *table, const struct weir_key6 *key);
WEIR_API void weir_table_free(struct weir_table *table);

/* The engines by number from 0, then NULL. "auto" is not among them. */
WEIR_API const char *weir_engine_name(size_t index);
/* What WEIR_ISA_BEST stands for on this CPU. */
WEIR_API enum weir_isa weir_best_isa(void);

/* The cache lives in memory, and also in `directory` unless that is NULL. */
WEIR_API struct weir_cache *weir_cache_new(const char *directory, struct weir_error *error);
WEIR_API void weir_cache_free(struct weir_cache *cache);

/* A classifier of the caller's own, for code that takes a struct weir_table. */
struct weir_custom {
	const char *engine;
	size_t bytes, build_bytes;
	/* The first argument of each function. */
	void *state;
	/* Set one of the two. `count` is 1 to WEIR_BURST. */
	void (*lookup)(const void *state, const struct weir_key *keys, uint32_t *matches,
		       unsigned count);
	void (*lookup6)(const void *state, const struct weir_key6 *keys, uint32_t *matches,
			unsigned count);
	/* Copies of the table share the state. This is called when the last of them is freed. */
	void (*release)(void *state);
};

/* On failure it returns NULL, and the state is still the caller's. */
WEIR_API struct weir_table *weir_table_custom(const struct weir_custom *custom,
					      struct weir_error *error);

/*
 * An immutable map from addresses to 32-bit values.
 *
 * A map is one block of the caller's memory and holds no pointer, so memcpy() copies it. Ask for
 * the size, provide that many bytes aligned to 64, and fill them. Building takes one pass,
 * allocates nothing and cannot fail.
 */
struct weir_map;
struct weir_map6;

/* Inclusive. The intervals of a map are sorted and disjoint, and may leave gaps. */
struct weir_interval {
	uint32_t low, high;
	uint32_t value;
};

struct weir_interval6 {
	struct weir_address6 low, high;
	uint32_t value;
};

/* Multiples of 64. */
WEIR_API size_t weir_map_size(const struct weir_interval *intervals, size_t count);
WEIR_API size_t weir_map6_size(const struct weir_interval6 *intervals, size_t count);

/* Addresses in no interval map to `missing`. Lookups use at most `isa`. Both return `memory`. */
WEIR_API struct weir_map *weir_map_init(void *memory, const struct weir_interval *intervals,
					size_t count, uint32_t missing, enum weir_isa isa);
WEIR_API struct weir_map6 *weir_map6_init(void *memory, const struct weir_interval6 *intervals,
					  size_t count, uint32_t missing, enum weir_isa isa);

/*
 * Looks up `count` addresses that lie `stride` bytes apart, such as &keys[0].src with
 * sizeof(keys[0]), and writes values[0..count). Bursts overlap their cache misses.
 */
WEIR_API void weir_map_lookup(const struct weir_map *map, const uint32_t *addresses, size_t stride,
			      uint32_t *values, size_t count);
WEIR_API void weir_map6_lookup(const struct weir_map6 *map, const struct weir_address6 *addresses,
			       size_t stride, uint32_t *values, size_t count);

/* As weir_table_lines(). */
WEIR_API long weir_map_lines(const struct weir_map *map, uint32_t address);
WEIR_API long weir_map6_lines(const struct weir_map6 *map, struct weir_address6 address);

/* The memory that tables lie on, for a map or anything else that is read with them. */
struct weir_pages {
	void *start;
	/* As asked for, and as mapped. */
	size_t bytes, mapped;
};

/*
 * Zeroed, and aligned to a page. From 64 KiB up it takes reserved huge pages if enough are free,
 * else transparent ones. The node is a preference, and may be WEIR_ANY_NODE.
 */
WEIR_API bool weir_pages_allocate(struct weir_pages *pages, size_t bytes, int numa_node);
/* Does nothing to a zeroed struct, and leaves one. */
WEIR_API void weir_pages_release(struct weir_pages *pages);
/* What the kernel could give without swapping, within the limits of the process's cgroup. */
WEIR_API size_t weir_available_memory(void);

#ifdef __cplusplus
}
#endif

#endif
