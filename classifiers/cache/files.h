/*
 * The cache's directory: one file for each record, named after the digest of the record's name.
 *
 * A file is written under another name and then renamed, so several processes can share the
 * directory. Nothing is synced: the checksum catches what a crash leaves behind.
 */
#pragma once

#include <xxhash.h>

#include "cache/cache.h"
#include "cache/pool.h"

enum {
	RECORD_VERSION = 1,
	DIGEST_DIGITS = 32,
};

#define RECORD_MAGIC "weirpart"
#define RECORD_SUFFIX ".part"

/* The same in memory and in a file. The value follows, and then the name. Little-endian. */
struct cache_record {
	char magic[8];
	uint32_t version, unused;
	/* XXH3 of everything after it. */
	XXH128_hash_t checksum;
	uint64_t value_size, name_size;
};

_Static_assert(sizeof(struct cache_record) == 48,
	       "the header is a stored format, and aligns the value");

static inline size_t record_size(const struct cache_record *record)
{
	return sizeof *record + record->value_size + record->name_size;
}

static inline bool record_has_name(const struct cache_record *record, struct cache_bytes name)
{
	return record->name_size == name.size &&
	       !memcmp((const char *)(record + 1) + record->value_size, name.start, name.size);
}

struct file_name {
	char text[DIGEST_DIGITS + sizeof RECORD_SUFFIX];
};

struct file_name cache_file_name_of(XXH128_hash_t digest);

/*
 * Returns a record from the pool, of at most `limit` bytes. Otherwise `fault` says what is wrong
 * with the file, or is NULL if there is none.
 */
struct cache_record *cache_file_read(int directory, struct cache_pool *pool, XXH128_hash_t digest,
				     struct cache_bytes name, size_t limit, const char **fault);

/* Completes the record's header. Returns 0 or an errno value. */
int cache_file_write(int directory, XXH128_hash_t digest, struct cache_record *record);

/* Deletes the cache's own files, oldest first, until `limit` bytes are left or all are in use. */
void cache_files_trim(int directory, size_t limit, bool (*in_use)(void *user, XXH128_hash_t digest),
		      void *user);
