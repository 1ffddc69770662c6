#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/suggest.h"
#include "cli/args.h"
#include "cli/commands.h"

static const struct command {
	const char *name;
	cli_command *run;
	const char *summary;
} commands[] = {
	{"run", run_command, "forward packets between ports"},
	{"ctl", ctl_command, "watch and change a running firewall"},
	{"check", check_command, "find errors and dead rules in a rule file"},
	{"classify", classify_command, "give the verdicts for a trace or a capture"},
	{"explain", explain_command, "show how one packet gets its verdict"},
	{"diff", diff_command, "show the traffic whose verdict differs between two files"},
	{"convert", convert_command, "rewrite any rule file as native rules"},
	{"gen", gen_command, "generate rules, traces and captures"},
	{"bench", bench_command, "measure the engines on a ruleset"},
	{"doctor", doctor_command, "check that this machine is set up for DPDK"},
	{0},
};

static void print_usage(FILE *out)
{
	fputs("Usage: weir COMMAND [OPTIONS]\n\nA DPDK poll-mode firewall.\n\nCommands:\n", out);
	for (const struct command *command = commands; command->name; command++)
		fprintf(out, "  %-10s%s\n", command->name, command->summary);
	fputs("\n'weir COMMAND --help' lists a command's options.\n", out);
}

static int dispatch(int argc, char **argv)
{
	struct suggestion suggestion = {.word = argv[0]};

	if (!strcmp(argv[0], "--help") || !strcmp(argv[0], "-h") || !strcmp(argv[0], "help")) {
		print_usage(stdout);
		return EXIT_SUCCESS;
	}
	if (strcmp(argv[0], "--version") == 0) {
		puts("weir " WEIR_VERSION);
		return EXIT_SUCCESS;
	}
	for (const struct command *command = commands; command->name; command++) {
		if (strcmp(argv[0], command->name) == 0)
			return command->run(argc, argv);
		suggestion_offer(&suggestion, command->name);
	}
	fprintf(stderr, "weir: unknown command '%s'", argv[0]);
	if (suggestion.best)
		fprintf(stderr, "; did you mean '%s'?", suggestion.best);
	fputs("\nTry 'weir --help'.\n", stderr);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	if (argc < 2) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	int status = dispatch(argc - 1, argv + 1);

	if (fflush(stdout) || ferror(stdout)) {
		fprintf(stderr, "weir: cannot write to standard output: %s\n", strerror(errno));
		/* For diff, 1 means that the files differ. */
		return strcmp(argv[1], "diff") == 0 ? EXIT_USAGE : EXIT_FAILURE;
	}
	return status;
}
