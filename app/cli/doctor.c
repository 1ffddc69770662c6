/* weir doctor: is this machine set up for DPDK? */
#include "tools/doctor/doctor.h"

#include <stdlib.h>

#include "cli/args.h"
#include "cli/commands.h"

static const struct cli_usage usage = {
	.command = "doctor",
	.synopsis = "[--port ADDRESS]... [--cpus LIST]",
	.description =
		"Checks hugepages, the IOMMU, driver binding, NUMA placement and isolated cores. It\n"
		"changes nothing, and prints the command that fixes each finding. The exit status is 1\n"
		"if a finding keeps a port from working, and 0 if there are only warnings.",
};

static const struct cli_option options[] = {
	{"port", "ADDRESS", "a NIC's PCI address; default all that are bound for DPDK",
	 doctor_add_port, 0},
	{"cpus", "LIST", "the workers' CPUs; default the isolated ones, or the last",
	 doctor_set_workers, 0},
	{"route", NULL, "also check what routed mode needs", cli_set_switch,
	 offsetof(struct doctor, routes)},
	{"root", "DIR", "examine a copy of /sys and /proc in this folder", cli_set_string,
	 offsetof(struct doctor, root)},
	{0},
};

int doctor_command(int argc, char **argv)
{
	struct doctor doctor = {.root = "", .out = stdout};
	struct error error = {0};

	cli_parse(&usage, (const struct cli_group[]){{options, &doctor}, {0}}, argc, argv, NULL);
	if (!doctor_examine(&doctor, &error))
		return cli_report(&error);
	return doctor.failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
