/* weir run: the firewall itself. */
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/ctl.h"
#include "cli/run_options.h"
#include "daemon/api/report.h"

/* A reader that has stalled must not keep Weir from ending. */
static bool takes_output(int descriptor)
{
	return poll(&(struct pollfd){descriptor, POLLOUT, 0}, 1, 1000) != 0;
}

static int report(struct error *error)
{
	if (takes_output(STDERR_FILENO))
		return cli_report(error);
	error_clear(error);
	return EXIT_FAILURE;
}

static bool print_counters(const struct control *control, struct error *error)
{
	json_t *stats = report_stats(control);

	if (!stats)
		return fail_no_memory(error);
	if (takes_output(STDOUT_FILENO))
		ctl_print_stats(stats);
	json_decref(stats);
	return true;
}

static bool forward(struct control *control, struct error *error)
{
	while (control_step(control))
		continue;
	return control_stop(control, error) && print_counters(control, error);
}

static bool run(struct run_settings *settings, struct error *error)
{
	struct control control;

	if (!rule_settings_open(&settings->rules, error))
		return false;
	settings->control.rules = settings->rules.options;
	bool ran = control_start(&control, &settings->control, error) && forward(&control, error);

	/* A stuck worker still reads `control`, which ends with this function. */
	bool stalled = control.book.stalled;

	control_free(&control);
	if (stalled)
		_Exit(report(error));
	rule_settings_close(&settings->rules);
	return ran;
}

int run_command(int argc, char **argv)
{
	struct run_settings settings = {0};
	struct error error = {0};
	bool ran = run_settings_parse(&settings, argc, argv, &error) && run(&settings, &error);

	run_settings_free(&settings);
	return ran ? EXIT_SUCCESS : report(&error);
}
