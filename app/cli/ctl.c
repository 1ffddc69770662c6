/* weir ctl: watches and changes a running firewall through its socket. */
#include "cli/ctl.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "base/progress.h"
#include "base/suggest.h"
#include "cli/commands.h"
#include "daemon/api/protocol.h"

#define JSON_STYLE (JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9))

static struct cli_usage usage = {
	.command = "ctl",
	.synopsis = "[OPTIONS] COMMAND [ARGUMENTS]",
	.min_operands = 1,
	.max_operands = INT_MAX,
};

/* Each list ends with a zeroed element. */
static const struct ctl_subcommand *const subcommands[] = {
	ctl_report_commands, ctl_flow_commands, ctl_rule_commands, ctl_seeing_commands, NULL,
};

#define AT(member) offsetof(struct ctl_settings, member)

static const struct cli_option options[] = {
	{"socket", "PATH", "the firewall's socket; default " DEFAULT_SOCKET, cli_set_string,
	 AT(link.path)},
	{"json", NULL, "print JSON", cli_set_switch, AT(json)},
	{"confirm", "SECONDS", "changes, reload: roll back unless 'confirm' follows in time",
	 cli_set_seconds, AT(confirm)},
	{"force", NULL, "reload, set replace: accept a list that has shrunk", cli_set_switch,
	 AT(force)},
	{"interval", "SECONDS", "top: the time between frames; default 1", cli_set_seconds,
	 AT(interval)},
	{"frames", "N", "top: stop after this many frames", cli_set_unsigned, AT(frames)},
	{"count", "N", "trace: stop after this many packets; default 100", cli_set_unsigned,
	 AT(count)},
	{"write", "FILE", "trace: also write the packets there, as pcapng", cli_set_string,
	 AT(capture)},
	{0},
};

void ctl_usage_error(const char *message)
{
	cli_usage_error(&usage, "%s", message);
}

json_t *ctl_request(const char *command)
{
	return json_pack("{s:s}", "command", command);
}

void ctl_print_json(json_t *result)
{
	json_dumpf(result, stdout, JSON_STYLE | JSON_INDENT(2));
	putchar('\n');
}

bool ctl_show(struct ctl_call *call, json_t *request, void (*print)(json_t *result))
{
	json_t *result = ctl_call(&call->settings->link, request, NULL, NULL, &call->error);

	progress_end();
	if (result)
		(call->settings->json ? ctl_print_json : print)(result);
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

bool ctl_list(struct ctl_call *call, json_t *request, const struct ctl_column *columns)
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

static const char *describe_commands(void)
{
	static char text[4096];
	int used = snprintf(text, sizeof text,
			    "Watches and changes a running firewall. The commands:");

	for (const struct ctl_subcommand *const *list = subcommands; *list; list++)
		for (const struct ctl_subcommand *command = *list;
		     command->name && (size_t)used < sizeof text; command++)
			used += snprintf(text + used, sizeof text - used, "\n  %s", command->help);
	return text;
}

static const struct ctl_subcommand *find_subcommand(const char *name)
{
	struct suggestion suggestion = {.word = name};

	for (const struct ctl_subcommand *const *list = subcommands; *list; list++) {
		for (const struct ctl_subcommand *command = *list; command->name; command++) {
			if (strcmp(command->name, name) == 0)
				return command;
			suggestion_offer(&suggestion, command->name);
		}
	}
	if (suggestion.best)
		cli_usage_error(&usage, "unknown command '%s'; did you mean '%s'?", name,
				suggestion.best);
	cli_usage_error(&usage, "unknown command '%s'", name);
}

/* Someone who writes `changes flush --confirm 30` must not believe that it will roll back. */
void ctl_refuse_stray_options(const struct ctl_settings *settings, unsigned takes)
{
	const struct ctl_change_settings *change = &settings->change;

	if (settings->confirm && !(takes & CTL_CONFIRM))
		ctl_usage_error("--confirm goes with reload, add, delete, set and batch only");
	if (settings->force && !(takes & CTL_FORCE))
		ctl_usage_error("--force goes with reload and set replace only");
	if ((settings->interval || settings->frames) && !(takes & CTL_FRAMES))
		ctl_usage_error("--interval and --frames go with top only");
	if ((settings->count || settings->capture) && !(takes & CTL_TRACE))
		ctl_usage_error("--count and --write go with trace only");
	if ((change->ttl || change->before || change->after || change->last) &&
	    !(takes & CTL_PLACE))
		ctl_usage_error("--ttl, --before, --after and --last go with changes only");
}

int ctl_command(int argc, char **argv)
{
	struct ctl_settings settings = {.link.path = DEFAULT_SOCKET};
	const struct cli_group groups[] = {
		{options, &settings}, {ctl_change_options, &settings.change}, {0}};
	struct cli_words words;

	usage.description = describe_commands();
	cli_parse(&usage, groups, argc, argv, &words);
	const struct ctl_subcommand *subcommand = find_subcommand(words.operands[0]);
	struct ctl_call call = {&settings, words.operands, words.operand_count, {0}, 0};

	if (call.count > subcommand->max_words)
		cli_usage_error(&usage, "unexpected argument '%s'",
				call.words[subcommand->max_words]);
	ctl_refuse_stray_options(&settings, subcommand->takes);
	bool done = subcommand->run(&call);

	ctl_disconnect(&settings.link);
	if (!done)
		cli_report(&call.error);
	return call.status ? call.status : !done;
}
