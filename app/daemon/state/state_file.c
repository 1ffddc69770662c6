#include "daemon/state/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/api/json_parse.h"

#define FILE_NAME "changes.jsonl"
#define DRAFT_NAME FILE_NAME ".new"

enum {
	VERSION = 1
};

struct state_file {
	char *path;
	int directory;
	/* -1 until the first rewrite, and after a failed append, whose remains must go. */
	int appender;
	change_list journal;
	double next_expiry;
	/* Those in the file, and those at the end of the journal that it lacks, which are expiries.
	 */
	size_t saved_changes, unsaved;
};

static bool parse_line(const char *line, size_t length, bool is_first, change_list *journal,
		       struct error *error)
{
	json_t *object = json_parse(line, length, error);
	json_t *version = json_object_get(object, "version");
	bool parsed;

	if (!object)
		return false;
	if (is_first && !json_is_integer(version))
		parsed = fail(error, "the version is missing");
	else if (is_first && json_integer_value(version) != VERSION)
		parsed = fail(error, "this Weir reads version %d, not %lld", VERSION,
			      json_integer_value(version));
	else
		parsed = journal_parse(journal, json_object_get(object, "changes"), error);
	json_decref(object);
	return parsed;
}

bool state_file_parse(FILE *input, const char *name, change_list *journal, struct error *error)
{
	size_t capacity = 0, number = 0, first = journal->count;
	char *line = NULL;
	ssize_t length;
	bool parsed = true;

	while (parsed && (length = getline(&line, &capacity, input)) > 0) {
		if (number++ && line[length - 1] != '\n')
			break;
		parsed = parse_line(line, length, number == 1, journal, error);
	}
	free(line);
	if (parsed && !feof(input))
		return fail(error, "%s: cannot read it: %m", name);
	if (parsed && !number++)
		parsed = fail(error, "the file is empty");
	if (!parsed)
		return fail(
			error,
			"%s:%zu: %s\nRepair the file, or remove it to start without its changes.",
			name, number, error_text(error));
	journal_settle(journal, first);
	return true;
}

static bool load(struct state_file *file, const char *directory, change_list *journal,
		 struct error *error)
{
	if (mkdir(directory, 0700) && errno != EEXIST)
		return fail(error, "%s: cannot make the state directory: %m", directory);
	file->directory = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (file->directory < 0)
		return fail(error, "%s: cannot open the state directory: %m", directory);
	if (flock(file->directory, LOCK_EX | LOCK_NB))
		return fail(error, "%s: another Weir uses this state directory", directory);
	if (faccessat(file->directory, ".", W_OK, AT_EACCESS))
		return fail(error, "%s: cannot write to the state directory: %m", directory);
	FILE *input = fopen(file->path, "re");

	if (!input)
		return errno == ENOENT || fail(error, "%s: cannot open it: %m", file->path);
	bool parsed = state_file_parse(input, file->path, journal, error);

	fclose(input);
	return parsed;
}

struct state_file *state_file_open(const char *directory, change_list *journal, struct error *error)
{
	struct state_file *file = calloc(1, sizeof *file);

	if (!file || asprintf(&file->path, "%s/" FILE_NAME, directory) < 0) {
		free(file);
		fail_no_memory(error);
		return NULL;
	}
	file->directory = file->appender = -1;
	if (load(file, directory, &file->journal, error) &&
	    (journal_copy(journal, file->journal.items, file->journal.count) ||
	     fail_no_memory(error))) {
		file->saved_changes = file->journal.count;
		return file;
	}
	state_file_close(file);
	return NULL;
}

static void set_appender(struct state_file *file, int appender)
{
	if (file->appender >= 0)
		close(file->appender);
	file->appender = appender;
}

void state_file_close(struct state_file *file)
{
	if (!file)
		return;
	set_appender(file, -1);
	if (file->directory >= 0)
		close(file->directory);
	journal_free(&file->journal);
	free(file->path);
	free(file);
}

/* Takes over the object. Sets errno on failure. */
static bool write_line(int descriptor, json_t *object)
{
	char *text = object ? json_dumps(object, JSON_COMPACT) : NULL;

	json_decref(object);
	errno = ENOMEM;
	if (!text)
		return false;
	size_t length = strlen(text) + 1, done = 0;
	ssize_t written;

	text[length - 1] = '\n';
	while (done < length && (written = write(descriptor, text + done, length - done)) > 0)
		done += written;
	free(text);
	return done == length && fdatasync(descriptor) == 0;
}

static bool write_all(struct state_file *file, const change_list *journal, struct error *error)
{
	int draft = openat(file->directory, DRAFT_NAME,
			   O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0600);

	set_appender(file, draft);
	file->saved_changes = journal->count;
	file->unsaved = 0;
	if (draft >= 0 &&
	    write_line(draft, json_pack("{s:i, s:o}", "version", VERSION, "changes",
					journal_dump(journal->items, journal->count))) &&
	    renameat(file->directory, DRAFT_NAME, file->directory, FILE_NAME) == 0 &&
	    fsync(file->directory) == 0)
		return true;
	fail(error, "%s: cannot save the changes: %m", file->path);
	unlinkat(file->directory, DRAFT_NAME, 0);
	set_appender(file, -1);
	/* No file says the same as an empty one, and takes no room. */
	return !journal->count && (!unlinkat(file->directory, FILE_NAME, 0) || errno == ENOENT) &&
	       fsync(file->directory) == 0;
}

bool state_file_rewrite(struct state_file *file, const struct change *changes, size_t count,
			struct error *error)
{
	change_list journal = {0};

	if (!file)
		return true;
	if (!(journal_copy(&journal, changes, count) || fail_no_memory(error)) ||
	    !write_all(file, &journal, error)) {
		journal_free(&journal);
		return false;
	}
	journal_free(&file->journal);
	file->journal = journal;
	file->next_expiry = 0;
	return true;
}

static bool expire(struct state_file *file, double now)
{
	size_t count = file->journal.count;

	if (now >= file->next_expiry)
		file->next_expiry = journal_expire(&file->journal, now);
	file->unsaved += file->journal.count - count;
	return file->next_expiry > now;
}

static bool write_tail(struct state_file *file, size_t count, struct error *error)
{
	const change_list *journal = &file->journal;
	struct stat status;

	/* Appending to a file that someone has removed would save nothing. */
	if (file->appender < 0 || fstat(file->appender, &status) || !status.st_nlink)
		return write_all(file, journal, error);
	if (write_line(file->appender,
		       json_pack("{s:o}", "changes",
				 journal_dump(journal->items + journal->count - count, count)))) {
		file->saved_changes += count;
		file->unsaved = 0;
		return true;
	}
	fail(error, "%s: cannot save the changes: %m", file->path);
	if (ftruncate(file->appender, status.st_size))
		set_appender(file, -1);
	return false;
}

bool state_file_append(struct state_file *file, const struct change *changes, size_t count,
		       double now, struct error *error)
{
	if (!file)
		return true;
	if (!expire(file, now))
		return fail_no_memory(error);
	size_t first = file->journal.count;

	if (!(journal_copy(&file->journal, changes, count) || fail_no_memory(error)) ||
	    !write_tail(file, file->unsaved + count, error)) {
		journal_drop(&file->journal, first, file->journal.count);
		return false;
	}
	for (size_t i = 0; i < count; i++)
		if (changes[i].expires)
			file->next_expiry = fmin(file->next_expiry, changes[i].expires);
	return true;
}

bool state_file_retract(struct state_file *file, size_t count, struct error *error)
{
	if (!file)
		return true;
	journal_drop(&file->journal, file->journal.count - count, file->journal.count);
	return write_all(file, &file->journal, error);
}

bool state_file_trim(struct state_file *file, const struct policy *source, double now,
		     struct error *error)
{
	change_list compact = {0};

	if (!file)
		return true;
	expire(file, now);
	bool done = journal_copy(&compact, file->journal.items, file->journal.count) ||
		    fail_no_memory(error);

	if (done)
		journal_compact(&compact, source);
	if (done && file->saved_changes > 2 * compact.count)
		done = state_file_rewrite(file, compact.items, compact.count, error);
	journal_free(&compact);
	return done;
}
