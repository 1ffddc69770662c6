/*
 * A list as one JSON document, or as one on each line. One pass finds the member that holds the
 * addresses of each family, by its path without the indexes of arrays, and a second reads it.
 */
#include <jansson.h>
#include <stdlib.h>

#include "rules/formats/lists/lists.h"

enum {
	PATH_SIZE = 256,
	MAX_PATHS = 4,
};

struct search {
	struct reader *reader;
	uint32_t set;
	struct word choice;
	/* The paths that hold addresses, and the FAMILY_BIT()s of those. */
	char paths[MAX_PATHS][PATH_SIZE];
	unsigned families[MAX_PATHS];
	size_t count;
	/* The first two paths are the ends of a range. */
	bool is_range, reading;
	size_t entries;
	char path[PATH_SIZE];
};

static struct word word_of(const char *text)
{
	return (struct word){text, strlen(text), false};
}

static const char *last_name(const char *path)
{
	return strrchr(path, '.') ? strrchr(path, '.') + 1 : path;
}

static bool is_chosen(const struct search *search)
{
	size_t length = strlen(search->path), wanted = search->choice.length;
	const char *tail = search->path + (length > wanted ? length - wanted : 0);

	return !wanted || (length >= wanted && !strncmp(tail, search->choice.text, wanted) &&
			   (tail == search->path || tail[-1] == '.'));
}

static size_t find_path(const struct search *search)
{
	size_t i = 0;

	while (i < search->count && strcmp(search->paths[i], search->path) != 0)
		i++;
	return i;
}

static void note_string(struct search *search, struct word text)
{
	size_t i = find_path(search);

	if (i == MAX_PATHS || !is_chosen(search) || !looks_like_address(text))
		return;
	if (i == search->count)
		memcpy(search->paths[search->count++], search->path, PATH_SIZE);
	search->families[i] |=
		FAMILY_BIT(memchr(text.text, '.', text.length) ? FAMILY_IPV4 : FAMILY_IPV6);
}

static void read_value(struct search *search, const json_t *value, const json_t *parent)
{
	const char *text = json_string_value(value);
	size_t i = find_path(search);
	struct range range;

	if (i == search->count || json_is_null(value) || (search->is_range && i))
		return;

	const char *last =
		search->is_range
			? json_string_value(json_object_get(parent, last_name(search->paths[1])))
			: "";

	search->entries++;
	if (!text || !last)
		reader_fail(search->reader, NULL, NULL, "'%s' is not an address",
			    search->paths[text != NULL ? 1 : i]);
	else if (search->is_range
			 ? read_address_range(search->reader, word_of(text), word_of(last), &range)
			 : list_read_cell(search->reader, word_of(text), &range))
		reader_add_to_set(search->reader, search->set, range);
}

static void visit(struct search *search, json_t *value, const json_t *parent)
{
	size_t length = strlen(search->path), index;
	const char *key;
	json_t *child;

	if (json_is_array(value)) {
		json_array_foreach(value, index, child) visit(search, child, parent);
	} else if (json_is_object(value)) {
		json_object_foreach(value, key, child)
		{
			snprintf(search->path + length, PATH_SIZE - length, "%s%s",
				 length ? "." : "", key);
			visit(search, child, value);
		}
		search->path[length] = 0;
	} else if (search->reading) {
		read_value(search, value, parent);
	} else if (json_is_string(value)) {
		note_string(search, word_of(json_string_value(value)));
	}
}

static bool choose(struct search *search)
{
	search->reading = true;
	search->is_range = search->count == 2 && names_range(word_of(last_name(search->paths[0])),
							     word_of(last_name(search->paths[1])));
	for (size_t i = 1; i < search->count && !search->is_range; i++)
		for (size_t j = 0; j < i; j++)
			if (search->families[i] & search->families[j])
				return reader_fail(
					search->reader, NULL,
					"after the file's name, write 'column NAME'",
					"two members could be the address: '%s' and '%s'",
					search->paths[j], search->paths[i]);
	if (search->count)
		return true;
	if (search->choice.length)
		return reader_fail(search->reader, NULL, NULL, "no member '%.*s' holds an address",
				   WORD(search->choice));
	policy_warn(search->reader->policy, WARNING_GENERAL, search->reader->cursor.place,
		    "the file has no entries");
	return false;
}

static bool fail_json(struct reader *reader, const json_error_t *problem)
{
	if (json_error_code(problem) == json_error_out_of_memory)
		return reader_no_memory(reader);
	return reader_fail(reader, NULL, NULL, "this is not JSON: %s", problem->text);
}

static void visit_lines(struct search *search)
{
	struct reader *reader = search->reader;
	struct cursor start = reader->cursor;
	json_error_t problem;

	do {
		json_t *record = json_loads(reader->cursor.at, JSON_REJECT_DUPLICATES, &problem);
		const char *type = json_string_value(json_object_get(record, "type"));
		size_t before = search->entries;

		if (record)
			visit(search, record, NULL);
		else
			fail_json(reader, &problem);
		if (search->reading && search->entries == before &&
		    !(type && !strcmp(type, "metadata")))
			policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
				    "this record has no address");
		json_decref(record);
	} while (list_next_line(reader));
	reader->cursor = start;
}

static void read_document(struct search *search)
{
	struct reader *reader = search->reader;
	size_t size = reader->cursor.end - reader->cursor.at;
	char *text = malloc(size);
	json_error_t problem;

	if (!text) {
		reader_no_memory(reader);
		return;
	}
	for (size_t i = 0; i < size; i++)
		text[i] = reader->cursor.at[i] ? reader->cursor.at[i] : '\n';

	json_t *document = json_loadb(text, size, JSON_REJECT_DUPLICATES, &problem);

	free(text);
	if (document) {
		visit(search, document, NULL);
		if (choose(search))
			visit(search, document, NULL);
	} else {
		long line = reader->cursor.place.line + (long)problem.line - 1;

		while (reader->cursor.place.line < line && reader_next_line(reader))
			continue;
		fail_json(reader, &problem);
	}
	json_decref(document);
}

void list_read_json(struct reader *reader, uint32_t set, struct word column)
{
	struct search search = {reader, set, .choice = column};
	struct cursor start = reader->cursor;
	json_t *first = json_loads(start.at, 0, NULL);
	bool by_lines = first && list_next_line(reader);
	unsigned errors = reader->error_count;

	json_decref(first);
	reader->cursor = start;
	if (!by_lines) {
		read_document(&search);
		return;
	}
	visit_lines(&search);
	if (reader->error_count == errors && choose(&search))
		visit_lines(&search);
}
