#include "daemon/state/loading.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "daemon/log.h"
#include "rules/formats/native/native.h"
#include "rules/model/intervals.h"
#include "rules/model/text.h"

enum {
	/* A shorter list may halve in the ordinary course of things. */
	SHRINK_GUARD_ENTRIES = 20
};

#define SHRUNK "the list has shrunk from %zu entries to %zu"
#define FORCE_HINT "if that is right, use --force with 'weir ctl reload' or 'weir ctl set'"

void loading_warn(const struct loading *loading, const char *format, ...)
{
	const struct weir_options *table = &loading->order->options->matcher.table;
	char text[1024] = "warning: ";
	size_t used = strlen(text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text + used, sizeof text - used, format, arguments);
	va_end(arguments);
	if (loading->starting)
		log_info("%s", text);
	else
		table->warn(table->user, text);
}

static bool is_special(const char *path)
{
	struct stat status;

	return stat(path, &status) == 0 && !S_ISREG(status.st_mode);
}

bool file_has_digest(const char *path, const char *digest)
{
	char actual[DIGEST_SIZE] = "", *bytes;
	struct error ignored = {0};
	size_t size;

	if (!path || !digest || is_special(path))
		return path && digest;
	if (text_read_file(path, &bytes, &size, &ignored)) {
		shelf_digest(bytes, size, actual);
		free(bytes);
	}
	error_clear(&ignored);
	return strcmp(actual, digest) == 0;
}

static bool read_from_disk(struct loading *loading, const char *path, char **bytes, size_t *size,
			   struct error *error)
{
	_Atomic double *blocked_since = loading->order->blocked_since;

	if (blocked_since && is_special(path))
		*blocked_since = clock_seconds();
	bool read = text_read_file(path, bytes, size, error);

	if (blocked_since)
		*blocked_since = 0;
	return read;
}

static bool record_file(struct loading *loading, const char *path, const char *digest)
{
	if (!loading->set)
		return !json_object_set_new_nocheck(json_object_get(loading->record, "files"), path,
						    json_string(digest));
	json_decref(loading->entry);
	loading->entry =
		json_pack("{s:o, s:s}", "file", json_string_nocheck(path), "digest", digest);
	return loading->entry;
}

static bool read_file(void *user, const char *path, char **bytes, size_t *size, struct error *error)
{
	struct loading *loading = user;
	const struct shelf *shelf = loading->order->shelf;
	const char *copy = loading->set ? member_text(loading->copy, "digest")
			   : loading->from_copies
				   ? member_text(json_object_get(loading->earlier, "files"), path)
				   : NULL;
	char digest[DIGEST_SIZE];

	/* A pattern has found a file that came with the trial. */
	if (loading->from_copies && !loading->set && !copy) {
		*size = 0;
		*bytes = calloc(1, 1);
		return *bytes || fail_no_memory(error);
	}
	if (!(copy ? shelf_get(shelf, copy, bytes, size, error)
		   : read_from_disk(loading, path, bytes, size, error)))
		return false;
	shelf_digest(*bytes, *size, digest);
	bool saved = shelf_put(shelf, digest, *bytes, *size, error);

	if (!saved && !loading->must_save) {
		loading_warn(loading, "%s has no copy to fall back on: %s", path,
			     error_text(error));
		error_clear(error);
	}
	if ((saved || !loading->must_save) &&
	    (record_file(loading, path, digest) || fail_no_memory(error)))
		return true;
	free(*bytes);
	return false;
}

static bool has_shrunk(size_t before, size_t now)
{
	return (before && !now) || (before >= SHRINK_GUARD_ENTRIES && 2 * now < before);
}

/* Leaves the list's entry in loading->entry. */
static bool read_entries(struct loading *loading, struct reader *reader, const char *path,
			 uint32_t set, json_t *copy)
{
	struct address_set *addresses = &reader->policy->sets.items[set].addresses;

	reader->policy->set_entries -= list_length(addresses);
	addresses->count[FAMILY_IPV4] = addresses->count[FAMILY_IPV6] = 0;
	loading->set = addresses->name;
	loading->copy = copy;
	bool read = read_set_columns(reader, path, set, loading->column);

	loading->set = NULL;
	if (!read)
		return false;
	addresses = &reader->policy->sets.items[set].addresses;
	address_set_normalise(addresses);
	return !json_object_update_new(loading->entry,
				       json_pack("{s:I, s:s%}", "entries",
						 (json_int_t)list_length(addresses), "column",
						 loading->column.text, loading->column.length)) ||
	       reader_no_memory(reader);
}

static size_t entries_of(const json_t *entry)
{
	return (size_t)json_integer_value(json_object_get(entry, "entries"));
}

static bool have_same(const json_t *a, const json_t *b, const char *key)
{
	return json_equal(json_object_get(a, key), json_object_get(b, key));
}

static bool read_good_feed(struct loading *loading, struct reader *reader, const char *path,
			   uint32_t set, json_t *good)
{
	const char *name = reader->policy->sets.items[set].addresses.name;
	json_t *rejected = json_object_get(json_object_get(loading->rejected, "feeds"), name);

	if (!read_entries(loading, reader, path, set, NULL))
		return false;
	if (!have_same(loading->entry, good, "file") || have_same(loading->entry, good, "digest"))
		return true;
	if (have_same(loading->entry, rejected, "digest")) {
		loading->held_back = true;
		return reader_fail(reader, NULL, NULL, "this list's trial was not confirmed");
	}
	return loading->order->force || !has_shrunk(entries_of(good), entries_of(loading->entry)) ||
	       reader_fail(reader, NULL, FORCE_HINT, SHRUNK, entries_of(good),
			   entries_of(loading->entry));
}

/* A copy stands in only for the file that it was made from. */
static bool names_file(const json_t *entry, const char *path)
{
	const char *file = member_text(entry, "file");

	return file && strlen(file) >= strlen(path) &&
	       !strcmp(file + strlen(file) - strlen(path), path);
}

static bool read_feed(struct reader *reader, const char *path, uint32_t set, struct word column)
{
	struct loading *loading = reader->options->user;
	const char *name = reader->policy->sets.items[set].addresses.name;
	json_t *good = json_object_get(json_object_get(loading->earlier, "feeds"), name);
	bool may_fall_back = loading->starting && !reader->error_count && names_file(good, path);

	loading->column = column;
	bool read = read_good_feed(loading, reader, path, set, good);

	if (!read && may_fall_back) {
		const char *cause = error_text(reader->error);

		loading_warn(loading, "set '%s' falls back to its last good copy: %.*s", name,
			     (int)strcspn(cause, "\n"), cause);
		error_clear(reader->error);
		reader->error_count = 0;
		reader->stopped = false;
		read = read_entries(loading, reader, path, set, good) &&
		       (!json_object_set_new(loading->entry, "stale", json_true()) ||
			reader_no_memory(reader));
	}
	json_t *entry = loading->entry;

	loading->entry = NULL;
	read = read &&
	       (!json_object_set_nocheck(json_object_get(loading->record, "feeds"), name, entry) ||
		reader_no_memory(reader));
	json_decref(entry);
	return read;
}

static struct load_options hooked_options(struct loading *loading)
{
	struct load_options options = loading->order->options->load;

	options.read_file = read_file;
	options.read_feed = read_feed;
	options.user = loading;
	return options;
}

struct policy *loading_read_rules(struct loading *loading, const char *path, struct error *error)
{
	struct load_options options = hooked_options(loading);

	return policy_load(path, &options, error);
}

void loading_use_column(struct loading *loading, const json_t *entry)
{
	const char *column = member_text(entry, "column");

	loading->column = (struct word){column ? column : "", column ? strlen(column) : 0, false};
}

json_t *loading_read_list(struct loading *loading, const char *set, const char *path, json_t *copy,
			  const struct address_set *current, struct address_set *addresses,
			  struct error *error)
{
	const struct weir_options *table = &loading->order->options->matcher.table;
	struct load_options options = hooked_options(loading);
	struct reader reader = {.policy = policy_new(), .options = &options, .error = error};
	uint32_t index;
	bool read = (reader.policy || fail_no_memory(error)) &&
		    reader_set(&reader, (struct word){set, strlen(set), false}, &index) &&
		    read_entries(loading, &reader, path, index, copy);
	json_t *entry = loading->entry;

	loading->entry = NULL;
	if (read && !copy && !loading->order->force &&
	    has_shrunk(list_length(current), entries_of(entry)))
		read = fail(error, "%s: " SHRUNK "\nhint: " FORCE_HINT, path, list_length(current),
			    entries_of(entry));
	for (enum warning_kind kind = 0; read && !copy && kind < WARNING_KINDS; kind++)
		policy_report_warnings(reader.policy, kind, table->warn, table->user);
	if (read) {
		*addresses = reader.policy->sets.items[index].addresses;
		reader.policy->sets.items[index].addresses = (struct address_set){0};
	} else {
		json_decref(entry);
	}
	policy_free(reader.policy);
	return read ? entry : NULL;
}
