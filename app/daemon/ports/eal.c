#include "daemon/ports/eal.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <mntent.h>
#include <pthread.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_log.h>

#define MIB ((size_t)1 << 20)

/* The EAL starts once in a process, and keeps pointers into its arguments. */
static struct {
	pthread_mutex_t lock;
	bool tried, started;
	struct error error;
	cpu_set_t allowed_cpus;
	char **words;
	int word_count;
	bool out_of_memory;
} eal = {.lock = PTHREAD_MUTEX_INITIALIZER};

__attribute__((format(printf, 1, 2))) static void add_word(const char *format, ...)
{
	char **words = reallocarray(eal.words, eal.word_count + 2, sizeof *words);
	va_list arguments;

	va_start(arguments, format);
	if (words)
		eal.words = words;
	if (words && vasprintf(&words[eal.word_count], format, arguments) >= 0)
		words[++eal.word_count] = NULL;
	else
		eal.out_of_memory = true;
	va_end(arguments);
}

/* Whether the user gave any of the options, as a word of its own or with its value attached. */
#define user_gave(options, ...) gave_any(options, (const char *const[]){__VA_ARGS__, NULL})

static bool gave_any(const struct eal_options *options, const char *const *names)
{
	for (; *names; names++)
		for (unsigned i = 0; i < options->user_option_count; i++)
			if (strncmp(options->user_options[i], *names, strlen(*names)) == 0)
				return true;
	return false;
}

size_t eal_free_hugepage_bytes(void)
{
	size_t bytes = 0;
	glob_t found;

	if (glob("/sys/kernel/mm/hugepages/hugepages-*kB/free_hugepages", 0, NULL, &found))
		return 0;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		size_t page_bytes = strtoul(strchr(found.gl_pathv[i], '-') + 1, NULL, 10) * 1024;
		FILE *file = fopen(found.gl_pathv[i], "re");
		char pages[32];

		if (!file)
			continue;
		if (fgets(pages, sizeof pages, file))
			bytes += page_bytes * strtoul(pages, NULL, 10);
		fclose(file);
	}
	globfree(&found);
	return bytes;
}

static bool hugetlbfs_is_writable(void)
{
	FILE *mounts = setmntent("/proc/mounts", "re");
	bool writable = false;

	if (!mounts)
		return false;
	for (struct mntent *mount; !writable && (mount = getmntent(mounts));)
		writable = !strcmp(mount->mnt_type, "hugetlbfs") && !access(mount->mnt_dir, W_OK);
	endmntent(mounts);
	return writable;
}

/* A primary process holds a lock on this file. The search order is the EAL's. */
static bool default_prefix_is_taken(void)
{
	const char *base = getenv("RUNTIME_DIRECTORY");
	struct flock lock = {.l_type = F_WRLCK};
	char path[PATH_MAX];

	if (!base)
		base = getuid() == 0 ? "/var/run" : getenv("XDG_RUNTIME_DIR");
	snprintf(path, sizeof path, "%s/dpdk/rte/config", base ? base : "/tmp");
	int file = open(path, O_RDONLY | O_CLOEXEC);

	if (file < 0)
		return false;
	bool taken = fcntl(file, F_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;

	close(file);
	return taken;
}

/* Returns whether hugepages are used. */
static bool add_memory_options(const struct eal_options *options)
{
	size_t memory = options->memory ? options->memory : 512 * MIB;
	bool wants_huge = user_gave(options, "--huge-", "--socket-mem", "--socket-limit") ||
			  eal_free_hugepage_bytes() >= memory;
	bool huge = wants_huge && !user_gave(options, "--no-huge");

	if (!huge) {
		add_word("--no-huge");
		if (!user_gave(options, "-m"))
			add_word("-m%zu", (memory + MIB - 1) / MIB);
	}
	if (user_gave(options, "--file-prefix", "--no-shconf", "--proc-type") ||
	    (huge && user_gave(options, "--in-memory")))
		return huge;
	if (!huge || user_gave(options, "--legacy-mem", "--huge-"))
		add_word("--no-shconf");
	else if (!options->observable || !hugetlbfs_is_writable() || default_prefix_is_taken())
		add_word("--in-memory");
	return huge;
}

/* Workers take the highest CPUs, since interrupts and housekeeping favour the lowest. */
static void add_lcore_options(const struct eal_options *options)
{
	char map[RTE_MAX_LCORE * sizeof ",1024@1024"];
	int cpus[CPU_SETSIZE] = {0};
	unsigned cpu_count = 0;

	if (user_gave(options, "-l", "-c", "--lcores"))
		return;
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &eal.allowed_cpus))
			cpus[cpu_count++] = cpu;
	int length = sprintf(map, "0@%d", cpus[0]);

	for (unsigned i = 0; cpu_count && i < options->workers; i++)
		length +=
			sprintf(map + length, ",%u@%d", i + 1, cpus[cpu_count - 1 - i % cpu_count]);
	add_word("--lcores=%s", map);
}

static void add_device_options(const struct eal_options *options)
{
	if (user_gave(options, "-b", "--block", "--no-pci"))
		return;
	for (unsigned i = 0; i < options->pci_device_count; i++)
		add_word("--allow=%s", options->pci_devices[i]);
	if (!options->pci_device_count && !user_gave(options, "-a", "--allow"))
		add_word("--no-pci");
}

static bool initialise(const struct eal_options *options, struct error *error)
{
	if (options->workers >= RTE_MAX_LCORE)
		return fail(error, "%u workers are too many: this DPDK allows %d", options->workers,
			    RTE_MAX_LCORE - 1);
	if (sched_getaffinity(0, sizeof eal.allowed_cpus, &eal.allowed_cpus))
		return fail(error, "cannot read the CPU affinity: %m");
	add_word("weir");
	if (!user_gave(options, "--log-level")) {
		add_word("--log-level=lib.telemetry:error");
		add_word("--log-level=*:warning");
	}
	if (!options->observable)
		add_word("--no-telemetry");
	bool huge = add_memory_options(options);

	add_lcore_options(options);
	add_device_options(options);
	/* Without hugepages the EAL refuses --in-memory, and --no-shconf has the same effect. */
	for (unsigned i = 0; i < options->user_option_count; i++)
		add_word("%s", !huge && strcmp(options->user_options[i], "--in-memory") == 0
				       ? "--no-shconf"
				       : options->user_options[i]);
	if (eal.out_of_memory)
		return fail_no_memory(error);

	/* The EAL overwrites one of the pointers, so it gets a copy of the array. */
	char *words[eal.word_count + 1];

	memcpy(words, eal.words, sizeof words);
	rte_openlog_stream(stderr);
	int used = rte_eal_init(eal.word_count, words);

	sched_setaffinity(0, sizeof eal.allowed_cpus, &eal.allowed_cpus);
	if (used >= 0 && used < eal.word_count - 1)
		return fail(error, "'%s' is not an EAL option", words[used + 1]);
	if (used >= 0)
		return true;
	fail(error, "cannot start DPDK: %s\nThe EAL's options were:", rte_strerror(rte_errno));
	for (int i = 1; i < eal.word_count; i++)
		fail(error, "%s %s", error_text(error), eal.words[i]);
	return false;
}

bool eal_start(const struct eal_options *options, struct error *error)
{
	pthread_mutex_lock(&eal.lock);
	if (!eal.tried)
		eal.started = initialise(options, &eal.error);
	eal.tried = true;
	pthread_mutex_unlock(&eal.lock);
	return eal.started || fail(error, "%s", error_text(&eal.error));
}

bool eal_started(void)
{
	pthread_mutex_lock(&eal.lock);
	bool started = eal.started;

	pthread_mutex_unlock(&eal.lock);
	return started;
}

static cpu_set_t worker_cpus(void)
{
	cpu_set_t cpus;
	unsigned lcore;

	CPU_ZERO(&cpus);
	RTE_LCORE_FOREACH_WORKER(lcore) {
		cpu_set_t own = rte_lcore_cpuset(lcore);

		CPU_OR(&cpus, &cpus, &own);
	}
	return cpus;
}

bool eal_workers_share_cpus(void)
{
	cpu_set_t cpus = worker_cpus();

	return (unsigned)CPU_COUNT(&cpus) < rte_lcore_count() - 1;
}

void eal_avoid_worker_cpus(void)
{
	cpu_set_t busy = worker_cpus(), rest = rte_lcore_cpuset(rte_get_main_lcore());

	CPU_OR(&rest, &rest, &eal.allowed_cpus);
	CPU_AND(&busy, &busy, &rest);
	CPU_XOR(&rest, &rest, &busy);
	if (CPU_COUNT(&rest))
		sched_setaffinity(0, sizeof rest, &rest);
}

void eal_stop(void)
{
	if (eal.started)
		rte_eal_cleanup();
	eal.started = false;
}
