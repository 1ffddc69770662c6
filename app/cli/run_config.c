#include "cli/run_config.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/suggest.h"
#include "rules/formats/values.h"
#include "rules/model/text.h"

struct config {
	const char *path;
	const struct cli_group *groups;
	struct intern *strings;
	struct error *error;
	const char *line;
	unsigned line_number;
	/* The last [section], unless that was [run]. */
	char section[50];
};

__attribute__((format(printf, 3, 4))) static bool config_fail(struct config *config, size_t offset,
							      const char *format, ...)
{
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);
	char message[512];
	va_list arguments;

	if (!out)
		return fail_no_memory(config->error);
	va_start(arguments, format);
	vsnprintf(message, sizeof message, format, arguments);
	va_end(arguments);
	fprintf(out, "%s:%u:%zu: ", config->path, config->line_number, offset + 1);
	print_escaped(out, message);
	fputs("\n    ", out);
	print_escaped(out, config->line);
	if (fclose(out) == 0)
		fail(config->error, "%s", text);
	else
		fail_no_memory(config->error);
	free(text);
	return false;
}

static bool is_path(const struct cli_option *option)
{
	const char *kind = option->value_name;

	return kind &&
	       (strcmp(kind, "FILE") == 0 || strcmp(kind, "PATH") == 0 || strcmp(kind, "DIR") == 0);
}

/* Returns a lasting copy, without quotes around it, or NULL. */
static const char *keep_value(struct config *config, const struct cli_option *option,
			      const char *value)
{
	const char *slash = strrchr(config->path, '/');
	int length = (int)strlen(value), folder = 0;
	char *text;

	if (length >= 2 && strchr("\"'", *value) && value[length - 1] == *value) {
		value++;
		length -= 2;
	}
	if (slash && length && *value != '/' && is_path(option))
		folder = (int)(slash + 1 - config->path);
	if (asprintf(&text, "%.*s%.*s", folder, config->path, length, value) < 0)
		return NULL;
	uint32_t number = intern_add(config->strings, text, strlen(text));

	free(text);
	return number == INTERN_NONE ? NULL : intern_get(config->strings, number);
}

static bool apply(struct config *config, const struct cli_option *option, void *settings,
		  const char *value)
{
	const char *kept = keep_value(config, option, value);
	size_t offset = strcspn(config->line, "=:") + 1;

	if (!kept)
		return fail_no_memory(config->error);
	return option->set((char *)settings + option->offset, kept, config->error) ||
	       config_fail(config, offset + strspn(config->line + offset, " \t"), "%s: %s",
			   option->name, error_text(config->error));
}

static bool take_pair(struct config *config, const char *name, const char *value)
{
	struct suggestion suggestion = {.word = name};
	size_t indent = strspn(config->line, " \t");

	if (*config->section)
		return config_fail(config, indent, "unknown section [%s]; keys go under [run]",
				   config->section);
	for (const struct cli_group *group = config->groups; group->options; group++) {
		for (const struct cli_option *option = group->options; option->name; option++) {
			if (strcasecmp(option->name, name) == 0)
				return apply(config, option, group->settings, value);
			suggestion_offer(&suggestion, option->name);
		}
	}
	if (suggestion.best)
		return config_fail(config, indent, "unknown key '%s'; did you mean '%s'?", name,
				   suggestion.best);
	return config_fail(config, indent,
			   "unknown key '%s'; the keys are the options of 'weir run --help'", name);
}

static char *trim(char *text)
{
	char *end = text + strlen(text);

	while (end > text && isspace((unsigned char)end[-1]))
		*--end = '\0';
	while (isspace((unsigned char)*text))
		text++;
	return text;
}

/* A comment begins with ';' or '#', at the start of the line or after a blank. */
static void cut_comment(char *line)
{
	for (char *at = line; *(at += strcspn(at, ";#")); at++) {
		if (at == line || isspace((unsigned char)at[-1])) {
			*at = '\0';
			return;
		}
	}
}

/* `line` is a copy of config->line. */
static bool take_line(struct config *config, char *line)
{
	cut_comment(line);
	line = trim(line);
	char *mark = line + strcspn(line, *line == '[' ? "]" : "=:");

	if (!*line)
		return true;
	if (!*mark)
		return config_fail(config, 0, "expected KEY = VALUE, a [section] or a comment");
	*mark = '\0';
	if (*line != '[')
		return take_pair(config, trim(line), trim(mark + 1));
	snprintf(config->section, sizeof config->section, "%s",
		 strcasecmp(line + 1, "run") == 0 ? "" : line + 1);
	return true;
}

bool config_read(const char *path, const struct cli_group *groups, struct intern *strings,
		 struct error *error)
{
	char *bytes;
	size_t size;
	struct text *text = text_read_file(path, &bytes, &size, error)
				    ? text_decode(path, bytes, size, error)
				    : NULL;

	if (!text)
		return false;
	struct config config = {.path = path, .groups = groups, .strings = strings, .error = error};
	bool read = true;

	for (config.line = text->lines; read && config.line < text->lines + text->size;
	     config.line += strlen(config.line) + 1) {
		char *copy = strdup(config.line);

		config.line_number++;
		read = copy ? take_line(&config, copy) : fail_no_memory(error);
		free(copy);
	}
	text_release(text);
	return read;
}
