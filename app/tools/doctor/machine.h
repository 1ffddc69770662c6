/* Read-only access to /sys and /proc below a root. A missing file reads as empty. */
#pragma once

#include <glob.h>
#include <sched.h>
#include <stdbool.h>

#define PRINTF_LIKE(index) __attribute__((format(printf, index, (index) + 1)))

/* Returned by value, so that a check has nothing to free. */
struct reading {
	char text[4096];
};

/* The first line of a file. */
PRINTF_LIKE(2) struct reading machine_line(const char *root, const char *format, ...);
PRINTF_LIKE(3) long machine_number(const char *root, long fallback, const char *format, ...);
/* The last component of a symbolic link's target. */
PRINTF_LIKE(2) struct reading machine_link(const char *root, const char *format, ...);
/* Whether any line of the file has this word between blanks. */
bool machine_has_word(const char *root, const char *path, const char *word);

/* The names in a folder, in order. Call globfree() afterwards. */
PRINTF_LIKE(2) glob_t machine_list(const char *root, const char *format, ...);
const char *machine_name(const glob_t *list, size_t index);

/* The kernel's notation, as in "0,2-5". On failure the set is empty. */
bool cpu_list_parse(const char *text, cpu_set_t *cpus);
struct reading cpu_list_format(const cpu_set_t *cpus);
PRINTF_LIKE(2) cpu_set_t machine_cpus(const char *root, const char *format, ...);
