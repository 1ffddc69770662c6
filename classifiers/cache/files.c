#include "cache/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
	/* A file's name, a thread id and a time. */
	NAME_CAPACITY = 96
};

struct file_name cache_file_name_of(XXH128_hash_t digest)
{
	struct file_name name;

	snprintf(name.text, sizeof name.text, "%016" PRIx64 "%016" PRIx64 RECORD_SUFFIX,
		 digest.high64, digest.low64);
	return name;
}

static XXH128_hash_t checksum_of(const struct cache_record *record)
{
	const size_t from = offsetof(struct cache_record, value_size);

	return XXH3_128bits((const char *)record + from, record_size(record) - from);
}

static bool read_all(int file, void *to, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t got = read(file, (char *)to + done, size - done);

		if (got == 0 || (got < 0 && errno != EINTR))
			return false;
		done += MAX_OF(got, 0);
	}
	return true;
}

static const char *read_header(int file, struct cache_record *header, size_t limit)
{
	struct stat status;

	if (fstat(file, &status) != 0 || !S_ISREG(status.st_mode))
		return "is not a regular file";
	/* Whoever can write a file chooses the verdicts, checksum or not. */
	if (status.st_uid != geteuid() || status.st_mode & (S_IWGRP | S_IWOTH))
		return "can be written by another user";
	if (!read_all(file, header, sizeof *header))
		return "is cut short";
	if (memcmp(header->magic, RECORD_MAGIC, sizeof header->magic) != 0)
		return "is not a cache file";
	if (header->version != RECORD_VERSION || header->unused)
		return "has another version";
	size_t size = status.st_size;

	if (header->value_size > size || header->name_size > size || record_size(header) > size)
		return "is cut short";
	if (record_size(header) < size)
		return "is longer than its header says";
	return size > limit ? "is larger than the memory limit" : NULL;
}

static const char *read_record(int file, struct cache_pool *pool, struct cache_bytes name,
			       size_t limit, struct cache_record **result)
{
	struct cache_record header;
	const char *fault = read_header(file, &header, limit);

	if (fault)
		return fault;
	struct cache_record *record = *result = cache_pool_take(pool, record_size(&header));

	if (!record)
		return "does not fit in memory";
	*record = header;
	if (!read_all(file, record + 1, record_size(record) - sizeof *record))
		return "is cut short";
	if (!XXH128_isEqual(record->checksum, checksum_of(record)))
		return "has a wrong checksum";
	return record_has_name(record, name) ? NULL : "belongs to other rules";
}

struct cache_record *cache_file_read(int directory, struct cache_pool *pool, XXH128_hash_t digest,
				     struct cache_bytes name, size_t limit, const char **fault)
{
	/* O_NONBLOCK, so that a FIFO of this name cannot hang the build. */
	int file = openat(directory, cache_file_name_of(digest).text,
			  O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	struct cache_record *record = NULL;

	if (file < 0) {
		*fault = errno == ENOENT ? NULL : "cannot be opened";
		return NULL;
	}
	*fault = read_record(file, pool, name, limit, &record);
	if (*fault) {
		cache_pool_give_back(pool, record);
		record = NULL;
	} else {
		/* Tells cache_files_trim(), in any process, that the file is still wanted. */
		futimens(file, NULL);
	}
	close(file);
	return record;
}

static int write_all(int file, const void *from, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t put = write(file, (const char *)from + done, size - done);

		if (put < 0 && errno != EINTR)
			return errno;
		done += MAX_OF(put, 0);
	}
	return 0;
}

int cache_file_write(int directory, XXH128_hash_t digest, struct cache_record *record)
{
	struct file_name name = cache_file_name_of(digest);
	char temporary[NAME_CAPACITY];

	memcpy(record->magic, RECORD_MAGIC, sizeof record->magic);
	record->version = RECORD_VERSION;
	record->checksum = checksum_of(record);
	snprintf(temporary, sizeof temporary, "%s.%d.%lld", name.text, gettid(),
		 (long long)time(NULL));

	int file = openat(directory, temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (file < 0)
		return errno;
	int error = write_all(file, record, record_size(record));

	if (close(file) != 0 && !error)
		error = errno;
	if (!error && renameat(directory, temporary, directory, name.text) != 0)
		error = errno;
	if (error)
		unlinkat(directory, temporary, 0);
	return error;
}

struct listed_file {
	char name[NAME_CAPACITY];
	struct timespec used;
	size_t size;
};

struct cache_listing {
	struct listed_file *files;
	size_t count, capacity, bytes;
};

/* Whether the name is a record's, or that of a write which never finished. */
static bool is_own(const char *name)
{
	if (strspn(name, "0123456789abcdef") != DIGEST_DIGITS || strlen(name) >= NAME_CAPACITY ||
	    strncmp(name + DIGEST_DIGITS, RECORD_SUFFIX, strlen(RECORD_SUFFIX)) != 0)
		return false;
	const char *rest = name + DIGEST_DIGITS + strlen(RECORD_SUFFIX);

	return !rest[strspn(rest, ".0123456789")];
}

static bool add_file(struct cache_listing *listing, const char *name, const struct stat *status)
{
	if (listing->count == listing->capacity) {
		size_t capacity = 2 * listing->capacity + 256;
		struct listed_file *files = reallocarray(listing->files, capacity, sizeof *files);

		if (!files)
			return false;
		listing->files = files;
		listing->capacity = capacity;
	}
	struct listed_file *file = &listing->files[listing->count++];

	*file = (struct listed_file){.used = status->st_mtim, .size = status->st_size};
	memcpy(file->name, name, strlen(name));
	listing->bytes += file->size;
	return true;
}

/* A listing that stops early only makes this trim delete less. */
static struct cache_listing list_files(int directory)
{
	struct cache_listing listing = {0};
	int copy = openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *stream = copy < 0 ? NULL : fdopendir(copy);
	struct stat status;

	if (!stream) {
		if (copy >= 0)
			close(copy);
		return listing;
	}
	for (const struct dirent *entry; (entry = readdir(stream));)
		if (is_own(entry->d_name) &&
		    fstatat(directory, entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
		    !add_file(&listing, entry->d_name, &status))
			break;
	closedir(stream);
	return listing;
}

static int oldest_first(const void *a, const void *b)
{
	const struct timespec *x = &((const struct listed_file *)a)->used;
	const struct timespec *y = &((const struct listed_file *)b)->used;

	if (x->tv_sec != y->tv_sec)
		return x->tv_sec < y->tv_sec ? -1 : 1;
	return (x->tv_nsec > y->tv_nsec) - (x->tv_nsec < y->tv_nsec);
}

static uint64_t half_of_digest(const char *digits)
{
	char text[DIGEST_DIGITS / 2 + 1] = {0};

	return strtoull(memcpy(text, digits, DIGEST_DIGITS / 2), NULL, 16);
}

void cache_files_trim(int directory, size_t limit, bool (*in_use)(void *user, XXH128_hash_t digest),
		      void *user)
{
	struct cache_listing listing = list_files(directory);

	if (listing.count && listing.bytes > limit)
		qsort(listing.files, listing.count, sizeof *listing.files, oldest_first);
	for (size_t i = 0; i < listing.count && listing.bytes > limit; i++) {
		const char *name = listing.files[i].name;
		XXH128_hash_t digest = {.high64 = half_of_digest(name),
					.low64 = half_of_digest(name + DIGEST_DIGITS / 2)};
		bool finished = strlen(name) == DIGEST_DIGITS + strlen(RECORD_SUFFIX);

		if (!(finished && in_use(user, digest)) && unlinkat(directory, name, 0) == 0)
			listing.bytes -= listing.files[i].size;
	}
	free(listing.files);
}
