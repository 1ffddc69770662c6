/* Turns the words of `add`, `delete` and `set`, or lines of them, into changes for the socket. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "cli/ctl.h"
#include "daemon/api/protocol.h"
#include "rules/model/text.h"

#define BLANKS " \t"
#define AT(member) offsetof(struct ctl_change_settings, member)

const struct cli_option ctl_change_options[] = {
	{"ttl", "SECONDS", "add, set add: remove it again after this time", cli_set_seconds,
	 AT(ttl)},
	{"before", "NAME", "add: put the rule before this one, not first", cli_set_string,
	 AT(before)},
	{"after", "NAME", "add: put the rule after this one", cli_set_string, AT(after)},
	{"last", NULL, "add: put the rule last", cli_set_switch, AT(last)},
	{0},
};

json_t *ctl_join(char **words, int count)
{
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		return NULL;
	for (int i = 0; i < count; i++)
		fprintf(out, i ? " %s" : "%s", words[i]);
	json_t *string = fclose(out) ? NULL : protocol_text(text);

	free(text);
	return string;
}

static json_t *set_change(char **words, int count)
{
	json_t *addresses = json_array();

	for (int i = 3; i < count; i++) {
		if (json_array_append_new(addresses, protocol_text(words[i]))) {
			json_decref(addresses);
			return NULL;
		}
	}
	return json_pack("{s:s, s:o, s:o}", "op",
			 strcasecmp(words[2], "add") ? "set-delete" : "set-add", "set",
			 protocol_text(words[1]), "addresses", addresses);
}

/* The firewall refuses those that do not go with the change. */
static bool add_settings(json_t *change, const struct ctl_change_settings *settings)
{
	return !(settings->ttl && json_object_set_new(change, "ttl", json_real(settings->ttl))) &&
	       !(settings->before &&
		 json_object_set_new(change, "before", protocol_text(settings->before))) &&
	       !(settings->after &&
		 json_object_set_new(change, "after", protocol_text(settings->after))) &&
	       !(settings->last && json_object_set_new(change, "last", json_true()));
}

bool ctl_parse_change(char **words, int count, const struct ctl_change_settings *settings,
		      json_t *changes, struct error *error)
{
	json_t *change;

	if (strcasecmp(words[0], "add") == 0) {
		if (count < 2)
			return fail(error, "expected add 'RULE'");
		change = json_pack("{s:s, s:o}", "op", "add", "rule",
				   ctl_join(words + 1, count - 1));
	} else if (strcasecmp(words[0], "delete") == 0) {
		if (count != 2)
			return fail(error, "expected delete NAME");
		change = json_pack("{s:s, s:o}", "op", "delete", "name", protocol_text(words[1]));
	} else if (strcasecmp(words[0], "set") == 0) {
		if (count < 4 ||
		    (strcasecmp(words[2], "add") != 0 && strcasecmp(words[2], "delete") != 0))
			return fail(error, "expected set NAME add|delete ADDRESS...");
		change = set_change(words, count);
	} else {
		return fail(error, "expected add, delete or set, not '%s'", words[0]);
	}
	if (json_array_append_new(changes, change) || !add_settings(change, settings))
		return fail_no_memory(error);
	return true;
}

/* Cuts the next word off the line. One in single quotes may hold blanks, and loses the quotes. */
static bool next_word(char **line, char **word, struct error *error)
{
	char *start = *line + strspn(*line, BLANKS), *end = start;

	*word = NULL;
	if (!*start || *start == '#')
		return true;
	if (*start == '\'') {
		end = strchr(++start, '\'');
		if (!end)
			return fail(error, "a single quote is not closed");
	} else {
		for (bool quoted = false; *end && (quoted || !strchr(BLANKS, *end)); end++) {
			if (*end == '\\' && end[1])
				end++;
			else if (*end == '"')
				quoted = !quoted;
		}
	}
	*line = *end ? end + 1 : end;
	*end = '\0';
	*word = start;
	return true;
}

static char *without_quotes(char *word)
{
	size_t length = strlen(word);

	if (length < 2 || word[0] != '"' || word[length - 1] != '"')
		return word;
	word[length - 1] = '\0';
	return word + 1;
}

static bool take_option(char *name, char **line, struct ctl_change_settings *settings,
			struct error *error)
{
	char *value = strchr(name, '=');

	if (value)
		*value++ = '\0';
	for (const struct cli_option *option = ctl_change_options; option->name; option++) {
		if (strcmp(option->name, name) != 0)
			continue;
		if (!value && option->value_name && !next_word(line, &value, error))
			return false;
		if (!value && option->value_name)
			return fail(error, "--%s needs a value", name);
		return option->set((char *)settings + option->offset,
				   value ? without_quotes(value) : "yes", error);
	}
	return fail(error, "unknown option --%s", name);
}

static bool parse_line(char *line, struct ctl_change_settings settings, json_t *changes,
		       struct error *error)
{
	char **words = calloc(strlen(line) / 2 + 1, sizeof *words), *word;
	int count = 0;
	bool parsed;

	if (!words)
		return fail_no_memory(error);
	while ((parsed = next_word(&line, &word, error)) && word) {
		if (strncmp(word, "--", 2) != 0)
			words[count++] = word;
		else if (!(parsed = take_option(word + 2, &line, &settings, error)))
			break;
	}
	if (count == 2 || (count > 2 && strcasecmp(words[0], "set") == 0))
		words[1] = without_quotes(words[1]);
	if (parsed && count)
		parsed = ctl_parse_change(words, count, &settings, changes, error);
	free(words);
	return parsed;
}

static struct text *read_text(FILE *input, struct error *error)
{
	/* UTF-16 and comments may make the text longer than the request that it becomes. */
	const size_t most = 8 * REQUEST_MAX_BYTES;
	char *bytes = malloc(most + 1);
	size_t size = bytes ? fread(bytes, 1, most, input) : 0;

	if (bytes && size < most && !ferror(input))
		return text_decode("stdin", bytes, size, error);
	if (!bytes)
		fail_no_memory(error);
	else if (size == most)
		fail(error, "the request is over the limit of 1 MiB; send it in parts");
	else
		fail(error, "stdin: cannot read it: %m");
	free(bytes);
	return NULL;
}

bool ctl_read_changes(FILE *input, const struct ctl_change_settings *defaults, json_t *changes,
		      struct error *error)
{
	struct text *text = read_text(input, error);
	unsigned number = 1;
	bool parsed = true;

	if (!text)
		return false;
	for (char *line = text->lines, *next; parsed && line < text->lines + text->size;
	     line = next) {
		next = line + strlen(line) + 1;
		parsed = parse_line(line, *defaults, changes, error) ||
			 fail(error, "stdin:%u: %s", number, error_text(error));
		number++;
	}
	text_release(text);
	return parsed;
}
