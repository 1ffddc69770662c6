#include "fuzz.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "rules/formats/load.h"
#include "rules/model/text.h"

#define PART_SEPARATOR "\n====\n"

static const struct target {
	const char *name;
	fuzz_target *run;
} targets[] = {
	{"cache", fuzz_cache},
	{"cisco", fuzz_cisco},
	{"classbench", fuzz_classbench},
	{"config", fuzz_config},
	{"control", fuzz_control},
	{"engines", fuzz_engines},
	{"iptables", fuzz_iptables},
	{"native", fuzz_native},
	{"nftables", fuzz_nftables},
	{"packets", fuzz_packets},
	{"state", fuzz_state},
	{"trace", fuzz_trace},
	{0},
};

static char folder[PATH_MAX];

void fuzz_fail(const char *condition, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	fprintf(stderr, "does not hold: %s\n", condition);
	vfprintf(stderr, format, arguments);
	fputc('\n', stderr);
	va_end(arguments);
	abort();
}

void require_cause(struct error *error)
{
	REQUIRE(error->text && *error->text, "a refusal has no cause");
	error_clear(error);
}

uint8_t take_byte(struct bytes *input)
{
	if (!input->size)
		return 0;
	input->size--;
	return *input->start++;
}

struct bytes take_part(struct bytes *input)
{
	const size_t length = strlen(PART_SEPARATOR);
	const uint8_t *end = memmem(input->start, input->size, PART_SEPARATOR, length);
	struct bytes part = {input->start, end ? (size_t)(end - input->start) : input->size};
	size_t taken = part.size + (end ? length : 0);

	*input = (struct bytes){input->start + taken, input->size - taken};
	return part;
}

struct bytes text_bytes(const char *text)
{
	return (struct bytes){(const uint8_t *)text, strlen(text)};
}

/* It overwrites in place, since some file systems flush a file that was emptied and refilled. */
void write_file(const char *name, struct bytes contents)
{
	int file = open(name, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	REQUIRE(file >= 0 && write(file, contents.start, contents.size) == (ssize_t)contents.size &&
			!ftruncate(file, contents.size) && !close(file),
		"%s: %m", name);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	(void)status;
	(void)kind;
	return place->level ? remove(path) : 0;
}

void empty_folder(const char *name)
{
	REQUIRE(!nftw(name, remove_entry, 8, FTW_DEPTH | FTW_PHYS), "%s: %m", name);
}

static void remove_folder(void)
{
	empty_folder(folder);
	rmdir(folder);
}

/* The linker sends Weir's every call of text_read_file() here. The folder has no links. */
__typeof__(text_read_file) confined_read_file __asm__("__wrap_text_read_file");
__typeof__(text_read_file) real_read_file __asm__("__real_text_read_file");

bool confined_read_file(const char *path, char **bytes, size_t *size, struct error *error)
{
	if (*path == '/' || strstr(path, ".."))
		return fail(error, "%s: outside the target's folder", path);
	return real_read_file(path, bytes, size, error);
}

static bool can_include(const char *path)
{
	char text[PATH_MAX + 64];
	struct error error = {0};
	int length = snprintf(text, sizeof text, "include \"%s/probe\"", path);
	struct policy *policy = policy_load_bytes("rules", text, length, NULL, &error);
	bool loaded = policy;

	policy_free(policy);
	error_clear(&error);
	return loaded;
}

/* All three paths lead to one file of the folder, and only the first stays inside on its way. */
static void require_confinement(void)
{
	char upwards[PATH_MAX];

	snprintf(upwards, sizeof upwards, "..%s", strrchr(folder, '/'));
	write_file("probe", text_bytes("drop"));
	REQUIRE(can_include(".") && !can_include(folder) && !can_include(upwards),
		"rule files are not confined to %s", folder);
}

fuzz_target *fuzz_begin(const char *name)
{
	const struct target *target = targets;
	const char *parent = getenv("TMPDIR");

	while (target->name && strcmp(target->name, name) != 0)
		target++;
	if (!target->name) {
		fprintf(stderr, "there is no target '%s'\n", name);
		exit(2);
	}
	snprintf(folder, sizeof folder, "%s/weir-fuzz-XXXXXX", parent ? parent : "/tmp");
	REQUIRE(mkdtemp(folder) && !chdir(folder) && getcwd(folder, sizeof folder), "%s: %m",
		folder);
	atexit(remove_folder);
	require_confinement();
	return target->run;
}
