/* The parts of `weir ctl`: its connection, its tables, its changes and its live view. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "cli/args.h"

struct ctl_link {
	const char *path;
	FILE *replies;
};

/* Borrows the item. */
typedef void ctl_item_handler(void *user, json_t *item);

/*
 * Takes over the request, connects if need be, and returns the result, or NULL. The items of a
 * list go to `on_item` as they arrive.
 */
json_t *ctl_call(struct ctl_link *link, json_t *request, ctl_item_handler *on_item, void *user,
		 struct error *error);
void ctl_disconnect(struct ctl_link *link);

struct ctl_column {
	const char *title, *key;
	/* Negative aligns to the left. */
	int width;
};

/* The columns end with a zeroed one. */
void ctl_print_titles(const struct ctl_column *columns);
void ctl_print_row(const struct ctl_column *columns, json_t *row);
/* A blank line, the titles and the rows, or nothing if there is no row. */
void ctl_print_table(const struct ctl_column *columns, json_t *rows);
void ctl_print_json(json_t *result);
void ctl_print_status(json_t *status);
void ctl_print_stats(json_t *stats);

struct ctl_change_settings {
	double ttl;
	const char *before, *after;
	bool last;
};

extern const struct cli_option ctl_change_options[];

/* Appends the change that the words spell, starting with "add", "delete" or "set". */
bool ctl_parse_change(char **words, int count, const struct ctl_change_settings *settings,
		      json_t *changes, struct error *error);
/* Appends one change for each line. A line's own options override `defaults`. */
bool ctl_read_changes(FILE *input, const struct ctl_change_settings *defaults, json_t *changes,
		      struct error *error);

/* Shows `frames` frames, or goes on for ever if that is 0. */
bool ctl_top(struct ctl_link *link, double interval, unsigned frames, bool as_json,
	     struct error *error);

struct ctl_settings {
	struct ctl_link link;
	bool json, force;
	double confirm, interval;
	unsigned frames, count;
	const char *capture;
	struct ctl_change_settings change;
};

struct ctl_call {
	struct ctl_settings *settings;
	/* The first is the command. */
	char **words;
	int count;
	struct error error;
	/* The exit status, if it is neither 0 for success nor 1 for an error. */
	int status;
};

/* The options that only some commands take. */
enum {
	CTL_CONFIRM = 1 << 0,
	CTL_FRAMES = 1 << 1,
	CTL_PLACE = 1 << 2,
	CTL_FORCE = 1 << 3,
	CTL_TRACE = 1 << 4,
};

struct ctl_subcommand {
	const char *name;
	bool (*run)(struct ctl_call *call);
	/* With the name. */
	int max_words;
	unsigned takes;
	/* Its entry in --help. */
	const char *help;
};

/* The table in ctl.c has a row for each. */
extern const struct ctl_subcommand ctl_report_commands[];
extern const struct ctl_subcommand ctl_flow_commands[];
extern const struct ctl_subcommand ctl_rule_commands[];
extern const struct ctl_subcommand ctl_seeing_commands[];

json_t *ctl_request(const char *command);
/* JSON strings: of the words with blanks between them, and of a path that the firewall can use. */
json_t *ctl_join(char **words, int count);
json_t *ctl_path(const char *path, struct error *error);
/* Both take over the request, and print the answer, as JSON if that was asked for. */
bool ctl_show(struct ctl_call *call, json_t *request, void (*print)(json_t *result));
bool ctl_list(struct ctl_call *call, json_t *request, const struct ctl_column *columns);
_Noreturn void ctl_usage_error(const char *message);
/* Ends the process unless each option given is among those in `takes`. */
void ctl_refuse_stray_options(const struct ctl_settings *settings, unsigned takes);
