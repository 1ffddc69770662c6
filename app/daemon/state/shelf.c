#include "daemon/state/shelf.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "daemon/api/json_parse.h"
#include "daemon/log.h"
#include "rules/model/text.h"

#define RECORDS_NAME "files.json"
#define COPY_PREFIX "copy-"

enum {
	VERSION = 1
};

static const char *locate(const struct shelf *shelf, const char *prefix, const char *name,
			  char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/%s%s", shelf->directory, prefix, name);
	return path;
}

static bool sync_directory(const char *path)
{
	int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	bool synced = directory >= 0 && fsync(directory) == 0;

	if (directory >= 0)
		close(directory);
	return synced;
}

/* The file arrives whole or not at all. */
static bool save(const struct shelf *shelf, const char *path, const char *bytes, size_t size,
		 struct error *error)
{
	char draft[PATH_MAX + sizeof ".new"];
	size_t done = 0;
	ssize_t written;

	snprintf(draft, sizeof draft, "%s.new", path);
	int file = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	while (file >= 0 && done < size && (written = write(file, bytes + done, size - done)) > 0)
		done += written;
	bool saved = (file >= 0 && done == size && fdatasync(file) == 0 &&
		      rename(draft, path) == 0 && sync_directory(shelf->directory)) ||
		     fail(error, "%s: cannot save it: %m", path);

	if (file >= 0)
		close(file);
	if (!saved)
		unlink(draft);
	return saved;
}

static void keep(struct shelf *shelf, json_t *confirmed, json_t *unconfirmed)
{
	json_incref(confirmed);
	json_incref(unconfirmed);
	shelf_close(shelf);
	shelf->confirmed = confirmed;
	shelf->unconfirmed = unconfirmed;
}

void shelf_open(struct shelf *shelf, const char *directory)
{
	struct error error = {0};
	char path[PATH_MAX], *bytes;
	json_t *records = NULL;
	size_t size;

	shelf->directory = directory;
	if (access(locate(shelf, "", RECORDS_NAME, path), F_OK) && errno == ENOENT)
		return;
	if (text_read_file(path, &bytes, &size, &error)) {
		records = json_parse(bytes, size, &error);
		free(bytes);
	}
	if (json_integer_value(json_object_get(records, "version")) == VERSION)
		keep(shelf, json_object_get(records, "confirmed"),
		     json_object_get(records, "unconfirmed"));
	else
		log_warning("%s: %s; starting from the rule files as they are", path,
			    records ? "this Weir does not read its version" : error_text(&error));
	json_decref(records);
	error_clear(&error);
}

void shelf_close(struct shelf *shelf)
{
	json_decref(shelf->confirmed);
	json_decref(shelf->unconfirmed);
	shelf->confirmed = shelf->unconfirmed = NULL;
}

static bool same(const json_t *a, const json_t *b)
{
	return a == b || json_equal(a, b);
}

bool shelf_note(struct shelf *shelf, json_t *confirmed, json_t *unconfirmed, struct error *error)
{
	char path[PATH_MAX];

	if (shelf->directory &&
	    !(same(confirmed, shelf->confirmed) && same(unconfirmed, shelf->unconfirmed))) {
		json_t *records = json_pack("{s:i, s:O*, s:O*}", "version", VERSION, "confirmed",
					    confirmed, "unconfirmed", unconfirmed);
		char *text = records ? json_dumps(records, JSON_INDENT(2)) : NULL;

		locate(shelf, "", RECORDS_NAME, path);
		bool saved = text ? save(shelf, path, text, strlen(text), error)
				  : fail(error, "%s: out of memory, or a path is not UTF-8", path);

		json_decref(records);
		free(text);
		if (!saved)
			return false;
	}
	keep(shelf, confirmed, unconfirmed);
	return true;
}

bool shelf_forget(struct shelf *shelf, struct error *error)
{
	char path[PATH_MAX];

	if (shelf->directory && unlink(locate(shelf, "", RECORDS_NAME, path)) && errno != ENOENT)
		return fail(error, "%s: cannot remove it: %m", path);
	shelf_close(shelf);
	return true;
}

static bool mentions(json_t *value, const char *digest)
{
	for (void *at = json_object_iter(value); at; at = json_object_iter_next(value, at))
		if (mentions(json_object_iter_value(at), digest))
			return true;
	return json_is_string(value) && strcmp(json_string_value(value), digest) == 0;
}

void shelf_sweep(const struct shelf *shelf)
{
	DIR *folder = shelf->directory ? opendir(shelf->directory) : NULL;

	for (struct dirent *entry; folder && (entry = readdir(folder));) {
		if (strncmp(entry->d_name, COPY_PREFIX, strlen(COPY_PREFIX)) != 0)
			continue;
		const char *digest = entry->d_name + strlen(COPY_PREFIX);

		if (!mentions(shelf->confirmed, digest) && !mentions(shelf->unconfirmed, digest))
			unlinkat(dirfd(folder), entry->d_name, 0);
	}
	if (folder)
		closedir(folder);
}

void shelf_digest(const char *bytes, size_t size, char digest[DIGEST_SIZE])
{
	XXH128_hash_t hash = XXH3_128bits(bytes, size);

	snprintf(digest, DIGEST_SIZE, "%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
}

bool shelf_put(const struct shelf *shelf, const char *digest, const char *bytes, size_t size,
	       struct error *error)
{
	char path[PATH_MAX];

	return !shelf->directory || access(locate(shelf, COPY_PREFIX, digest, path), F_OK) == 0 ||
	       save(shelf, path, bytes, size, error);
}

bool shelf_get(const struct shelf *shelf, const char *digest, char **bytes, size_t *size,
	       struct error *error)
{
	char path[PATH_MAX], actual[DIGEST_SIZE];

	if (!digest || strspn(digest, "0123456789abcdef") != strlen(digest))
		return fail(error, "%s: no copy of the file is recorded", shelf->directory);
	if (!text_read_file(locate(shelf, COPY_PREFIX, digest, path), bytes, size, error))
		return false;
	shelf_digest(*bytes, *size, actual);
	if (strcmp(actual, digest) == 0)
		return true;
	free(*bytes);
	unlink(path);
	return fail(error, "%s: this copy was damaged", path);
}
