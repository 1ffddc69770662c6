#include "tools/doctor/machine.h"

#include <ctype.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FORMAT_PATH(path, root, format)                                              \
	do {                                                                         \
		int used = snprintf(path, sizeof(path), "%.*s", PATH_MAX / 2, root); \
		va_list arguments;                                                   \
                                                                                     \
		va_start(arguments, format);                                         \
		vsnprintf((path) + used, sizeof(path) - used, format, arguments);    \
		va_end(arguments);                                                   \
	} while (0)

static struct reading first_line(const char *path)
{
	struct reading line = {""};
	FILE *file = fopen(path, "re");

	if (!file)
		return line;
	if (!fgets(line.text, sizeof line.text, file))
		line.text[0] = '\0';
	fclose(file);
	line.text[strcspn(line.text, "\n")] = '\0';
	return line;
}

struct reading machine_line(const char *root, const char *format, ...)
{
	char path[PATH_MAX];

	FORMAT_PATH(path, root, format);
	return first_line(path);
}

long machine_number(const char *root, long fallback, const char *format, ...)
{
	char path[PATH_MAX], *end;

	FORMAT_PATH(path, root, format);
	struct reading line = first_line(path);
	long number = strtol(line.text, &end, 0);

	return end > line.text && !*end ? number : fallback;
}

struct reading machine_link(const char *root, const char *format, ...)
{
	char path[PATH_MAX], target[PATH_MAX] = "";
	struct reading name = {""};

	FORMAT_PATH(path, root, format);
	if (readlink(path, target, sizeof target - 1) > 0)
		snprintf(name.text, sizeof name.text, "%s", basename(target));
	return name;
}

bool machine_has_word(const char *root, const char *path, const char *word)
{
	char whole_path[PATH_MAX], read_word[256];
	bool found = false;

	snprintf(whole_path, sizeof whole_path, "%s%s", root, path);
	FILE *file = fopen(whole_path, "re");

	if (!file)
		return false;
	while (!found && fscanf(file, "%255s", read_word) == 1)
		found = strcmp(read_word, word) == 0;
	fclose(file);
	return found;
}

glob_t machine_list(const char *root, const char *format, ...)
{
	char folder[PATH_MAX], pattern[2 * PATH_MAX + 2], *end = pattern;
	glob_t list = {0};

	FORMAT_PATH(folder, root, format);
	for (const char *at = folder; *at; at++) {
		if (strchr("*?[\\", *at))
			*end++ = '\\';
		*end++ = *at;
	}
	memcpy(end, "/*", sizeof "/*");
	glob(pattern, 0, NULL, &list);
	return list;
}

const char *machine_name(const glob_t *list, size_t index)
{
	return basename(list->gl_pathv[index]);
}

bool cpu_list_parse(const char *text, cpu_set_t *cpus)
{
	CPU_ZERO(cpus);
	while (isdigit((unsigned char)*text)) {
		char *end;
		unsigned long first = strtoul(text, &end, 10), last = first;

		if (*end == '-' && isdigit((unsigned char)end[1]))
			last = strtoul(end + 1, &end, 10);
		if (first > last || last >= CPU_SETSIZE || (*end && *end != ','))
			break;
		while (first <= last)
			CPU_SET(first++, cpus);
		if (!*end)
			return true;
		text = end + 1;
	}
	CPU_ZERO(cpus);
	return false;
}

struct reading cpu_list_format(const cpu_set_t *cpus)
{
	struct reading list = {""};
	char *end = list.text;

	/* The longest list, of pairs with gaps of one, has under 3 characters for each CPU. */
	_Static_assert(sizeof list.text > 3 * CPU_SETSIZE, "room for any list");
	for (int first = 0; first < CPU_SETSIZE; first++) {
		int last = first;

		if (!CPU_ISSET(first, cpus))
			continue;
		while (CPU_ISSET(last + 1, cpus))
			last++;
		end += sprintf(end, "%s%d", end > list.text ? "," : "", first);
		if (last > first)
			end += sprintf(end, "-%d", last);
		first = last;
	}
	return list;
}

cpu_set_t machine_cpus(const char *root, const char *format, ...)
{
	char path[PATH_MAX];
	cpu_set_t cpus;

	FORMAT_PATH(path, root, format);
	cpu_list_parse(first_line(path).text, &cpus);
	return cpus;
}
