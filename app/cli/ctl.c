/* weir ctl: watches and changes a running firewall through its socket. */
#include "cli/ctl.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/progress.h"
#include "base/suggest.h"
#include "cli/commands.h"
#include "daemon/api/protocol.h"
#include "rules/formats/values.h"

#define JSON_STYLE (JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9))

struct settings {
	struct ctl_link link;
	bool json;
	double confirm, interval;
	unsigned frames;
	struct ctl_change_settings change;
};

static const struct cli_usage usage = {
	.command = "ctl",
	.synopsis = "[OPTIONS] COMMAND [ARGUMENTS]",
	.description =
		"Watches and changes a running firewall. The commands:\n"
		"  status                      the rules in force, reloads and ports\n"
		"  stats                       packets received, sent and dropped\n"
		"  rules                       packets and bytes for each rule\n"
		"  flows [flush] [FILTER...]   list or forget flows; a filter is\n"
		"                              proto NAME, host ADDRESSES or port NUMBER\n"
		"  top                         a live view of rates, drops and the busiest rules\n"
		"  reload [FILE]               load the rule file again, or another one\n"
		"  confirm                     keep the rules of 'reload --confirm'\n"
		"  add 'RULE'                  add a rule, first unless told where\n"
		"  delete NAME                 delete the rules with this name\n"
		"  set NAME add|delete ADDRESS...\n"
		"  batch                       add, delete and set lines from standard input,\n"
		"                              as one transaction\n"
		"  changes [flush]             list or undo all run-time changes",
	.min_operands = 1,
	.max_operands = INT_MAX,
};

#define AT(member) offsetof(struct settings, member)

static const struct cli_option options[] = {
	{"socket", "PATH", "the firewall's socket; default " DEFAULT_SOCKET, cli_set_string,
	 AT(link.path)},
	{"json", NULL, "print JSON", cli_set_switch, AT(json)},
	{"confirm", "SECONDS", "reload: roll back unless 'confirm' follows in time",
	 cli_set_seconds, AT(confirm)},
	{"interval", "SECONDS", "top: the time between frames; default 1", cli_set_seconds,
	 AT(interval)},
	{"frames", "N", "top: stop after this many frames", cli_set_unsigned, AT(frames)},
	{0},
};

struct call {
	struct settings *settings;
	/* The first is the command. */
	char **words;
	int count;
	struct error error;
};

static json_t *request_for(const char *command)
{
	return json_pack("{s:s}", "command", command);
}

static bool show(struct call *call, json_t *request, void (*print)(json_t *result))
{
	json_t *result = ctl_call(&call->settings->link, request, NULL, NULL, &call->error);

	progress_end();
	if (result && call->settings->json) {
		json_dumpf(result, stdout, JSON_STYLE | JSON_INDENT(2));
		putchar('\n');
	} else if (result) {
		print(result);
	}
	json_decref(result);
	return result;
}

struct listing {
	/* NULL for JSON. */
	const struct ctl_column *columns;
	bool begun;
};

static void list_item(void *user, json_t *item)
{
	struct listing *listing = user;

	if (listing->columns && !listing->begun)
		ctl_print_titles(listing->columns);
	if (listing->columns) {
		ctl_print_row(listing->columns, item);
	} else {
		fputs(listing->begun ? ",\n  " : "[\n  ", stdout);
		json_dumpf(item, stdout, JSON_STYLE);
	}
	listing->begun = true;
}

static bool list(struct call *call, json_t *request, const struct ctl_column *columns)
{
	struct listing listing = {.columns = call->settings->json ? NULL : columns};
	json_t *result =
		ctl_call(&call->settings->link, request, list_item, &listing, &call->error);

	if (result && call->settings->json)
		puts(listing.begun ? "\n]" : "[]");
	else if (result && !listing.begun)
		ctl_print_titles(columns);
	json_decref(result);
	return result;
}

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

static void print_flushed(json_t *result)
{
	printf("flushed %lld flows\n", integer(result, "flushed"));
}

static bool run_status(struct call *call)
{
	return show(call, request_for("status"), ctl_print_status);
}

static bool run_stats(struct call *call)
{
	return show(call, request_for("stats"), ctl_print_stats);
}

static bool run_rules(struct call *call)
{
	static const struct ctl_column columns[] = {
		{"PACKETS", "packets", 12}, {"BYTES", "bytes", 14}, {"NAME", "name", -14},
		{"SOURCE", "source", -24},  {"RULE", "rule", 0},    {0}};

	return list(call, request_for("rules"), columns);
}

static bool run_flows(struct call *call)
{
	static const struct ctl_column columns[] = {
		{"PROTO", "proto", -6},	 {"SOURCE", "src", -15},
		{"PORT", "src_port", 5}, {"DESTINATION", "dst", -15},
		{"PORT", "dst_port", 5}, {"EXPIRES", "expires_seconds", 7},
		{"STATE", "state", 0},	 {0}};
	bool flush = call->count > 1 && strcmp(call->words[1], "flush") == 0;
	bool skip = flush || (call->count > 1 && strcmp(call->words[1], "list") == 0);
	json_t *request = request_for(flush ? "flush-flows" : "flows");

	for (int i = 1 + skip; i < call->count; i += 2) {
		const char *key = call->words[i];

		if (i + 1 == call->count || json_object_get(request, key) ||
		    (strcmp(key, "proto") != 0 && strcmp(key, "host") != 0 &&
		     strcmp(key, "port") != 0))
			cli_usage_error(
				&usage,
				"a filter is proto NAME, host ADDRESSES or port NUMBER, once each");
		if (json_object_set_new(request, key, protocol_text(call->words[i + 1]))) {
			json_decref(request);
			return fail_no_memory(&call->error);
		}
	}
	return flush ? show(call, request, print_flushed) : list(call, request, columns);
}

static bool run_top(struct call *call)
{
	struct settings *settings = call->settings;

	return ctl_top(&settings->link, settings->interval ? settings->interval : 1,
		       settings->frames, settings->json, &call->error);
}

/* The firewall has its own working directory. A link stays a link, to be followed each time. */
static json_t *absolute_path(const char *path)
{
	char folder[PATH_MAX];

	if (path[0] == '/')
		return json_string(path);
	return getcwd(folder, sizeof folder) ? json_sprintf("%s/%s", folder, path) : NULL;
}

static bool run_reload(struct call *call)
{
	json_t *file = call->count > 1 ? absolute_path(call->words[1]) : NULL;
	double confirm = call->settings->confirm;

	if (call->count > 1 && !file)
		return fail(&call->error, "%s: cannot make an absolute UTF-8 path of this",
			    call->words[1]);
	progress_show("Reloading");
	return show(call,
		    json_pack("{s:s, s:o*, s:o*}", "command", "reload", "file", file, "confirm",
			      confirm ? json_real(confirm) : NULL),
		    print_outcome);
}

static bool run_confirm(struct call *call)
{
	return show(call, request_for("confirm"), print_outcome);
}

static bool run_change(struct call *call)
{
	const struct ctl_change_settings *settings = &call->settings->change;
	json_t *changes = json_array();

	if (strcmp(call->words[0], "batch") != 0) {
		if (!ctl_parse_change(call->words, call->count, settings, changes, &call->error))
			cli_usage_error(&usage, "%s", error_text(&call->error));
	} else if (!ctl_read_changes(stdin, settings, changes, &call->error)) {
		json_decref(changes);
		return false;
	}
	return show(call, json_pack("{s:s, s:o}", "command", "change", "changes", changes),
		    print_outcome);
}

static bool run_changes(struct call *call)
{
	static const struct ctl_column columns[] = {{"OP", "op", -10},
						    {"TTL", "ttl", 8},
						    {"NAME", "name", -14},
						    {"RULE OR ADDRESS", "text", 0},
						    {0}};

	if (call->count == 1)
		return list(call, request_for("changes"), columns);
	if (strcmp(call->words[1], "flush") != 0)
		cli_usage_error(&usage, "unexpected argument '%s'", call->words[1]);
	return show(call, request_for("flush-changes"), print_outcome);
}

static const struct subcommand {
	const char *name;
	bool (*run)(struct call *call);
	int max_words;
} subcommands[] = {
	{"status", run_status, 1},
	{"stats", run_stats, 1},
	{"rules", run_rules, 1},
	{"flows", run_flows, INT_MAX},
	{"top", run_top, 1},
	{"reload", run_reload, 2},
	{"confirm", run_confirm, 1},
	{"add", run_change, INT_MAX},
	{"delete", run_change, 2},
	{"set", run_change, INT_MAX},
	{"batch", run_change, 1},
	{"changes", run_changes, 2},
	{0},
};

static const struct subcommand *find_subcommand(const char *name)
{
	struct suggestion suggestion = {.word = name};

	for (const struct subcommand *subcommand = subcommands; subcommand->name; subcommand++) {
		if (strcmp(subcommand->name, name) == 0)
			return subcommand;
		suggestion_offer(&suggestion, subcommand->name);
	}
	if (suggestion.best)
		cli_usage_error(&usage, "unknown command '%s'; did you mean '%s'?", name,
				suggestion.best);
	cli_usage_error(&usage, "unknown command '%s'", name);
}

/* Someone who writes `add --confirm 30` must not believe that it will roll back. */
static void refuse_stray_options(const struct subcommand *subcommand,
				 const struct settings *settings)
{
	const struct ctl_change_settings *change = &settings->change;

	if (settings->confirm && subcommand->run != run_reload)
		cli_usage_error(&usage, "--confirm goes with reload only");
	if ((settings->interval || settings->frames) && subcommand->run != run_top)
		cli_usage_error(&usage, "--interval and --frames go with top only");
	if ((change->ttl || change->before || change->after || change->last) &&
	    subcommand->run != run_change)
		cli_usage_error(&usage, "--ttl, --before, --after and --last go with changes only");
}

int ctl_command(int argc, char **argv)
{
	struct settings settings = {.link.path = DEFAULT_SOCKET};
	const struct cli_group groups[] = {
		{options, &settings}, {ctl_change_options, &settings.change}, {0}};
	struct cli_words words;

	cli_parse(&usage, groups, argc, argv, &words);
	const struct subcommand *subcommand = find_subcommand(words.operands[0]);
	struct call call = {&settings, words.operands, words.operand_count, {0}};

	if (call.count > subcommand->max_words)
		cli_usage_error(&usage, "unexpected argument '%s'",
				call.words[subcommand->max_words]);
	refuse_stray_options(subcommand, &settings);
	bool done = subcommand->run(&call);

	ctl_disconnect(&settings.link);
	return done ? EXIT_SUCCESS : cli_report(&call.error);
}
