/* Flows and dynamic sets outlast a restart, in a file of the state directory. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/api/report.h"
#include "daemon/log.h"
#include "daemon/sync/peer.h"
#include "daemon/sync/saved_file.h"

enum {
	NAP_MICROSECONDS = 10000,
	/* Spares the disk, however fast flows come or however often it fails. */
	SECONDS_BETWEEN_FILES = 3,
	/* The file starts afresh once it is this much longer than twice its listing. */
	SLACK_BYTES = 16 << 20,
};

struct saver {
	char path[PATH_MAX], draft_path[PATH_MAX + sizeof ".new"];
	struct mirror mirror;
	struct batch *batch;
	pthread_t thread;
	bool running;
	atomic_bool stopping, failing;
};

static void note_outcome(struct saver *saver, bool saved)
{
	if (!saved && !saver->failing)
		log_warning("%s: cannot save the flows: %m", saver->path);
	if (!saved)
		unlink(saver->draft_path);
	saver->failing = !saved;
}

/* Returns the file, under its name, or -1. A stop ends any listing but the final one. */
static int write_listing(struct saver *saver, bool final)
{
	int file = saved_file_create(saver->draft_path, final);
	uint64_t listings = saver->mirror.counts.listings_sent;
	bool written = file >= 0;

	mirror_begin_sending(&saver->mirror, !final);
	while (written && saver->mirror.counts.listings_sent == listings) {
		if (saver->stopping && !final) {
			close(file);
			return -1;
		}
		mirror_fill(&saver->mirror, saver->batch);
		written = !saver->batch->length || saved_file_append(file, saver->batch);
	}
	/* Nothing crosses while Weir stops, so it does not wait for the disk then. */
	written = written && (final || !fdatasync(file)) && !rename(saver->draft_path, saver->path);
	note_outcome(saver, written);
	if (!written && file >= 0)
		close(file);
	return written ? file : -1;
}

/* Returns when it is time for a new file. */
static void append_changes(struct saver *saver, int file)
{
	off_t room = lseek(file, 0, SEEK_CUR) + SLACK_BYTES;

	while (!saver->stopping && room > 0) {
		enum mirror_progress progress = mirror_fill(&saver->mirror, saver->batch);

		if (saver->batch->length && !saved_file_append(file, saver->batch)) {
			note_outcome(saver, false);
			return;
		}
		/* Events were lost, and only a new file leaves out the flows that ended. */
		if (progress == MIRROR_LISTING)
			return;
		room -= (off_t)saver->batch->length;
		if (progress == MIRROR_CURRENT)
			usleep(NAP_MICROSECONDS);
	}
}

static void *keep_saving(void *user)
{
	struct saver *saver = user;

	for (double next_time = 0; !saver->stopping; usleep(NAP_MICROSECONDS)) {
		if (clock_seconds() < next_time || !mirror_refresh(&saver->mirror))
			continue;
		next_time = clock_seconds() + SECONDS_BETWEEN_FILES;
		int file = write_listing(saver, false);

		if (file >= 0) {
			append_changes(saver, file);
			close(file);
		}
	}
	return NULL;
}

static void read_saved(struct saver *saver, bool alone)
{
	int file = open(saver->path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
	struct error error = {0};

	if (file < 0 && errno == EROFS)
		file = open(saver->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (file < 0 && errno == ENOENT)
		return;
	if (file < 0)
		log_warning("%s: the saved flows are lost: %m", saver->path);
	else if (!saved_file_restore(file, &saver->mirror, saver->batch, alone, &error))
		log_warning("%s: saved flows are lost: %s", saver->path, error_text(&error));
	if (file >= 0)
		close(file);
	if (saver->mirror.flows)
		log_info("flows restored: %ju",
			 (uintmax_t)flow_table_stats(saver->mirror.flows).active);
	error_clear(&error);
}

static bool restore(void *self, struct control *control, struct error *error)
{
	struct saver *saver = self;

	if (!control->options->state_directory)
		return true;
	snprintf(saver->path, sizeof saver->path, "%s/flows", control->options->state_directory);
	snprintf(saver->draft_path, sizeof saver->draft_path, "%s.new", saver->path);
	saver->batch = malloc(sizeof *saver->batch);
	if (!saver->batch)
		return fail_no_memory(error);
	mirror_init(&saver->mirror);
	mirror_offer(&saver->mirror, control);
	if (mirror_refresh(&saver->mirror))
		read_saved(saver, !peer_is_configured(control));
	else
		unlink(saver->path);
	return true;
}

static bool start_saving(void *self, struct control *control, struct error *error)
{
	struct saver *saver = self;

	(void)control;
	if (!saver->batch)
		return true;
	errno = pthread_create(&saver->thread, NULL, keep_saving, saver);
	saver->running = !errno;
	if (saver->running)
		pthread_setname_np(saver->thread, "weir-save");
	return saver->running || fail(error, "cannot start to save the flows: %m");
}

static void follow_rules(void *self, struct control *control)
{
	struct saver *saver = self;

	if (saver->batch)
		mirror_offer(&saver->mirror, control);
}

/* While the workers still forward. */
static void stop_saving(void *self, struct control *control)
{
	struct saver *saver = self;

	(void)control;
	saver->stopping = true;
	if (saver->running)
		pthread_join(saver->thread, NULL);
	saver->running = false;
}

static void save_last(void *self, struct control *control)
{
	struct saver *saver = self;

	stop_saving(saver, control);
	int file = saver->batch && mirror_refresh(&saver->mirror) ? write_listing(saver, true) : -1;

	if (file >= 0)
		close(file);
}

static void release(void *self, struct control *control)
{
	struct saver *saver = self;

	stop_saving(saver, control);
	mirror_free(&saver->mirror);
	free(saver->batch);
}

static bool add_status(void *self, const struct control *control, json_t *report)
{
	const struct saver *saver = self;

	(void)control;
	return !saver->batch ||
	       report_add(report, json_pack("{s:b}", "flow_saving_failed", saver->failing));
}

static const struct metric_family metrics[] = {
	{"status",
	 .metrics = {{"flow_saving_failed", "flow_saving_failed",
		      "1 while flows and dynamic sets cannot be written to the state directory."}}},
	{0},
};

const struct feature saved_feature = {
	.size = sizeof(struct saver),
	.metrics = metrics,
	.status = add_status,
	.start = restore,
	.ready = start_saving,
	.published = follow_rules,
	.stopping = stop_saving,
	.stop = save_last,
	.close = release,
};
