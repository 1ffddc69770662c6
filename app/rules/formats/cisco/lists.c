/*
 * Notes where the entries of each list stand. Other commands are none of Weir's business, but a
 * line that looks like a damaged entry is an error.
 */
#include "base/suggest.h"
#include "rules/formats/cisco/cisco.h"

enum {
	SEQUENCE_STEP = 10
};

bool cisco_accept_phrase(struct reader *reader, const char *phrase)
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

struct heading {
	const char *phrase;
	enum list_kind kind;
	enum family family;
};

static const struct heading *accept_heading(struct reader *reader)
{
	static const struct heading headings[] = {
		{"ip access-list standard", LIST_STANDARD, FAMILY_IPV4},
		{"Standard IP access list", LIST_STANDARD, FAMILY_IPV4},
		{"ip access-list extended", LIST_EXTENDED, FAMILY_IPV4},
		{"Extended IP access list", LIST_EXTENDED, FAMILY_IPV4},
		{"ip access-list", LIST_EXTENDED, FAMILY_IPV4},
		{"IP access list", LIST_EXTENDED, FAMILY_IPV4},
		{"IPv4 access list", LIST_EXTENDED, FAMILY_IPV4},
		{"ipv4 access-list", LIST_MIXED, FAMILY_IPV4},
		{"ipv6 access-list standard", LIST_STANDARD, FAMILY_IPV6},
		{"Standard IPv6 access list", LIST_STANDARD, FAMILY_IPV6},
		{"ipv6 access-list extended", LIST_MIXED, FAMILY_IPV6},
		{"ipv6 access-list", LIST_MIXED, FAMILY_IPV6},
		{"IPv6 access list", LIST_MIXED, FAMILY_IPV6},
	};
	struct cursor start = reader->cursor;

	for (size_t i = 0; i < sizeof headings / sizeof *headings; i++) {
		if (cisco_accept_phrase(reader, headings[i].phrase) && *reader->cursor.at)
			return &headings[i];
		reader->cursor = start;
	}
	return NULL;
}

bool cisco_detect(struct reader *reader)
{
	while (reader_next_line(reader))
		if (strchr("aAiIsSeE", reader->cursor.at[0]) &&
		    (reader_accept(reader, "access-list") || accept_heading(reader) ||
		     cisco_accept_phrase(reader, "ip access-list")))
			return true;
	return false;
}

static bool open_list(struct configuration *config, struct word name, enum list_kind kind,
		      enum family family, bool erase)
{
	struct reader *reader = config->reader;
	char key[256];
	int size = snprintf(key, sizeof key, "%d%.*s", family, (int)name.length, name.text);

	if (size >= (int)sizeof key)
		return reader_fail(reader, name.text, NULL, "this name is too long");

	uint32_t index = intern_add(&config->list_keys, key, size);

	if (index == INTERN_NONE || (index >= config->lists.count &&
				     !vector_push(&config->lists, (struct list){.name = name})))
		return reader_no_memory(reader);

	struct list *list = config->open = &config->lists.items[index];

	config->heading = reader->cursor.place.text;
	if (erase)
		*list = (struct list){name, .lines = {list->lines.items, 0, list->lines.capacity}};
	if (!list->lines.count) {
		list->kind = kind;
		list->family = family;
		list->place = reader->cursor.place;
	}
	return list->kind == kind ||
	       reader_fail(reader, name.text, NULL, "line %u has this list as %s", list->place.line,
			   list->kind == LIST_STANDARD ? "standard" : "extended");
}

bool cisco_accept_sequence(struct reader *reader, uint64_t *sequence)
{
	bool named = reader_accept(reader, "sequence");
	const char *next = reader->cursor.at + strspn(reader->cursor.at, " \t");
	struct word word;

	if (!named && !isdigit((unsigned char)*next))
		return true;
	return reader_expect_word(reader, &word, "a sequence number") &&
	       read_number(reader, word, "sequence number", UINT32_MAX, sequence);
}

/* Takes the first word of a line in a list that no verdict depends on. */
static bool accept_setting(struct reader *reader)
{
	return reader_accept(reader, "remark") || reader_accept(reader, "description") ||
	       reader_accept(reader, "statistics") || reader_accept(reader, "counters") ||
	       reader_accept(reader, "fragment-rules") ||
	       cisco_accept_phrase(reader, "ignore routable") ||
	       cisco_accept_phrase(reader, "hardware statistics");
}

static bool note_entry(struct configuration *config)
{
	struct reader *reader = config->reader;
	struct list *list = config->open;
	struct line line = {.sequence = list->last_sequence + SEQUENCE_STEP};

	if (!cisco_accept_sequence(reader, &line.sequence))
		return false;
	if (accept_setting(reader))
		return true;
	if (reader_accept(reader, "fragments")) {
		list->fragments = reader->cursor;
		return true;
	}
	line.cursor = reader->cursor;

	const char *trailing = strcasestr(reader->cursor.at, " sequence ");

	if (trailing && list->family == FAMILY_IPV6) {
		reader->cursor.at = trailing;
		if (!cisco_accept_sequence(reader, &line.sequence))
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

	if (accept_setting(config->reader))
		return true;
	if (reader_accept(config->reader, "fragments")) {
		list->fragments = (struct cursor){0};
		return true;
	}
	if (!cisco_accept_sequence(config->reader, &sequence))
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

static bool remove_asa_entry(struct configuration *config)
{
	struct list *list = config->open;
	const char *text = skip_blanks(config->reader->cursor.at);

	for (size_t i = 0; i < list->lines.count; i++) {
		struct line *line = &list->lines.items[i];

		if (!strcmp(skip_blanks(line->cursor.at), text)) {
			list->remarks -= reader_accept(config->reader, "remark");
			memmove(line, line + 1, (--list->lines.count - i) * sizeof *line);
			return true;
		}
	}
	return reader_fail(config->reader, NULL, "use the output of show running-config",
			   "the list has no such entry to remove");
}

/*
 * "line N" puts an entry in that place. The output of "show access-list" follows an entry that
 * names groups with what it comes to, indented and under the same number.
 */
static bool note_asa_entry(struct configuration *config, struct word name, enum family family,
			   bool erase)
{
	struct reader *reader = config->reader;
	uint64_t number = 0;

	if (reader_accept(reader, "line") && !cisco_accept_sequence(reader, &number))
		return false;
	if (reader_accept(reader, "webtype") || reader_accept(reader, "ethertype"))
		return true;

	struct line line = {number, reader->cursor};

	if (!open_list(config, name, LIST_ASA, family, erase && !*line.cursor.at))
		return false;
	if (erase)
		return !*line.cursor.at || remove_asa_entry(config);

	struct list *list = config->open;
	size_t count = list->lines.count;
	struct line *last = count ? &list->lines.items[count - 1] : NULL;

	if (number && last && last->sequence == number && number != list->last_shown &&
	    indentation(line.cursor.place.text) > indentation(last->cursor.place.text)) {
		count = --list->lines.count;
		list->last_shown = number;
	}

	size_t at = number && number <= count && !list->last_shown ? number - 1 : count;

	if (!vector_push(&list->lines, line))
		return reader_no_memory(reader);
	memmove(list->lines.items + at + 1, list->lines.items + at, (count - at) * sizeof line);
	list->lines.items[at] = line;
	list->remarks += reader_accept(reader, "remark");
	return true;
}

static bool next_is_one_of(struct reader *reader, const char *const *keywords)
{
	struct cursor start = reader->cursor;

	for (; *keywords; keywords++)
		if (reader_accept(reader, *keywords))
			break;
	reader->cursor = start;
	return *keywords;
}

/* A numbered list of IOS, or any list of the ASA. */
static bool note_access_list(struct configuration *config, bool erase)
{
	static const char *const settings[] = {"compiled",	"rate-limit", "dynamic-extended",
					       "hardware",	"cached",     "alert-interval",
					       "deny-flow-max", "mode",	      NULL};
	static const char *const asa_words[] = {"extended", "standard",	 "advanced", "line",
						"webtype",  "ethertype", NULL};
	static const char *const verbs[] = {"permit", "deny", "remark", NULL};
	struct reader *reader = config->reader;
	struct word name;
	uint64_t number;

	if (!reader_expect_word(reader, &name, "the number of a list"))
		return false;

	bool asa = next_is_one_of(reader, asa_words);

	for (size_t i = 0; settings[i]; i++)
		if (word_is(name, settings[i]) && (i < 4 || !next_is_one_of(reader, verbs)) && !asa)
			return true;
	/* "access-list NAME; 3 elements" heads the output of show. */
	if (name.length && name.text[name.length - 1] == ';')
		return true;
	if (asa || config->is_asa || !is_number(name))
		return note_asa_entry(config, name, FAMILY_IPV4, erase);
	if (!read_number(reader, name, "list number", 2799, &number))
		return false;
	/* The numbers between are for protocols other than IP. */
	if ((number >= 200 && number < 1300) || number >= 2700)
		return true;

	bool standard = number < 100 || (number >= 1300 && number < 2000);

	return open_list(config, name, standard ? LIST_STANDARD : LIST_EXTENDED, FAMILY_IPV4,
			 erase) &&
	       (erase || note_entry(config));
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
static bool continues_list(struct reader *reader, const char *heading)
{
	static const char *const keywords[] = {"remark",    "sequence",	   "evaluate",
					       "dynamic",   "statistics",  "counters",
					       "fragments", "description", NULL};
	struct cursor start = reader->cursor;
	struct word word = {"", 0, false};

	reader_next_word(reader, &word);
	reader->cursor = start;
	if (indentation(start.place.text) > indentation(heading))
		return !word_is(word, "exit") && !word_is(word, "commit");
	return isdigit((unsigned char)word.text[0]) || resembles(word, "permit") ||
	       resembles(word, "deny") || next_is_one_of(reader, keywords);
}

/* The ASA's "name ADDRESS NAME". */
static bool note_alias(struct configuration *config)
{
	struct word address, name;

	if (!reader_next_word(config->reader, &address) ||
	    !reader_next_word(config->reader, &name) ||
	    strcspn(address.text, ".:") >= address.length)
		return true;
	if (!vector_reserve(&config->aliases, 1))
		return reader_no_memory(config->reader);

	uint32_t index = intern_add(&config->alias_keys, name.text, name.length);

	if (index == INTERN_NONE)
		return reader_no_memory(config->reader);
	config->aliases.count += index == config->aliases.count;
	config->aliases.items[index] = address;
	return true;
}

static void note_platform(struct configuration *config)
{
	struct reader *reader = config->reader;

	if (cisco_accept_phrase(reader, "ASA Version") ||
	    cisco_accept_phrase(reader, "PIX Version") ||
	    cisco_accept_phrase(reader, "FWSM Version")) {
		const char *version = skip_blanks(reader->cursor.at);

		config->is_asa = true;
		config->is_old_asa = version[0] && version[0] < '9' && version[1] == '.';
	}
	config->is_asa |= reader_accept(reader, "nameif");
}

/* Whether the command heads lines with "permit" and "deny" that are not about IP packets. */
static bool heads_other_list(const char *line)
{
	static const char *const marks[] = {"prefix-list",	  "community-list", "as-path",
					    "mac access",	  "arp access",	    "role-based",
					    "ethernet-services",  "ipx ",	    "mpls access",
					    "es access",	  "vlan access",    "Reflexive IP",
					    "MAC address access", "Bridge address", NULL};

	for (size_t i = 0; marks[i]; i++)
		if (strcasestr(line, marks[i]))
			return true;
	return !strncasecmp(line, "role ", 5);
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
	if (reader_accept(reader, "resequence") ||
	    cisco_accept_phrase(reader, "clear configure access-list"))
		return !config->lists.count ||
		       reader_fail(reader, line, "use the output of show running-config",
				   "cannot renumber or clear a list");
	if (reader_accept(reader, "name"))
		return note_alias(config);
	/* The indented settings of another list do not end it. */
	if (!config->foreign || !indentation(reader->cursor.place.text))
		config->foreign = heads_other_list(line);
	note_platform(config);
	if (reader_accept(reader, "banner")) {
		if (!config->is_asa)
			cisco_skip_banner(reader);
	} else if (reader_next_word(reader, &word) && resembles(word, "access-list") &&
		   at_entry(reader))
		return reader_fail(reader, line, "did you mean access-list?",
				   "unknown command '%.*s'", WORD(word));
	return true;
}

/* An entry may follow the name on the same line. */
static bool note_heading(struct configuration *config, const struct heading *heading, bool erase)
{
	static const char *const settings[] = {"role-based", "log-update", "logging",
					       "helper",     "maximum",	   NULL};
	struct reader *reader = config->reader;
	struct word name;

	if (reader_accept(reader, "resequence"))
		return reader_fail(reader, NULL, "use the output of show running-config",
				   "cannot renumber a list");

	bool is_setting = next_is_one_of(reader, settings);

	reader_next_word(reader, &name);

	const char *rest = skip_blanks(reader->cursor.at);

	config->foreign = is_setting && *rest && !at_entry(reader);
	if (config->foreign || (name.length && name.text[name.length - 1] == ';'))
		return true;
	if (config->is_asa) {
		bool ok = note_asa_entry(config, name, heading->family, erase);

		config->open = NULL;
		return ok;
	}
	/* What "show" says of a list stands in brackets. */
	if (!*rest || strchr("([!", *rest))
		return open_list(config, name, heading->kind, heading->family, erase);
	return open_list(config, name, heading->kind, heading->family, false) &&
	       (erase ? remove_entry(config) : note_entry(config));
}

bool cisco_note_line(struct configuration *config)
{
	struct reader *reader = config->reader;
	const struct heading *heading;

	if (strchr("!#", reader->cursor.at[0]))
		return true;

	bool erase = reader_accept(reader, "no");

	if (config->open && continues_list(reader, config->heading))
		return erase ? remove_entry(config) : note_entry(config);
	if (config->open_group && cisco_continues_group(config))
		return cisco_note_member(config, erase);
	config->open = NULL;
	config->open_group = NULL;
	if (reader_accept(reader, "access-list")) {
		bool ok = note_access_list(config, erase);

		config->open = NULL;
		config->foreign = false;
		return ok;
	}
	if (reader_accept(reader, "object-group") || reader_accept(reader, "object"))
		return cisco_note_group(config, erase);
	heading = accept_heading(reader);
	return heading ? note_heading(config, heading, erase) : note_other_command(config);
}
