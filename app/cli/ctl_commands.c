/* The commands of `weir ctl` that report on the firewall, and those that change its rules. */
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/progress.h"
#include "cli/ctl.h"
#include "daemon/api/protocol.h"
#include "rules/formats/values.h"

static json_int_t integer(json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static void print_outcome(json_t *result)
{
	json_t *added = json_object_get(result, "added"),
	       *warnings = json_object_get(result, "warnings");
	json_t *confirm = json_object_get(result, "confirm_seconds");

	for (size_t i = 0; i < json_array_size(warnings); i++)
		fprintf(stderr, "%s\n", json_string_value(json_array_get(warnings, i)));
	for (size_t i = 0; i < json_array_size(added); i++) {
		fputs("added ", stdout);
		print_escaped(stdout, json_string_value(json_array_get(added, i)));
		putchar('\n');
	}
	printf("generation %lld is in force, with %lld rules\n", integer(result, "generation"),
	       integer(result, "rules"));
	if (json_is_number(confirm))
		printf("it rolls back in %g s unless you run 'weir ctl confirm'\n",
		       json_number_value(confirm));
}

static bool run_status(struct ctl_call *call)
{
	return ctl_show(call, ctl_request("status"), ctl_print_status);
}

static bool run_stats(struct ctl_call *call)
{
	return ctl_show(call, ctl_request("stats"), ctl_print_stats);
}

static bool run_rules(struct ctl_call *call)
{
	static const struct ctl_column columns[] = {
		{"PACKETS", "packets", 12}, {"BYTES", "bytes", 14}, {"NAME", "name", -14},
		{"SOURCE", "source", -24},  {"RULE", "rule", 0},    {0}};

	return ctl_list(call, ctl_request("rules"), columns);
}

static bool run_top(struct ctl_call *call)
{
	struct ctl_settings *settings = call->settings;

	return ctl_top(&settings->link, settings->interval ? settings->interval : 1,
		       settings->frames, settings->json, &call->error);
}

/* The firewall has its own working directory. A link stays a link, to be followed each time. */
json_t *ctl_path(const char *path, struct error *error)
{
	char folder[PATH_MAX];
	json_t *absolute = path[0] == '/'		   ? json_string(path)
			   : getcwd(folder, sizeof folder) ? json_sprintf("%s/%s", folder, path)
							   : NULL;

	if (!absolute)
		fail(error, "%s: cannot make an absolute UTF-8 path of this", path);
	return absolute;
}

static json_t *trial_seconds(const struct ctl_call *call)
{
	return call->settings->confirm ? json_real(call->settings->confirm) : NULL;
}

/* `set` and `path` may be NULL. */
static bool rebuild(struct ctl_call *call, const char *command, const char *set, const char *path)
{
	json_t *file = path ? ctl_path(path, &call->error) : NULL;

	if (path && !file)
		return false;
	progress_show("Loading");
	return ctl_show(call,
			json_pack("{s:s, s:o*, s:o*, s:o*, s:o*}", "command", command, "set",
				  set ? protocol_text(set) : NULL, "file", file, "confirm",
				  trial_seconds(call), "force",
				  call->settings->force ? json_true() : NULL),
			print_outcome);
}

static bool run_reload(struct ctl_call *call)
{
	return rebuild(call, "reload", NULL, call->count > 1 ? call->words[1] : NULL);
}

static bool run_verdict(struct ctl_call *call)
{
	return ctl_show(call, ctl_request(call->words[0]), print_outcome);
}

static bool run_change(struct ctl_call *call)
{
	const struct ctl_change_settings *settings = &call->settings->change;
	json_t *changes = json_array();

	if (strcmp(call->words[0], "batch") != 0) {
		if (!ctl_parse_change(call->words, call->count, settings, changes, &call->error))
			ctl_usage_error(error_text(&call->error));
	} else if (!ctl_read_changes(stdin, settings, changes, &call->error)) {
		json_decref(changes);
		return false;
	}
	return ctl_show(call,
			json_pack("{s:s, s:o, s:o*}", "command", "change", "changes", changes,
				  "confirm", trial_seconds(call)),
			print_outcome);
}

struct entry_listing {
	bool json, begun;
};

static void print_entries(void *user, json_t *item)
{
	struct entry_listing *listing = user;
	json_t *seconds = json_object_get(item, "expires_seconds");

	/* An entry of a dynamic set. */
	if (seconds && listing->json) {
		fputs(listing->begun ? ",\n  " : "[\n  ", stdout);
		json_dumpf(item, stdout, 0);
		listing->begun = true;
	} else if (seconds) {
		printf(json_is_null(seconds) ? "%s\n" : "%-18s # %lld s left\n",
		       json_string_value(json_object_get(item, "entry")),
		       json_integer_value(seconds));
	}
	for (const char *at = json_string_value(item); at && *at; at += *at == ' ') {
		size_t length = strcspn(at, " ");

		if (listing->json)
			fputs(listing->begun ? ",\n  \"" : "[\n  \"", stdout);
		fwrite(at, 1, length, stdout);
		putchar(listing->json ? '"' : '\n');
		listing->begun = true;
		at += length;
	}
}

static bool list_entries(struct ctl_call *call)
{
	struct entry_listing listing = {.json = call->settings->json};
	json_t *result = ctl_call(&call->settings->link,
				  json_pack("{s:s, s:o}", "command", "list-set", "set",
					    protocol_text(call->words[1])),
				  print_entries, &listing, &call->error);

	if (result && listing.json)
		puts(listing.begun ? "\n]" : "[]");
	json_decref(result);
	return result;
}

static bool test_entry(struct ctl_call *call)
{
	json_t *result = ctl_call(&call->settings->link,
				  json_pack("{s:s, s:o, s:o}", "command", "test-set", "set",
					    protocol_text(call->words[1]), "address",
					    protocol_text(call->words[3])),
				  NULL, NULL, &call->error);

	call->status = !json_is_true(json_object_get(result, "member"));
	if (result && call->settings->json)
		ctl_print_json(result);
	else if (result)
		printf("%s is %sin %s\n", call->words[3], call->status ? "not " : "",
		       call->words[1]);
	json_decref(result);
	return result;
}

static bool run_set(struct ctl_call *call)
{
	const char *verb = call->count > 2 ? call->words[2] : "";
	bool replaces = strcasecmp(verb, "replace") == 0, lists = strcasecmp(verb, "list") == 0;

	if (call->count > 3 && (strcasecmp(verb, "add") == 0 || strcasecmp(verb, "delete") == 0)) {
		ctl_refuse_stray_options(call->settings, CTL_CONFIRM | CTL_PLACE);
		return run_change(call);
	}
	if (call->count != 4 - lists || !(replaces || lists || strcasecmp(verb, "test") == 0))
		ctl_usage_error(
			"expected set NAME add|delete ADDRESS..., replace FILE, list or test ADDRESS");
	ctl_refuse_stray_options(call->settings, replaces ? CTL_CONFIRM | CTL_FORCE : 0);
	if (replaces)
		return rebuild(call, "replace-set", call->words[1], call->words[3]);
	return lists ? list_entries(call) : test_entry(call);
}

static bool run_changes(struct ctl_call *call)
{
	static const struct ctl_column columns[] = {{"OP", "op", -10},
						    {"TTL", "ttl", 8},
						    {"NAME", "name", -14},
						    {"RULE OR ADDRESS", "text", 0},
						    {0}};

	if (call->count == 1)
		return ctl_list(call, ctl_request("changes"), columns);
	if (strcmp(call->words[1], "flush") != 0)
		ctl_usage_error("expected changes or changes flush");
	return ctl_show(call, ctl_request("flush-changes"), print_outcome);
}

const struct ctl_subcommand ctl_report_commands[] = {
	{"status", run_status, 1, 0,
	 "status                      the rules in force, reloads and ports"},
	{"stats", run_stats, 1, 0,
	 "stats                       packets received, sent and dropped"},
	{"rules", run_rules, 1, 0, "rules                       packets and bytes for each rule"},
	{"top", run_top, 1, CTL_FRAMES,
	 "top                         a live view of rates, drops and the busiest rules"},
	{0},
};

const struct ctl_subcommand ctl_rule_commands[] = {
	{"reload", run_reload, 2, CTL_CONFIRM | CTL_FORCE,
	 "reload [FILE]               load the rule file again, or another one"},
	{"confirm", run_verdict, 1, 0,
	 "confirm                     keep what was loaded or changed with --confirm"},
	{"rollback", run_verdict, 1, 0, "rollback                    undo it now"},
	{"add", run_change, INT_MAX, CTL_CONFIRM | CTL_PLACE,
	 "add 'RULE'                  add a rule, first unless told where"},
	{"delete", run_change, 2, CTL_CONFIRM | CTL_PLACE,
	 "delete NAME                 delete the rules with this name"},
	{"set", run_set, INT_MAX, CTL_CONFIRM | CTL_PLACE | CTL_FORCE,
	 "set NAME add|delete ADDRESS...\n"
	 "  set NAME replace FILE       give the set another list\n"
	 "  set NAME list|test ADDRESS  show what is in it"},
	{"batch", run_change, 1, CTL_CONFIRM | CTL_PLACE,
	 "batch                       add, delete and set lines from standard input,\n"
	 "                              as one transaction"},
	{"changes", run_changes, 2, 0,
	 "changes [flush]             list or undo all run-time changes"},
	{0},
};
