#include "daemon/ports/placement.h"

#include <ctype.h>
#include <glob.h>
#include <limits.h>
#include <mntent.h>
#include <numa.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

static long read_number(const char *path, long fallback)
{
	FILE *file = fopen(path, "re");
	char text[32];

	if (!file)
		return fallback;
	long number = fgets(text, sizeof text, file) ? strtol(text, NULL, 10) : fallback;

	fclose(file);
	return number;
}

static bool is_mounted(size_t page_bytes)
{
	FILE *mounts = setmntent("/proc/mounts", "re");
	struct statfs status;
	bool found = false;

	if (!mounts)
		return false;
	for (struct mntent *mount; !found && (mount = getmntent(mounts));)
		found = !strcmp(mount->mnt_type, "hugetlbfs") && !access(mount->mnt_dir, W_OK) &&
			!statfs(mount->mnt_dir, &status) && (size_t)status.f_bsize == page_bytes;
	endmntent(mounts);
	return found;
}

size_t hugepage_free_bytes(int node, bool only_mounted)
{
	char pattern[96] = "/sys/kernel/mm/hugepages/hugepages-*kB/free_hugepages";
	size_t bytes = 0;
	glob_t found;

	if (node >= 0)
		snprintf(pattern, sizeof pattern,
			 "/sys/devices/system/node/node%d/hugepages/hugepages-*kB/free_hugepages",
			 node);
	if (glob(pattern, 0, NULL, &found))
		return 0;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		size_t page_bytes = strtoul(strchr(found.gl_pathv[i], '-') + 1, NULL, 10) * 1024;

		if (!only_mounted || is_mounted(page_bytes))
			bytes += page_bytes * read_number(found.gl_pathv[i], 0);
	}
	globfree(&found);
	return bytes;
}

int cpu_node(int cpu)
{
	return numa_available() < 0 ? -1 : numa_node_of_cpu(cpu);
}

static uint64_t node_bit(long node)
{
	return node >= 0 && node < 64 ? (uint64_t)1 << node : 0;
}

uint64_t device_nodes(const char *format, ...)
{
	char folder[PATH_MAX / 2], path[PATH_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(folder, sizeof folder, format, arguments);
	va_end(arguments);
	snprintf(path, sizeof path, "%s/numa_node", folder);
	return node_bit(read_number(path, -1));
}

/* Workers take the highest CPUs, since interrupts and housekeeping favour the lowest. */
void placement_choose(struct placement *placement, const cpu_set_t *allowed, unsigned workers,
		      uint64_t near)
{
	int order[CPU_SETSIZE] = {0};
	unsigned count = 0;

	for (int far = 0; far < 2; far++) {
		for (int cpu = CPU_SETSIZE - 1; cpu >= 0; cpu--) {
			if (!CPU_ISSET(cpu, allowed))
				continue;
			placement->cpus[0] = cpu;
			if (((near & node_bit(cpu_node(cpu))) == 0) == far)
				order[count++] = cpu;
		}
	}
	for (placement->count = 1; count && placement->count <= workers; placement->count++)
		placement->cpus[placement->count] = order[(placement->count - 1) % count];
}

static bool take_number(const char **text, unsigned *number)
{
	char *end;

	if (!isdigit((unsigned char)**text))
		return false;
	unsigned long value = strtoul(*text, &end, 10);

	*text = end;
	*number = value;
	return value < CPU_SETSIZE;
}

static bool skip(const char **text, char mark)
{
	bool found = **text == mark;

	*text += found;
	return found;
}

/* Each of these sets cpus[lcore] to its CPU plus one. */
static bool parse_list(const char *text, bool mapped, int *cpus)
{
	do {
		unsigned first, last;

		if (!take_number(&text, &first))
			return false;
		if (mapped && skip(&text, '@')) {
			if (!take_number(&text, &last))
				return false;
			cpus[first] = (int)last + 1;
			continue;
		}
		last = first;
		if (skip(&text, '-') && (!take_number(&text, &last) || last < first))
			return false;
		for (; first <= last; first++)
			cpus[first] = (int)first + 1;
	} while (skip(&text, ','));
	return !*text;
}

static bool parse_mask(const char *text, int *cpus)
{
	if (strncasecmp(text, "0x", 2) == 0)
		text += 2;
	size_t digits = strlen(text);

	if (digits > CPU_SETSIZE / 4 || strspn(text, "0123456789abcdefABCDEF") < digits)
		return false;
	for (unsigned cpu = 0; cpu < 4 * digits; cpu++)
		if (strtoul((char[]){text[digits - 1 - cpu / 4], 0}, NULL, 16) >> cpu % 4 & 1)
			cpus[cpu] = (int)cpu + 1;
	return true;
}

bool placement_parse(struct placement *placement, char option, const char *value)
{
	int cpus[CPU_SETSIZE] = {0};

	if (option == 'c' ? !parse_mask(value, cpus) : !parse_list(value, option != 'l', cpus))
		return false;
	placement->count = 0;
	for (unsigned lcore = 0; lcore < CPU_SETSIZE; lcore++)
		if (cpus[lcore])
			placement->cpus[placement->count++] = cpus[lcore] - 1;
	return placement->count;
}

static bool has_hugepages(int cpu)
{
	return hugepage_free_bytes(cpu_node(cpu), false);
}

bool placement_follow_hugepages(struct placement *placement)
{
	if (has_hugepages(placement->cpus[0]))
		return false;
	/* The workers' CPUs first, since Weir is known to be allowed on them. */
	for (unsigned i = 1; i < placement->count + (unsigned)numa_num_configured_cpus(); i++) {
		int cpu = i < placement->count ? placement->cpus[i] : (int)(i - placement->count);

		if (cpu_node(cpu) >= 0 && has_hugepages(cpu)) {
			placement->cpus[0] = cpu;
			return true;
		}
	}
	return false;
}
