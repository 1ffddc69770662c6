#include "tools/doctor/doctor.h"

#include <stdarg.h>

#include "tools/doctor/checks.h"

void finding(struct doctor *doctor, enum severity severity, const char *topic, const char *format,
	     ...)
{
	static const char *const words[] = {[FINE] = "ok", [WARNING] = "warn", [FAILURE] = "FAIL"};
	va_list arguments;

	doctor->failures += severity == FAILURE;
	fprintf(doctor->out, "%-5s %-10s ", words[severity], topic);
	va_start(arguments, format);
	vfprintf(doctor->out, format, arguments);
	va_end(arguments);
	fputc('\n', doctor->out);
}

void remedy(struct doctor *doctor, const char *format, ...)
{
	va_list arguments;

	fputs("      fix: ", doctor->out);
	va_start(arguments, format);
	vfprintf(doctor->out, format, arguments);
	va_end(arguments);
	fputc('\n', doctor->out);
}

void remedy_at_boot(struct doctor *doctor, const char *name, const char *parameters)
{
	remedy(doctor,
	       "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX %s\"' "
	       ">/etc/default/grub.d/weir-%s.cfg && update-grub  # then reboot",
	       parameters, name);
}

bool doctor_set_workers(void *doctor, const char *text, struct error *error)
{
	return cpu_list_parse(text, &((struct doctor *)doctor)->workers) ||
	       fail(error, "'%s' is not a list of CPUs such as 2-5,8", text);
}

bool doctor_examine(struct doctor *doctor, struct error *error)
{
	cpu_set_t online = machine_cpus(doctor->root, CPUS "/online");

	if (!CPU_COUNT(&online))
		return fail(error, "%s" CPUS "/online: no list of CPUs; is sysfs mounted there?",
			    doctor->root);
	choose_devices(doctor);
	check_hugepages(doctor);
	check_iommu(doctor);
	check_devices(doctor);
	check_cores(doctor);
	if (doctor->routes)
		check_router(doctor);
	return true;
}
