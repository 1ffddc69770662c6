/* Shows the firewall's answers as tables. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "cli/ctl.h"
#include "rules/formats/values.h"

/* Returns the width that it took, without counting escapes. */
static int print_value(json_t *value, int width)
{
	const char *text = json_string_value(value);

	if (json_is_integer(value))
		return printf("%*" JSON_INTEGER_FORMAT, width, json_integer_value(value));
	if (json_is_real(value))
		return printf("%*.*f", width, json_real_value(value) < 100 ? 2 : 0,
			      json_real_value(value));
	if (json_is_boolean(value))
		text = json_is_true(value) ? "yes" : "no";
	if (!text || !*text)
		text = "-";
	int length = (int)strlen(text), padding = width > length ? width - length : 0;

	printf("%*s", padding, "");
	print_escaped(stdout, text);
	return padding + length;
}

void ctl_print_titles(const struct ctl_column *columns)
{
	for (; columns->title; columns++)
		printf("%*s%s", columns->width, columns->title, columns[1].title ? "  " : "\n");
}

void ctl_print_row(const struct ctl_column *columns, json_t *row)
{
	for (; columns->title; columns++) {
		int used = print_value(json_object_get(row, columns->key),
				       columns->width > 0 ? columns->width : 0);

		if (columns[1].title)
			printf("%*s  ", used < -columns->width ? -columns->width - used : 0, "");
	}
	putchar('\n');
}

void ctl_print_table(const struct ctl_column *columns, json_t *rows)
{
	if (!json_array_size(rows))
		return;
	putchar('\n');
	ctl_print_titles(columns);
	for (size_t i = 0; i < json_array_size(rows); i++)
		ctl_print_row(columns, json_array_get(rows, i));
}

/* A line for each member that is one value, under its name with blanks for underscores. */
static void print_members(json_t *object, const char *prefix)
{
	const char *key;
	json_t *value;

	json_object_foreach(object, key, value)
	{
		if (json_is_object(value) || json_is_array(value) || json_is_null(value))
			continue;
		int used = printf("%s", prefix);

		for (const char *letter = key; *letter; letter++, used++)
			putchar(*letter == '_' ? ' ' : *letter);
		printf("%*s", used < 26 ? 26 - used : 1, "");
		print_value(value, 0);
		putchar('\n');
	}
}

/* A table with a column for each member of the first row. The first is titled `name`. */
static void print_rows(const char *name, json_t *rows)
{
	enum {
		MOST = 12
	};
	struct ctl_column columns[MOST + 1] = {0};
	json_t *first = json_array_get(rows, 0);
	char titles[MOST][32];
	size_t count = 0;

	for (void *at = json_object_iter(first); at && count < MOST;
	     at = json_object_iter_next(first, at), count++) {
		const char *key = json_object_iter_key(at);
		int length = snprintf(titles[count], sizeof *titles, "%s", count ? key : name);
		int width = length > 12 ? length : 12;

		for (char *letter = titles[count]; *letter; letter++)
			*letter = (char)(*letter == '_' ? ' ' : toupper(*letter));
		columns[count] = (struct ctl_column){
			titles[count], key,
			json_is_number(json_object_iter_value(at)) ? width : -width};
	}
	if (count)
		ctl_print_table(columns, rows);
}

/* The objects and arrays that features add. `known` names the others, between blanks. */
static void print_other_parts(json_t *report, const char *known)
{
	const char *key;
	json_t *value;
	char word[64];

	json_object_foreach(report, key, value)
	{
		snprintf(word, sizeof word, " %s ", key);
		if (strstr(known, word))
			continue;
		if (json_object_size(value))
			putchar('\n');
		print_members(value, word + 1);
		print_rows(key, value);
	}
}

void ctl_print_status(json_t *status)
{
	static const struct ctl_column ports[] = {{"PORT", "name", -12},
						  {"LINK", "link", -4},
						  {"DRIVER", "driver", -14},
						  {"DEVICE", "device", 0},
						  {0}};

	print_members(status, "");
	ctl_print_table(ports, json_object_get(status, "ports"));
	print_other_parts(status, " ports ");
}

void ctl_print_stats(json_t *stats)
{
	static const struct ctl_column ports[] = {{"PORT", "name", -12},
						  {"RX", "rx", 14},
						  {"TX", "tx", 14},
						  {"RX BYTES", "rx_bytes", 16},
						  {"TX BYTES", "tx_bytes", 16},
						  {"MISSED", "missed", 10},
						  {0}};
	static const struct ctl_column queues[] = {{"QUEUE", "name", -12},
						   {"SENT", "packets", 14},
						   {"BYTES", "bytes", 16},
						   {"DROPPED", "drops", 14},
						   {0}};
	json_t *drops = json_object_get(stats, "drops"), *count;
	const char *reason;
	void *next;

	json_object_foreach_safe(drops, next, reason, count)
	{
		if (!json_integer_value(count))
			json_object_del(drops, reason);
	}
	print_members(stats, "");
	print_members(drops, "drop ");
	ctl_print_table(ports, json_object_get(stats, "ports"));
	ctl_print_table(queues, json_object_get(stats, "queues"));
	print_other_parts(stats, " drops ports queues workers flows ");
}
