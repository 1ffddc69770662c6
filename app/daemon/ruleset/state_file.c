#include "daemon/ruleset/state_file.h"

#include <errno.h>
#include <fcntl.h>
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
	size_t saved_changes;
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
	if (load(file, directory, journal, error))
		return file;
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

bool state_file_rewrite(struct state_file *file, const struct change *changes, size_t count,
			struct error *error)
{
	if (!file)
		return true;
	int draft = openat(file->directory, DRAFT_NAME,
			   O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0600);

	set_appender(file, draft);
	file->saved_changes = count;
	if (draft >= 0 &&
	    write_line(draft, json_pack("{s:i, s:o}", "version", VERSION, "changes",
					journal_dump(changes, count))) &&
	    renameat(file->directory, DRAFT_NAME, file->directory, FILE_NAME) == 0 &&
	    fsync(file->directory) == 0)
		return true;
	fail(error, "%s: cannot save the changes: %m", file->path);
	unlinkat(file->directory, DRAFT_NAME, 0);
	set_appender(file, -1);
	return false;
}

bool state_file_append(struct state_file *file, const change_list *journal, size_t first,
		       struct error *error)
{
	if (!file)
		return true;
	struct stat status;

	/* Appending to a file that someone has removed would save nothing. */
	if (file->appender < 0 || fstat(file->appender, &status) || !status.st_nlink)
		return state_file_rewrite(file, journal->items, journal->count, error);
	file->saved_changes += journal->count - first;
	if (write_line(file->appender,
		       json_pack("{s:o}", "changes",
				 journal_dump(journal->items + first, journal->count - first))))
		return true;
	fail(error, "%s: cannot save the changes: %m", file->path);
	if (ftruncate(file->appender, status.st_size))
		set_appender(file, -1);
	return false;
}

bool state_file_trim(struct state_file *file, const change_list *journal, struct error *error)
{
	if (!file || file->saved_changes <= 2 * journal->count)
		return true;
	return state_file_rewrite(file, journal->items, journal->count, error);
}
