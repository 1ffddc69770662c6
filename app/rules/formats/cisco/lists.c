/*
 * Notes where the entries of each list stand. Other commands are none of Weir's business, but a
 * line that looks like a damaged entry is an error.
 */
#include <ctype.h>
#include <string.h>

#include "base/suggest.h"
#include "rules/formats/cisco/cisco.h"

enum {
	SEQUENCE_STEP = 10
};

/* Takes the words of the phrase, all or none. */
static bool accept_phrase(struct reader *reader, const char *phrase)
{
	struct cursor start = reader->cursor;
	struct word rest = {phrase, strlen(phrase), false}, wanted, word;

	for (bool more = true; more;) {
		more = word_split(&rest, ' ', &wanted);
		if (!reader_next_word(reader, &word) || word.length != wanted.length ||
		    strncasecmp(word.text, wanted.text, word.length) != 0) {
			reader->cursor = start;
			return false;
		}
	}
	return true;
}

static bool accept_heading(struct reader *reader, enum list_kind *kind)
{
	static const struct {
		const char *phrase;
		enum list_kind kind;
	} headings[] = {
		{"ip access-list standard", LIST_STANDARD},
		{"Standard IP access list", LIST_STANDARD},
		{"ip access-list extended", LIST_EXTENDED},
		{"Extended IP access list", LIST_EXTENDED},
		{"ipv6 access-list", LIST_IPV6},
		{"IPv6 access list", LIST_IPV6},
	};

	for (size_t i = 0; i < sizeof headings / sizeof *headings; i++) {
		*kind = headings[i].kind;
		if (accept_phrase(reader, headings[i].phrase))
			return true;
	}
	return false;
}

bool cisco_detect(struct reader *reader)
{
	enum list_kind kind;

	while (reader_next_line(reader))
		if (strchr("aAiIsSeE", reader->cursor.at[0]) &&
		    (reader_accept(reader, "access-list") || accept_heading(reader, &kind) ||
		     accept_phrase(reader, "ip access-list")))
			return true;
	return false;
}

static bool open_list(struct configuration *config, struct word name, enum list_kind kind,
		      bool erase)
{
	struct reader *reader = config->reader;
	char key[256];
	int size =
		snprintf(key, sizeof key, "%d%.*s", list_family(kind), (int)name.length, name.text);

	if (size >= (int)sizeof key)
		return reader_fail(reader, name.text, NULL, "this name is too long");

	uint32_t index = intern_add(&config->keys, key, size);

	if (index == INTERN_NONE || (index >= config->lists.count &&
				     !vector_push(&config->lists, (struct list){.name = name})))
		return reader_no_memory(reader);

	struct list *list = config->open = &config->lists.items[index];

	if (erase)
		list->last_sequence = list->lines.count = 0;
	if (!list->lines.count) {
		list->kind = kind;
		list->place = reader->cursor.place;
	}
	return list->kind == kind ||
	       reader_fail(reader, name.text, NULL, "line %u has this list as %s", list->place.line,
			   list->kind == LIST_STANDARD ? "standard" : "extended");
}

/* Takes "NUMBER" or "sequence NUMBER", if that is next. */
static bool accept_sequence(struct reader *reader, uint64_t *sequence)
{
	bool named = reader_accept(reader, "sequence");
	const char *next = reader->cursor.at + strspn(reader->cursor.at, " \t");
	struct word word;

	if (!named && !isdigit((unsigned char)*next))
		return true;
	return reader_expect_word(reader, &word, "a sequence number") &&
	       read_number(reader, word, "sequence number", UINT32_MAX, sequence);
}

static bool note_entry(struct configuration *config)
{
	struct reader *reader = config->reader;
	struct list *list = config->open;
	struct line line = {.sequence = list->last_sequence + SEQUENCE_STEP};

	if (!accept_sequence(reader, &line.sequence))
		return false;
	if (reader_accept(reader, "remark") || reader_accept(reader, "description"))
		return true;
	line.cursor = reader->cursor;

	const char *trailing = strcasestr(reader->cursor.at, " sequence ");

	if (trailing && list->kind == LIST_IPV6) {
		reader->cursor.at = trailing;
		if (!accept_sequence(reader, &line.sequence))
			return false;
	}
	if (line.sequence > list->last_sequence)
		list->last_sequence = line.sequence;
	return vector_push(&list->lines, line) || reader_no_memory(reader);
}

static bool remove_entry(struct configuration *config)
{
	struct list *list = config->open;
	uint64_t sequence = UINT64_MAX;
	size_t kept = 0;

	if (!accept_sequence(config->reader, &sequence))
		return false;
	if (sequence == UINT64_MAX)
		return reader_fail(config->reader, NULL, "remove it by its sequence number",
				   "cannot remove an entry by its text");
	list->last_sequence = 0;
	for (size_t i = 0; i < list->lines.count; i++) {
		struct line line = list->lines.items[i];

		if (line.sequence == sequence)
			continue;
		list->lines.items[kept++] = line;
		if (line.sequence > list->last_sequence)
			list->last_sequence = line.sequence;
	}
	list->lines.count = kept;
	return true;
}

static bool note_numbered(struct configuration *config, bool erase)
{
	struct reader *reader = config->reader;
	struct word name;
	uint64_t number;

	if (reader_accept(reader, "compiled") || reader_accept(reader, "rate-limit") ||
	    reader_accept(reader, "dynamic-extended") || reader_accept(reader, "hardware"))
		return true;
	if (!reader_expect_word(reader, &name, "the number of a list"))
		return false;
	if (!isdigit((unsigned char)name.text[0]))
		return reader_fail(reader, name.text,
				   "ASA and PIX lists, which have netmasks, are not supported",
				   "in IOS, access-list takes a number");
	if (!read_number(reader, name, "list number", 2799, &number))
		return false;
	/* The numbers between are for protocols other than IP. */
	if ((number >= 200 && number < 1300) || number >= 2700)
		return true;

	bool standard = number < 100 || (number >= 1300 && number < 2000);
	bool ok = open_list(config, name, standard ? LIST_STANDARD : LIST_EXTENDED, erase) &&
		  (erase || note_entry(config));

	config->open = NULL;
	return ok;
}

/* A banner is free text, up to the next use of its first character. */
static void skip_banner(struct reader *reader)
{
	struct word word;

	if (!reader_next_word(reader, &word))
		return;

	const char *text = reader->cursor.at + strspn(reader->cursor.at, " \t");
	char delimiter[3] = {0};

	strncpy(delimiter, text, strncmp(text, "^C", 2) ? 1 : 2);
	text += strlen(delimiter);
	while (!strstr(text, delimiter) && reader_next_line(reader))
		text = reader->cursor.at;
}

static bool resembles(struct word word, const char *keyword)
{
	char text[32];
	struct suggestion suggestion = {.word = text};

	snprintf(text, sizeof text, "%.*s", WORD(word));
	suggestion_offer(&suggestion, keyword);
	return word_is(word, keyword) || suggestion.best;
}

/* Whether the rest of the line is an entry, with or without its sequence number. */
static bool at_entry(struct reader *reader)
{
	struct cursor start = reader->cursor;
	struct word word = {"", 0, false};

	reader_accept(reader, "sequence");
	if (reader_next_word(reader, &word) && isdigit((unsigned char)word.text[0]))
		reader_next_word(reader, &word);
	reader->cursor = start;
	return word_is(word, "permit") || word_is(word, "deny");
}

/* Pasted lists often lack their indentation, so the first word counts too. */
static bool continues_list(struct reader *reader, const struct list *list)
{
	struct cursor start = reader->cursor;
	struct word word = {"", 0, false};

	reader_next_word(reader, &word);
	reader->cursor = start;
	if (strspn(start.place.text, " \t") > strspn(list->place.text, " \t"))
		return !word_is(word, "exit");
	return isdigit((unsigned char)word.text[0]) || resembles(word, "permit") ||
	       resembles(word, "deny") || word_is(word, "remark") || word_is(word, "sequence") ||
	       word_is(word, "evaluate") || word_is(word, "dynamic");
}

static bool note_other_command(struct configuration *config)
{
	struct reader *reader = config->reader;
	const char *line = reader->cursor.at;
	struct word word;

	if (at_entry(reader))
		return config->foreign ||
		       reader_fail(reader, line, "a list starts with ip access-list extended NAME",
				   "this entry belongs to no access list");
	if (reader_accept(reader, "remark"))
		return true;
	if (accept_phrase(reader, "ip access-list resequence"))
		return reader_fail(reader, line, "use the output of show running-config",
				   "cannot renumber a list");
	config->foreign = (strcasestr(line, "access-list") || strcasestr(line, "access list")) &&
			  (strncasecmp(line, "ip ", 3) != 0 || strcasestr(line, "role-based"));
	if (reader_accept(reader, "banner"))
		skip_banner(reader);
	else if (reader_next_word(reader, &word) && resembles(word, "access-list") &&
		 at_entry(reader))
		return reader_fail(reader, line, "did you mean access-list?",
				   "unknown command '%.*s'", WORD(word));
	return true;
}

bool cisco_note_line(struct configuration *config)
{
	struct reader *reader = config->reader;
	enum list_kind kind;
	struct word name;

	if (strchr("!#", reader->cursor.at[0]))
		return true;

	bool erase = reader_accept(reader, "no");

	if (config->open && continues_list(reader, config->open))
		return erase ? remove_entry(config) : note_entry(config);
	config->open = NULL;
	if (reader_accept(reader, "access-list"))
		return note_numbered(config, erase);
	if (!accept_heading(reader, &kind))
		return note_other_command(config);
	config->foreign =
		reader_accept(reader, "role-based") || reader_accept(reader, "log-update");
	return config->foreign || (reader_expect_word(reader, &name, "the name of a list") &&
				   open_list(config, name, kind, erase));
}
