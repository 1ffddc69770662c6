#include "daemon/state/origin.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "daemon/state/loading.h"
#include "rules/changes/change.h"
#include "rules/model/intervals.h"

struct origin *origin_hold(struct origin *origin)
{
	origin->owners++;
	return origin;
}

static void destroy(struct origin *origin)
{
	policy_free(origin->read);
	policy_free(origin->source);
	json_decref(origin->record);
	free(origin->path);
	free(origin);
}

void origin_release(struct origin *origin)
{
	if (origin && !--origin->owners)
		destroy(origin);
}

/* Takes over the record, and shares the policies. */
static struct origin *origin_new(const char *path, json_t *record, struct policy *read,
				 struct policy *source, struct error *error)
{
	struct origin *origin = malloc(sizeof *origin);

	if (!origin) {
		json_decref(record);
		fail_no_memory(error);
		return NULL;
	}
	*origin = (struct origin){1, strdup(path), policy_share(read), policy_share(source),
				  .record = record};
	if (origin->path && record)
		return origin;
	destroy(origin);
	fail_no_memory(error);
	return NULL;
}

static const struct address_set *find_set(const struct policy *policy, const char *name)
{
	uint32_t set = intern_find(&policy->set_names, name, strlen(name));

	return set == INTERN_NONE || policy->sets.items[set].tuples
		       ? NULL
		       : &policy->sets.items[set].addresses;
}

static bool give_list(struct policy **policy, const char *set, const struct address_set *addresses,
		      const struct ruleset_options *options, struct error *error)
{
	struct policy *next = policy_replace_set(*policy, set, addresses, options, error);

	if (next) {
		policy_free(*policy);
		*policy = next;
	}
	return next;
}

/* From the origin before, or at a start from the shelf. */
static bool carry_list(struct loading *loading, struct origin *origin, const char *set,
		       json_t *entry, struct error *error)
{
	const struct origin *before = loading->order->before;
	const char *file = member_text(entry, "file");
	struct address_set saved = {0};
	json_t *read = NULL;

	if (!find_set(origin->read, set) || !file) {
		loading_warn(loading,
			     "set '%s' is gone, and with it the list that replaced its own", set);
		return true;
	}
	loading_use_column(loading, entry);
	if (!before &&
	    !(read = loading_read_list(loading, set, file, entry, NULL, &saved, error))) {
		loading_warn(loading, "set '%s' has its own list again: %s", set,
			     error_text(error));
		error_clear(error);
		return true;
	}
	loading_warn(loading, "set '%s' keeps the list from %s, until 'weir ctl changes flush'",
		     set, file);
	bool carried =
		give_list(&origin->source, set, before ? find_set(before->source, set) : &saved,
			  loading->order->options, error) &&
		(!json_object_set_nocheck(json_object_get(origin->record, "lists"), set, entry) ||
		 fail_no_memory(error));

	json_decref(read);
	address_set_free(&saved);
	return carried;
}

/* `file` is what is read, and `path` what a reload is to read. */
static struct origin *load(struct loading *loading, const char *file, const char *path,
			   struct error *error)
{
	json_t *lists = json_object_get(loading->earlier, "lists");

	loading->record = json_pack("{s:o, s:{}, s:{}, s:{}}", "path", json_string_nocheck(file),
				    "files", "feeds", "lists");
	struct policy *read = loading->record || fail_no_memory(error)
				      ? loading_read_rules(loading, file, error)
				      : NULL;
	struct origin *origin =
		read ? origin_new(path, json_incref(loading->record), read, read, error) : NULL;

	for (void *at = json_object_iter(lists); origin && at;
	     at = json_object_iter_next(lists, at)) {
		if (!carry_list(loading, origin, json_object_iter_key(at),
				json_object_iter_value(at), error)) {
			destroy(origin);
			origin = NULL;
		}
	}
	policy_free(read);
	json_decref(loading->record);
	return origin;
}

struct origin *origin_read(const struct origin_order *order, const char *path, struct error *error)
{
	const struct weir_options *table = &order->options->matcher.table;
	struct loading loading = {order, .earlier = order->before->record};
	struct origin *origin = load(&loading, path, path, error);

	if (origin)
		policy_report_warnings(origin->read, WARNING_GENERAL, table->warn, table->user);
	return origin;
}

static bool rule_files_are(const json_t *record)
{
	json_t *files = json_object_get(record, "files");

	for (void *at = json_object_iter(files); at; at = json_object_iter_next(files, at))
		if (!file_has_digest(json_object_iter_key(at),
				     json_string_value(json_object_iter_value(at))))
			return false;
	return json_object_size(files);
}

static bool same_file(const char *a, const char *b)
{
	struct stat first, second;

	return a && b && !stat(a, &first) && !stat(b, &second) && first.st_dev == second.st_dev &&
	       first.st_ino == second.st_ino;
}

struct origin *origin_restore(const struct shelf *shelf, const char *path,
			      const struct ruleset_options *options, struct error *error)
{
	const struct origin_order order = {shelf, .options = options};
	struct loading loading = {&order, .earlier = shelf->confirmed, .starting = true,
				  .rejected = shelf->unconfirmed};
	const char *confirmed = member_text(shelf->confirmed, "path");
	struct origin *origin = NULL;

	loading.from_copies = confirmed &&
			      same_file(path, member_text(shelf->unconfirmed, "path")) &&
			      !json_equal(json_object_get(shelf->confirmed, "files"),
					  json_object_get(shelf->unconfirmed, "files")) &&
			      rule_files_are(shelf->unconfirmed);
	if (loading.from_copies) {
		origin = load(&loading, confirmed, path, error);
		if (origin)
			loading_warn(
				&loading,
				"%s was tried and not confirmed, so the last confirmed rules are in force",
				path);
		else
			loading_warn(&loading, "cannot restore the last confirmed rules: %s",
				     error_text(error));
		if (origin && !json_equal(json_object_get(origin->record, "files"),
					  json_object_get(shelf->confirmed, "files")))
			loading_warn(
				&loading,
				"a file that they include by a pattern is gone, and is left out");
		error_clear(error);
		loading.from_copies = origin;
	}
	if (!origin)
		origin = load(&loading, path, path, error);
	if (origin) {
		origin->held_back = loading.held_back || loading.from_copies;
		origin_check(origin);
	}
	return origin;
}

struct origin *origin_replace(const struct origin_order *order, const char *set, const char *path,
			      struct error *error)
{
	struct origin *before = order->before;
	const struct address_set *current = find_set(before->source, set);
	const json_t *own = json_object_get(json_object_get(before->record, "feeds"), set);
	const char *feed = member_text(own, "file");
	bool is_feed = same_file(path, feed);
	struct loading loading = {order, .must_save = true};
	struct address_set addresses = {0};

	loading_use_column(&loading, own);
	json_t *entry = current || fail(error, "there is no set '%s' that holds addresses", set)
				? loading_read_list(&loading, set, is_feed ? feed : path, NULL,
						    current, &addresses, error)
				: NULL;
	struct origin *origin = entry ? origin_new(before->path, json_deep_copy(before->record),
						   before->read, before->source, error)
				      : NULL;
	bool done = origin && give_list(&origin->source, set, &addresses, order->options, error);

	if (done) {
		json_t *lists = json_object_get(origin->record, "lists");

		json_object_del(lists, set);
		done = !json_object_set_nocheck(is_feed ? json_object_get(origin->record, "feeds")
							: lists,
						set, entry) ||
		       fail_no_memory(error);
		origin->outdated = !is_feed && before->outdated;
	}
	if (done && is_feed && before->read == before->source) {
		policy_free(origin->read);
		origin->read = policy_share(origin->source);
	} else if (done && is_feed) {
		done = give_list(&origin->read, set, &addresses, order->options, error);
	}
	json_decref(entry);
	address_set_free(&addresses);
	if (done)
		return origin;
	if (origin)
		destroy(origin);
	return NULL;
}

struct origin *origin_without_lists(struct origin *origin)
{
	if (!json_object_size(json_object_get(origin->record, "lists")))
		return origin_hold(origin);
	json_t *record = json_deep_copy(origin->record);

	json_object_clear(json_object_get(record, "lists"));
	struct origin *plain =
		origin_new(origin->path, record, origin->read, origin->read, &(struct error){0});

	if (plain)
		plain->outdated = origin->outdated;
	return plain;
}

bool origin_has_files(const struct origin *origin, const json_t *record)
{
	return json_equal(json_object_get(origin->record, "files"),
			  json_object_get(record, "files")) &&
	       json_equal(json_object_get(origin->record, "feeds"),
			  json_object_get(record, "feeds"));
}

void origin_compare(struct origin *origin, const struct origin *later)
{
	if (origin != later && strcmp(origin->path, later->path) == 0)
		origin->outdated = !origin_has_files(origin, later->record);
	origin->stamp = 0;
}

static uint64_t stamp_file(const char *path, uint64_t stamp)
{
	struct stat status = {0};

	stat(path, &status);
	uint64_t facts[] = {status.st_ino, status.st_size, status.st_ctim.tv_sec,
			    status.st_ctim.tv_nsec};

	return XXH3_64bits_withSeed(facts, sizeof facts, stamp);
}

void origin_check(struct origin *origin)
{
	json_t *files = json_object_get(origin->record, "files"),
	       *feeds = json_object_get(origin->record, "feeds"), *entry;
	uint64_t stamp = 0;
	const char *key;

	json_object_foreach(files, key, entry) stamp = stamp_file(key, stamp);
	json_object_foreach(feeds, key, entry) stamp =
		stamp_file(member_text(entry, "file"), stamp);
	if (stamp == origin->stamp)
		return;
	bool same = rule_files_are(origin->record) &&
		    same_file(origin->path, member_text(origin->record, "path"));

	json_object_foreach(feeds, key, entry) same =
		same && file_has_digest(member_text(entry, "file"), member_text(entry, "digest"));
	origin->stamp = stamp;
	origin->outdated = !same;
}
