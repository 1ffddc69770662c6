#include "daemon/sync/saved_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#define MAGIC "weirflow"
#define VERSION 1

enum {
	FIELD = 8,
	/* A file that a crash left may have missed this much, so a peer's copies count as newer. */
	CRASH_AGE_MS = 2000,
};

struct head {
	uint8_t magic[FIELD], version[FIELD], final[FIELD], checksum[FIELD];
};

struct batch_head {
	uint8_t length[FIELD], time[FIELD];
};

static uint64_t time_of_day_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static bool write_all(int file, const void *bytes, size_t length)
{
	for (ssize_t done; length; bytes = (const char *)bytes + done, length -= done)
		if ((done = write(file, bytes, length)) < 0)
			return false;
	return true;
}

static struct head make_head(uint64_t version, bool final)
{
	struct head head;

	memcpy(head.magic, MAGIC, FIELD);
	put_u64(head.version, version);
	put_u64(head.final, final);
	put_u64(head.checksum, XXH3_64bits(&head, offsetof(struct head, checksum)));
	return head;
}

static uint64_t checksum_of(const struct batch_head *head, const struct batch *batch)
{
	return XXH3_64bits_withSeed(batch->bytes, batch->length, XXH3_64bits(head, sizeof *head));
}

int saved_file_create(const char *path, bool final)
{
	struct head head = make_head(VERSION, final);
	int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);

	if (file < 0 || write_all(file, &head, sizeof head))
		return file;
	int cause = errno;

	close(file);
	errno = cause;
	return -1;
}

bool saved_file_append(int file, const struct batch *batch)
{
	struct batch_head head;
	uint8_t checksum[FIELD];

	put_u64(head.length, batch->length);
	put_u64(head.time, time_of_day_ms());
	put_u64(checksum, checksum_of(&head, batch));
	return write_all(file, &head, sizeof head) &&
	       write_all(file, batch->bytes, batch->length) &&
	       write_all(file, checksum, sizeof checksum);
}

/* Packets are about to pass, so a crash must not find the file marked as final. */
static bool take_head(int file, bool *final, struct error *error)
{
	struct head head;

	if (read(file, &head, sizeof head) != sizeof head)
		return fail(error, "it has no head");
	*final = get_u64(head.final);
	struct head expected = make_head(get_u64(head.version), *final);

	if (memcmp(&head, &expected, sizeof head) != 0)
		return fail(error, "its head is damaged");
	if (get_u64(head.version) != VERSION)
		return fail(error, "it has version %" PRIu64 ", and this Weir reads version %d",
			    get_u64(head.version), VERSION);
	head = make_head(VERSION, false);
	*final = *final && pwrite(file, &head, sizeof head, 0) == sizeof head;
	return true;
}

static bool read_rest(int file, const struct batch_head *head, struct batch *batch)
{
	uint8_t checksum[FIELD];

	batch->length = get_u64(head->length);
	return batch->length <= BATCH_BYTES &&
	       read(file, batch->bytes, batch->length) == (ssize_t)batch->length &&
	       read(file, checksum, FIELD) == FIELD &&
	       get_u64(checksum) == checksum_of(head, batch);
}

bool saved_file_restore(int file, struct mirror *mirror, struct batch *batch, bool alone,
			struct error *error)
{
	struct batch_head head;
	bool final = false;

	if (!take_head(file, &final, error))
		return false;
	mirror_begin_receiving(mirror, 0);
	for (off_t offset = sizeof(struct head);; offset += sizeof head + batch->length + FIELD) {
		ssize_t length = read(file, &head, sizeof head);

		if (!length)
			return mirror->counts.listings_received || fail(error, "it ends too soon");
		if (length != sizeof head || !read_rest(file, &head, batch))
			return fail(error, "it is damaged from byte %jd on", (intmax_t)offset);
		/* A clock that was set back takes no time off. */
		uint64_t now = time_of_day_ms(), then = get_u64(head.time);
		uint64_t age_ms =
			(now > then ? now - then : 1) + (final || alone ? 0 : CRASH_AGE_MS);

		if (mirror_apply(mirror, batch, age_ms, final && alone) != MIRROR_TAKEN)
			return fail(error, "it has a bad entry after byte %jd", (intmax_t)offset);
	}
}
