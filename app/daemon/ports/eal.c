#include "daemon/ports/eal.h"

#include <fcntl.h>
#include <limits.h>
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

#include "daemon/ports/placement.h"

#define MIB ((size_t)1 << 20)

/* The EAL starts once in a process, and keeps pointers into its arguments. */
static struct {
	pthread_mutex_t lock;
	bool tried, started;
	struct error error;
	/* Those of the process, and the one that was meant for the main lcore. */
	cpu_set_t allowed_cpus, control_cpus;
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

static size_t wanted_memory(const struct eal_options *options)
{
	return options->memory ? options->memory : 512 * MIB;
}

static bool uses_hugepages(const struct eal_options *options)
{
	return !user_gave(options, "--no-huge") &&
	       (user_gave(options, "--huge-", "--socket-mem", "--socket-limit") ||
		hugepage_free_bytes(-1, false) >= wanted_memory(options));
}

/* Only in memory can the EAL use pages of a size for which nothing is mounted. */
static bool mounts_suffice(const struct eal_options *options, int node)
{
	size_t mounted = hugepage_free_bytes(node, true);

	return mounted &&
	       mounted >= RTE_MIN(wanted_memory(options), hugepage_free_bytes(node, false));
}

static void add_memory_options(const struct eal_options *options, bool huge, int node)
{
	if (!huge) {
		add_word("--no-huge");
		if (!user_gave(options, "-m"))
			add_word("-m%zu", (wanted_memory(options) + MIB - 1) / MIB);
	}
	if (user_gave(options, "--file-prefix", "--no-shconf", "--proc-type") ||
	    (huge && user_gave(options, "--in-memory")))
		return;
	if (!huge || user_gave(options, "--legacy-mem", "--huge-"))
		add_word("--no-shconf");
	else if (!options->observable || !mounts_suffice(options, node) ||
		 default_prefix_is_taken())
		add_word("--in-memory");
}

/* The user's words that name the CPUs, if Weir gives the EAL others in their place. */
struct replaced_words {
	unsigned first, count;
};

static void add_lcores(const struct placement *placement)
{
	char map[CPU_SETSIZE * sizeof ",1024@1024"];
	int length = 0;

	for (unsigned i = 0; i < placement->count; i++)
		length += sprintf(map + length, ",%u@%d", i, placement->cpus[i]);
	add_word("--lcores=%s", map + 1);
}

static bool read_user_lcores(const struct eal_options *options, struct placement *placement,
			     struct replaced_words *words)
{
	for (unsigned i = 0; i < options->user_option_count; i++) {
		const char *word = options->user_options[i];
		bool is_long = strncmp(word, "--lcores", strlen("--lcores")) == 0;

		if (!is_long && strncmp(word, "-l", 2) != 0 && strncmp(word, "-c", 2) != 0)
			continue;
		const char *value = word + (is_long ? strlen("--lcores") : 2);

		*words = (struct replaced_words){i, *value ? 1 : 2};
		if (!*value && i + 1 < options->user_option_count)
			value = options->user_options[i + 1];
		return placement_parse(placement, word[1], value + (is_long && *value == '='));
	}
	return false;
}

static uint64_t nodes_with_hugepages(void)
{
	uint64_t nodes = 0;

	for (int node = 0; node < RTE_MIN(RTE_MAX_NUMA_NODES, 64); node++)
		nodes |= (uint64_t)(hugepage_free_bytes(node, false) != 0) << node;
	return nodes;
}

/* Returns the node of the last lcore. The user's choice stands, unless DPDK could not run on it. */
static int add_lcore_options(const struct eal_options *options, bool huge,
			     struct replaced_words *replaced)
{
	struct placement placement;
	struct replaced_words words = {0};
	uint64_t near = options->near_nodes || !huge ? options->near_nodes : nodes_with_hugepages();

	if (!user_gave(options, "-l", "-c", "--lcores"))
		placement_choose(&placement, &eal.allowed_cpus, options->workers, near);
	else if (user_gave(options, "--main-lcore") ||
		 !read_user_lcores(options, &placement, &words))
		return -1;
	CPU_SET(placement.cpus[0], &eal.control_cpus);
	bool moved = huge && placement_follow_hugepages(&placement);

	if (moved || !words.count) {
		add_lcores(&placement);
		*replaced = words;
	}
	int node = cpu_node(placement.cpus[placement.count - 1]);

	return hugepage_free_bytes(node, false) ? node : -1;
}

static void add_device_options(const struct eal_options *options)
{
	for (unsigned i = 0; i < options->virtual_device_count; i++)
		add_word("--vdev=%s", options->virtual_devices[i]);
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
	bool huge = uses_hugepages(options);
	struct replaced_words replaced = {0};

	add_memory_options(options, huge, add_lcore_options(options, huge, &replaced));
	add_device_options(options);
	/* Without hugepages the EAL refuses --in-memory, and --no-shconf has the same effect. */
	for (unsigned i = 0; i < options->user_option_count; i++)
		if (i - replaced.first >= replaced.count)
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
	cpu_set_t busy = worker_cpus(), rest = eal.control_cpus;

	if (!CPU_COUNT(&rest))
		rest = rte_lcore_cpuset(rte_get_main_lcore());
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
