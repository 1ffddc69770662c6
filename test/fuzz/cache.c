/*
 * The files of the build cache. The first byte chooses what the rest is: a file to read, a file's
 * name for the trimming to judge, or damage to the files of a real build. A build from damaged
 * files must give the right table. Sound files are trusted, so the damage leaves checksums wrong.
 */
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "boxes.h"
#include "cache/files.h"

#define FOLDER "cache"
#define RECORD_NAME "name"

enum {
	DAMAGES = 4,
	DAMAGE_BYTES = 4,
	LIMIT_BYTES = 512,
};

enum damage {
	DAMAGE_BYTE,
	DAMAGE_LENGTH,
	DAMAGE_MODE,
	DAMAGE_SWAP,
	DAMAGE_FOLDER,
	DAMAGE_LINK,
	DAMAGE_KINDS,
};

static bool never_in_use(void *user, XXH128_hash_t digest)
{
	(void)user;
	(void)digest;
	return false;
}

static void read_file(int folder, struct bytes input)
{
	const struct cache_bytes name = {RECORD_NAME, strlen(RECORD_NAME)};
	XXH128_hash_t digest = XXH3_128bits(name.start, name.size);
	struct cache_pool pool = {.lock = PTHREAD_MUTEX_INITIALIZER};
	char path[sizeof FOLDER + sizeof(struct file_name)];
	const char *fault;

	snprintf(path, sizeof path, FOLDER "/%s", cache_file_name_of(digest).text);
	write_file(path, input);
	struct cache_record *record =
		cache_file_read(folder, &pool, digest, name, LIMIT_BYTES, &fault);

	REQUIRE(!record != !fault, "a file is neither read nor refused");
	REQUIRE(!record || (record_size(record) == input.size && record_has_name(record, name) &&
			    memcmp(record, input.start, input.size) == 0),
		"the record is not the file");
	cache_pool_give_back(&pool, record);
}

/* Trimming may delete the cache's own files, and no others. */
static void trim_files(int folder, struct bytes input)
{
	for (int i = 0; i < DAMAGES && input.size; i++) {
		struct bytes part = take_part(&input);
		char path[sizeof FOLDER + 128], *name = path + sizeof FOLDER;

		snprintf(path, sizeof path, FOLDER "/%.*s", (int)part.size, part.start);
		if (!*name || *name == '.' || strchr(name, '/'))
			continue;
		write_file(path, part);
		cache_files_trim(folder, input.size, never_in_use, NULL);
		REQUIRE(!access(path, F_OK) || (strlen(name) > DIGEST_DIGITS &&
						strstr(name + DIGEST_DIGITS, RECORD_SUFFIX)),
			"%s is deleted", name);
	}
}

/* An earlier damage may make this one fail, which is as good. */
static bool damage_file(const glob_t *files, struct bytes *input)
{
	const char *path = files->gl_pathv[take_byte(input) % files->gl_pathc];
	enum damage kind = take_byte(input) % DAMAGE_KINDS;
	uint8_t place = take_byte(input), value = take_byte(input);

	if (kind == DAMAGE_LENGTH)
		return !truncate(path, place + value);
	if (kind == DAMAGE_MODE)
		return !chmod(path, 0600 | value);
	if (kind == DAMAGE_SWAP)
		return !rename(files->gl_pathv[place % files->gl_pathc], path);
	if (kind != DAMAGE_BYTE)
		return !remove(path) &&
		       !(kind == DAMAGE_FOLDER ? mkdir(path, 0700) : symlink("nowhere", path));
	int file = open(path, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);

	return file >= 0 && (pwrite(file, &value, 1, place) == 1) & !close(file);
}

static struct weir_table *build_with_cache(const struct fuzzed_boxes *boxes)
{
	struct weir_error error;
	struct weir_cache *cache = weir_cache_new(FOLDER, &error);

	REQUIRE(cache, "%s", error.message);
	struct weir_table *table =
		build_boxes(boxes, (struct weir_options){.engine = "rbrp-rfc", .cache = cache});

	weir_cache_free(cache);
	return table;
}

static void damage_build(struct bytes input)
{
	static struct fuzzed_boxes boxes;
	uint8_t script[DAMAGES * DAMAGE_BYTES];
	struct bytes damages = {script, sizeof script};
	glob_t files;

	for (size_t i = 0; i < sizeof script; i++)
		script[i] = take_byte(&input);
	decode_boxes(input, false, &boxes);
	weir_table_free(build_with_cache(&boxes));
	if (glob(FOLDER "/*", 0, NULL, &files))
		return;
	while (damages.size)
		damage_file(&files, &damages);
	globfree(&files);
	struct weir_table *table = build_with_cache(&boxes);
	struct weir_table *linear = build_boxes(&boxes, (struct weir_options){.engine = "linear"});

	if (table)
		require_same_matches(&boxes, table, linear);
	weir_table_free(table);
	weir_table_free(linear);
}

void fuzz_cache(struct bytes input)
{
	uint8_t mode = take_byte(&input);

	mkdir(FOLDER, 0700);
	int folder = open(FOLDER, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	REQUIRE(folder >= 0, "%m");
	if (mode == 'b')
		damage_build(input);
	else if (mode == 't')
		trim_files(folder, input);
	else
		read_file(folder, input);
	close(folder);
	empty_folder(FOLDER);
}
