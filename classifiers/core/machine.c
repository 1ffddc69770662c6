#include "core/machine.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CGROUP_ROOT "/sys/fs/cgroup"

#ifdef __x86_64__
enum weir_isa weir_best_isa(void)
{
	if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi") ||
	    !__builtin_cpu_supports("bmi2"))
		return WEIR_ISA_SCALAR;
	if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512bw") ||
	    !__builtin_cpu_supports("avx512dq") || !__builtin_cpu_supports("avx512vl") ||
	    !__builtin_cpu_supports("avx512cd"))
		return WEIR_ISA_AVX2;
	return WEIR_ISA_AVX512;
}

bool machine_has_fast_pext(void)
{
	return __builtin_cpu_supports("bmi2") && !__builtin_cpu_is("amdfam15h") &&
	       !__builtin_cpu_is("amdfam17h");
}
#else
enum weir_isa weir_best_isa(void)
{
	return WEIR_ISA_SCALAR;
}

bool machine_has_fast_pext(void)
{
	return false;
}
#endif

/* Copies what follows `label` on the first line that starts with it. */
static bool read_line(const char *folder, const char *name, const char *label, char text[PATH_MAX])
{
	char line[2 * PATH_MAX];
	bool found = false;

	snprintf(line, sizeof line, "%s/%s", folder, name);
	FILE *file = fopen(line, "re");
	if (!file)
		return false;
	while (!found && fgets(line, sizeof line, file))
		found = strncmp(line, label, strlen(label)) == 0;
	fclose(file);
	if (found) {
		line[strcspn(line, "\n")] = '\0';
		snprintf(text, PATH_MAX, "%.*s", PATH_MAX - 1, line + strlen(label));
	}
	return found;
}

static bool read_number(const char *folder, const char *name, const char *label, size_t *number)
{
	char text[PATH_MAX], *end;

	if (!read_line(folder, name, label, text))
		return false;
	*number = strtoull(text, &end, 10);
	return end != text;
}

/* The least headroom of the process's cgroup and its ancestors. Page cache counts as free. */
static size_t cgroup_headroom(void)
{
	char folder[sizeof CGROUP_ROOT + PATH_MAX] = CGROUP_ROOT;
	size_t headroom = SIZE_MAX;

	read_line("/proc/self", "cgroup", "0::", folder + strlen(CGROUP_ROOT));
	while (strlen(folder) >= strlen(CGROUP_ROOT)) {
		size_t limit, used = 0;

		if (read_number(folder, "memory.max", "", &limit)) {
			read_number(folder, "memory.stat", "anon ", &used);
			size_t left = limit > used ? limit - used : 0;
			headroom = left < headroom ? left : headroom;
		}
		*strrchr(folder, '/') = '\0';
	}
	return headroom;
}

size_t weir_available_memory(void)
{
	size_t kibibytes, headroom = cgroup_headroom();
	size_t available = read_number("/proc", "meminfo", "MemAvailable:", &kibibytes)
				   ? kibibytes * 1024
				   : (size_t)sysconf(_SC_AVPHYS_PAGES) * getpagesize();

	return available < headroom ? available : headroom;
}
