/*
 * The cache's memory: a hash table of records, with a list from the least recently used.
 *
 * After each build it keeps twice what the largest recent build used. One policy takes several
 * builds, so the last one alone is no guide.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cache/files.h"

enum {
	BUCKETS = 1 << 14,
	RECENT_BUILDS = 16,
	/* Kept beyond that, so that small rulesets can take turns. */
	SPARE_MEMORY = 64 << 20,
	SPARE_DISK = 1 << 30,
};

struct item {
	LIST_ENTRY(item) in_bucket;
	TAILQ_ENTRY(item) by_use;
	XXH128_hash_t digest;
	struct cache_record *record;
	size_t last_build;
};

/* Only the first fault of a kind is spelled out. */
struct faults {
	size_t count;
	char first[128];
};

struct weir_cache {
	struct cache_pool pool;
	/* Guards all that follows while a build's threads run. */
	pthread_mutex_t lock;
	LIST_HEAD(, item) buckets[BUCKETS];
	TAILQ_HEAD(, item) by_use;
	struct cache_counts counts;
	/* The present build's number, from 1, and the bytes that it and its forerunners used. */
	size_t build, used[RECENT_BUILDS];
	struct faults reading, writing;
	size_t stored_at_trim;
	/* -1 and NULL without a directory. */
	int directory;
	char *path;
};

static bool open_directory(struct weir_cache *cache, const char *path)
{
	cache->path = strdup(path);
	if (!cache->path || (mkdir(path, 0700) != 0 && errno != EEXIST))
		return false;
	cache->directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	return cache->directory >= 0;
}

struct weir_cache *weir_cache_new(const char *directory, struct weir_error *error)
{
	struct weir_cache *cache = calloc(1, sizeof *cache);

	if (!cache) {
		if (error)
			snprintf(error->message, sizeof error->message, "out of memory");
		return NULL;
	}
	pthread_mutex_init(&cache->pool.lock, NULL);
	pthread_mutex_init(&cache->lock, NULL);
	TAILQ_INIT(&cache->by_use);
	cache->build = 1;
	cache->directory = -1;
	if (!directory || open_directory(cache, directory))
		return cache;
	if (error)
		snprintf(error->message, sizeof error->message, "cache directory %.180s: %s",
			 directory, strerror(errno));
	weir_cache_free(cache);
	return NULL;
}

static void evict_down_to(struct weir_cache *cache, size_t limit)
{
	for (struct item *item = TAILQ_FIRST(&cache->by_use), *next;
	     item && cache->counts.bytes > limit; item = next) {
		next = TAILQ_NEXT(item, by_use);
		TAILQ_REMOVE(&cache->by_use, item, by_use);
		LIST_REMOVE(item, in_bucket);
		cache->counts.bytes -= record_size(item->record);
		cache_pool_give_back(&cache->pool, item->record);
		free(item);
	}
}

void weir_cache_free(struct weir_cache *cache)
{
	if (!cache)
		return;
	evict_down_to(cache, 0);
	if (cache->directory >= 0)
		close(cache->directory);
	pthread_mutex_destroy(&cache->pool.lock);
	pthread_mutex_destroy(&cache->lock);
	free(cache->path);
	free(cache);
}

static struct item *find(const struct weir_cache *cache, XXH128_hash_t digest)
{
	struct item *item = LIST_FIRST(&cache->buckets[digest.low64 % BUCKETS]);

	while (item && !XXH128_isEqual(item->digest, digest))
		item = LIST_NEXT(item, in_bucket);
	return item;
}

/* The caller holds the lock, and the item is not on the list. */
static void mark_used(struct weir_cache *cache, struct item *item)
{
	TAILQ_INSERT_TAIL(&cache->by_use, item, by_use);
	if (item->last_build != cache->build)
		cache->used[cache->build % RECENT_BUILDS] += record_size(item->record);
	item->last_build = cache->build;
}

/* Takes over the record, and returns its value. */
static const void *insert(struct build *build, XXH128_hash_t digest, struct cache_record *record,
			  size_t *counter)
{
	struct weir_cache *cache = build->options.cache;
	struct item *item = record ? calloc(1, sizeof *item) : NULL;

	if (!item) {
		cache_pool_give_back(&cache->pool, record);
		build_fail(build, "out of memory for the cache");
		return NULL;
	}
	item->digest = digest;
	item->record = record;
	pthread_mutex_lock(&cache->lock);
	LIST_INSERT_HEAD(&cache->buckets[digest.low64 % BUCKETS], item, in_bucket);
	mark_used(cache, item);
	cache->counts.bytes += record_size(record);
	++*counter;
	pthread_mutex_unlock(&cache->lock);
	return record + 1;
}

static void note_fault(struct weir_cache *cache, struct faults *faults, XXH128_hash_t digest,
		       const char *what, const char *cause)
{
	pthread_mutex_lock(&cache->lock);
	if (!faults->count++)
		snprintf(faults->first, sizeof faults->first, "%s %s%s",
			 cache_file_name_of(digest).text, what, cause);
	pthread_mutex_unlock(&cache->lock);
}

const void *cache_get(struct build *build, struct cache_bytes name)
{
	struct weir_cache *cache = build->options.cache;

	if (!cache)
		return NULL;
	XXH128_hash_t digest = XXH3_128bits(name.start, name.size);

	pthread_mutex_lock(&cache->lock);
	struct item *item = find(cache, digest);

	if (item) {
		TAILQ_REMOVE(&cache->by_use, item, by_use);
		mark_used(cache, item);
		cache->counts.from_memory++;
	}
	pthread_mutex_unlock(&cache->lock);
	if (item)
		return record_has_name(item->record, name) ? item->record + 1 : NULL;
	if (cache->directory < 0)
		return NULL;

	const char *fault;
	struct cache_record *record = cache_file_read(cache->directory, &cache->pool, digest, name,
						      build->options.max_memory, &fault);

	if (fault)
		note_fault(cache, &cache->reading, digest, fault, "");
	return record ? insert(build, digest, record, &cache->counts.from_files) : NULL;
}

const void *cache_keep(struct build *build, struct cache_bytes name, void *value, size_t size)
{
	struct weir_cache *cache = build->options.cache;

	if (!cache)
		return value;
	XXH128_hash_t digest = XXH3_128bits(name.start, name.size);
	struct cache_record header = {.value_size = size, .name_size = name.size};
	struct cache_record *record = cache_pool_take(&cache->pool, record_size(&header));

	if (record) {
		*record = header;
		memcpy(mempcpy(record + 1, value, size), name.start, name.size);
	}
	build_free(build, value);

	int error = record && cache->directory >= 0
			    ? cache_file_write(cache->directory, digest, record)
			    : 0;

	if (error)
		note_fault(cache, &cache->writing, digest, "cannot be written: ", strerror(error));
	return insert(build, digest, record, &cache->counts.stored);
}

void cache_release(struct build *build, const void *value)
{
	if (!build->options.cache)
		build_free(build, (void *)value);
}

static void report(struct build *build, struct faults *faults, const char *outcome)
{
	if (faults->count)
		build_warn(build, "cache file %s/%s; %zu %s %s", build->options.cache->path,
			   faults->first, faults->count, faults->count == 1 ? "file" : "files",
			   outcome);
	faults->count = 0;
}

static bool in_memory(void *cache, XXH128_hash_t digest)
{
	return find(cache, digest) != NULL;
}

/* A few records can hold on to chunks that are otherwise empty. */
static void repack(struct weir_cache *cache)
{
	for (struct item *item = TAILQ_FIRST(&cache->by_use); item;
	     item = TAILQ_NEXT(item, by_use)) {
		struct cache_record *moved =
			cache_pool_take(&cache->pool, record_size(item->record));

		if (!moved)
			return;
		memcpy(moved, item->record, record_size(item->record));
		cache_pool_give_back(&cache->pool, item->record);
		item->record = moved;
	}
}

void cache_end_build(struct build *build)
{
	struct weir_cache *cache = build->options.cache;
	size_t largest = 0;

	if (!cache)
		return;
	report(build, &cache->reading, "rebuilt");
	report(build, &cache->writing, "kept in memory only");
	for (unsigned i = 0; i < RECENT_BUILDS; i++)
		largest = MAX_OF(largest, cache->used[i]);
	evict_down_to(cache, MIN_OF(2 * largest + SPARE_MEMORY, build->options.max_memory));
	if (cache->pool.bytes > cache->counts.bytes + cache->counts.bytes / 2 + SPARE_MEMORY / 4)
		repack(cache);
	if (cache->directory >= 0 && cache->counts.stored != cache->stored_at_trim)
		cache_files_trim(cache->directory, 2 * largest + SPARE_DISK, in_memory, cache);
	cache->stored_at_trim = cache->counts.stored;
	cache->used[++cache->build % RECENT_BUILDS] = 0;
}

struct cache_counts cache_counts(const struct weir_cache *cache)
{
	struct cache_counts counts = cache->counts;

	counts.mapped = cache->pool.bytes;
	return counts;
}
