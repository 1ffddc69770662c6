/* Where the workers run: near the NICs, on cores of their own, at full speed. */
#include <string.h>

#include "tools/doctor/checks.h"

enum {
	/* RTE_MAX_LCORE in Debian's DPDK. The EAL's -l takes no higher number. */
	LCORES = 128
};

static cpu_set_t without(cpu_set_t cpus, cpu_set_t removed)
{
	CPU_AND(&removed, &removed, &cpus);
	CPU_XOR(&cpus, &cpus, &removed);
	return cpus;
}

static int lowest(const cpu_set_t *cpus)
{
	int cpu = 0;

	while (cpu < CPU_SETSIZE - 1 && !CPU_ISSET(cpu, cpus))
		cpu++;
	return cpu;
}

static cpu_set_t siblings_of(const struct doctor *doctor, int cpu)
{
	cpu_set_t siblings =
		machine_cpus(doctor->root, CPUS "/cpu%d/topology/thread_siblings_list", cpu);

	CPU_SET(cpu, &siblings);
	return siblings;
}

/* The highest CPUs, as `weir run` takes them, but only one of each core. */
static cpu_set_t pick(const struct doctor *doctor, cpu_set_t from, int count)
{
	cpu_set_t picked;

	CPU_ZERO(&picked);
	for (int cpu = CPU_SETSIZE - 1; cpu >= 0 && CPU_COUNT(&picked) < count; cpu--) {
		if (CPU_ISSET(cpu, &from)) {
			CPU_SET(cpu, &picked);
			from = without(from, siblings_of(doctor, cpu));
		}
	}
	return picked;
}

static struct reading eal_cpu_option(const cpu_set_t *cpus)
{
	struct reading option = {"--lcores "};
	char *end = option.text + strlen(option.text);
	bool too_high = false;

	for (int cpu = 0, lcore = 0; cpu < CPU_SETSIZE && lcore < LCORES; cpu++) {
		if (!CPU_ISSET(cpu, cpus))
			continue;
		end += sprintf(end, "%s%d@%d", lcore ? "," : "", lcore, cpu);
		lcore++;
		too_high |= cpu >= LCORES;
	}
	if (!too_high)
		snprintf(option.text, sizeof option.text, "-l %.1000s", cpu_list_format(cpus).text);
	return option;
}

/* The lowest CPU runs the control core, unless it is the only one. */
static void propose_workers(struct doctor *doctor, cpu_set_t from)
{
	cpu_set_t online = machine_cpus(doctor->root, CPUS "/online");
	int main_cpu = lowest(&online);

	if (CPU_COUNT(&from) > 1)
		CPU_CLR(main_cpu, &from);
	cpu_set_t workers = pick(doctor, from, CPU_COUNT(&doctor->workers));

	CPU_SET(main_cpu, &workers);
	remedy(doctor, "weir run --config /etc/weir/weir.conf -- %s",
	       eal_cpu_option(&workers).text);
}

static void check_numa(struct doctor *doctor)
{
	bool all_near = true;

	for (unsigned i = 0; i < doctor->device_count; i++) {
		const struct pci_device *device = &doctor->devices[i];
		cpu_set_t near = machine_cpus(doctor->root, NODES "/node%d/cpulist", device->node);
		cpu_set_t far = without(doctor->workers, near);

		if (!CPU_COUNT(&near) || !CPU_COUNT(&far))
			continue;
		finding(doctor, WARNING, "numa", "%s is on node %d, and CPU %s is not",
			device->address, device->node, cpu_list_format(&far).text);
		propose_workers(doctor, near);
		all_near = false;
	}
	if (all_near)
		finding(doctor, FINE, "numa", "no worker polls a NIC on another node");
}

/* Those of the first NIC's node, or all. */
static cpu_set_t near_cpus(const struct doctor *doctor)
{
	int node = doctor->device_count ? doctor->devices[0].node : -1;
	cpu_set_t near = machine_cpus(doctor->root, NODES "/node%d/cpulist", node);

	return CPU_COUNT(&near) ? near : machine_cpus(doctor->root, CPUS "/online");
}

static void check_siblings(struct doctor *doctor)
{
	cpu_set_t shared = without(doctor->workers, pick(doctor, doctor->workers, CPU_SETSIZE));

	if (!CPU_COUNT(&shared))
		return;
	finding(doctor, WARNING, "cores", "CPU %s shares a core with another worker",
		cpu_list_format(&shared).text);
	propose_workers(doctor, near_cpus(doctor));
}

static void check_isolation(struct doctor *doctor, cpu_set_t online)
{
	cpu_set_t isolated = machine_cpus(doctor->root, CPUS "/isolated");
	cpu_set_t exposed = without(doctor->workers, isolated);
	cpu_set_t ticking = without(doctor->workers, machine_cpus(doctor->root, CPUS "/nohz_full"));

	CPU_OR(&isolated, &isolated, &doctor->workers);
	struct reading list = cpu_list_format(&isolated);
	char parameters[3 * sizeof list.text + 64];

	if (CPU_EQUAL(&isolated, &online)) {
		finding(doctor, WARNING, "cores", "the workers leave no CPU for anything else");
		remedy(doctor, "weir run --config /etc/weir/weir.conf --idle-sleep 200");
		return;
	}
	if (!CPU_COUNT(&exposed) && !CPU_COUNT(&ticking)) {
		cpu_set_t lcores = doctor->workers, rest = without(online, isolated);

		CPU_SET(lowest(&rest), &lcores);
		finding(doctor, FINE, "cores", "CPU %s is isolated; name it with the EAL's %s",
			cpu_list_format(&doctor->workers).text,
			lowest(&rest) < lowest(&doctor->workers) ? eal_cpu_option(&lcores).text
								 : "--lcores");
		return;
	}
	if (CPU_COUNT(&exposed))
		finding(doctor, WARNING, "cores",
			"CPU %s is not isolated, so other tasks delay packets",
			cpu_list_format(&exposed).text);
	else
		finding(doctor, WARNING, "cores", "CPU %s still takes timer ticks",
			cpu_list_format(&ticking).text);
	snprintf(parameters, sizeof parameters, "isolcpus=%s nohz_full=%s rcu_nocbs=%s", list.text,
		 list.text, list.text);
	remedy_at_boot(doctor, "cores", parameters);
}

static void check_governors(struct doctor *doctor)
{
	cpu_set_t slow;

	CPU_ZERO(&slow);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &doctor->workers))
			continue;
		struct reading governor =
			machine_line(doctor->root, CPUS "/cpu%d/cpufreq/scaling_governor", cpu);

		if (*governor.text && strcmp(governor.text, "performance") != 0)
			CPU_SET(cpu, &slow);
	}
	if (!CPU_COUNT(&slow))
		return;
	finding(doctor, WARNING, "cores", "CPU %s may lower its clock",
		cpu_list_format(&slow).text);
	remedy(doctor, "cpupower --cpu %s frequency-set --governor performance",
	       cpu_list_format(&slow).text);
}

void check_cores(struct doctor *doctor)
{
	cpu_set_t online = machine_cpus(doctor->root, CPUS "/online");
	cpu_set_t absent = without(doctor->workers, online);

	if (CPU_COUNT(&absent)) {
		finding(doctor, FAILURE, "cores", "CPU %s is not online",
			cpu_list_format(&absent).text);
		propose_workers(doctor, online);
		return;
	}
	if (!CPU_COUNT(&doctor->workers))
		doctor->workers =
			pick(doctor, machine_cpus(doctor->root, CPUS "/isolated"), CPU_SETSIZE);
	if (!CPU_COUNT(&doctor->workers))
		doctor->workers = pick(doctor, near_cpus(doctor), 1);
	check_numa(doctor);
	check_isolation(doctor, online);
	check_siblings(doctor);
	check_governors(doctor);
}
