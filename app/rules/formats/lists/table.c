/*
 * A list with one entry on each line, alone or among other columns. One pass finds the columns that
 * hold addresses, and a second reads them. Where the choice is not plain, it is the user's.
 */
#include <ctype.h>

#include "rules/formats/lists/lists.h"

#define COLUMN_HINT                                                                                \
	"after the file's name, write 'column NAME' or 'column NUMBER', 'column 1-2' for a first " \
	"and a last address, or 'column 1/2' for an address and its length or netmask"

enum {
	MAX_TITLE_LINES = 5
};

struct table {
	struct reader *reader;
	/* ':' is for the lines NAME:FIRST-LAST of peer-to-peer lists. */
	char delimiter;
	struct row header;
	/* With a `joint` of '-' or '/', the second column ends the range or gives its length. */
	size_t column, second;
	char joint;
};

static void split(const struct table *table, struct row *row)
{
	const char *line = table->reader->cursor.at, *colon;

	if (table->delimiter == ':')
		list_split((colon = strrchr(line, ':')) ? colon + 1 : line, ' ', row);
	else
		list_split(table->delimiter == '\t' ? table->reader->cursor.place.text : line,
			   table->delimiter, row);
}

static uint64_t address_columns(const struct row *row)
{
	uint64_t columns = 0;

	for (size_t i = 0; i < row->count; i++)
		columns |= (uint64_t)looks_like_address(row->cells[i]) << i;
	return columns;
}

/* Whether a cell holds an address and more, so that the delimiter is another. */
static bool runs_on(const struct row *row)
{
	struct row parts;

	for (size_t i = 0; i < row->count; i++) {
		struct word cell = row->cells[i];

		if (!looks_like_address(cell) || !memchr(cell.text, ' ', cell.length))
			continue;
		list_split(cell.text, ' ', &parts);
		if (parts.cells[0].length < cell.length)
			return true;
	}
	return false;
}

/* Without a header, a semicolon after an entry starts a comment. */
static bool find_delimiter(struct table *table, bool has_header)
{
	struct row row;

	for (const char *delimiter = ",\t|; :"; *delimiter; delimiter++) {
		table->delimiter = *delimiter;
		split(table, &row);

		uint64_t columns = address_columns(&row);

		if (*delimiter == ':' && (!columns || !strchr(row.cells[0].text, '-')))
			break;
		if (columns && !runs_on(&row) && (row.count > 1 || strchr(" :", *delimiter)) &&
		    !(*delimiter == ';' && !has_header && columns & 1))
			return true;
	}
	return false;
}

/* A damaged entry or a host name must not pass for a header. */
static bool could_be_heading(const char *line)
{
	size_t first = strcspn(line, " \t,|;");

	return !isdigit((unsigned char)line[*line == '"']) && *line != '<' &&
	       strcspn(line, ".:") + 1 >= first;
}

/* Moves to the first line with an address. */
static bool read_headings(struct table *table, const char *comment)
{
	struct reader *reader = table->reader;
	struct cursor first = reader->cursor;
	const char *header = NULL;
	struct row row;

	for (int lines = 0; !find_delimiter(table, header && strchr(header, ';')); lines++) {
		const char *line = reader->cursor.at;
		struct range range;

		if (line[strspn(line, ",|\t\" ")]) {
			if (header)
				policy_warn(reader->policy, WARNING_GENERAL, first.place,
					    "the lines above the header are taken for a title");
			header = line;
		}
		if (lines == MAX_TITLE_LINES || !could_be_heading(line) ||
		    !list_next_line(reader)) {
			/* A feed with nothing to report is its header alone. */
			if (!lines && could_be_heading(line) && strpbrk(line, ",\t") &&
			    !strstr(line, ", ")) {
				policy_warn(reader->policy, WARNING_GENERAL, first.place,
					    "the file has no entries");
				return false;
			}
			if (could_be_heading(line))
				reader->cursor = first;
			list_split(reader->cursor.at, ' ', &row);
			if (!row.count || list_read_cell(reader, row.cells[0], &range))
				reader_fail(reader, NULL, NULL, "this line holds no address");
			return false;
		}
	}
	split(table, &row);
	if (header || comment)
		list_split(header ? header : skip_blanks(comment + 1), table->delimiter,
			   &table->header);
	if (!header && table->header.count != row.count)
		table->header.count = 0;
	return true;
}

static bool find_column(const struct table *table, struct word name, size_t *column)
{
	for (*column = 0; *column < table->header.count; ++*column) {
		struct word cell = table->header.cells[*column];

		if (cell.length == name.length && !strncasecmp(cell.text, name.text, name.length))
			return true;
	}
	*column = 0;
	for (size_t i = 0; i < name.length && *column <= MAX_CELLS; i++)
		*column = digit_value(name.text[i]) < 10 ? *column * 10 + digit_value(name.text[i])
							 : MAX_CELLS + 1;
	return --*column < MAX_CELLS;
}

static bool take_choice(struct table *table, struct word choice)
{
	if (find_column(table, choice, &table->column))
		return true;
	for (size_t i = 1; i < choice.length; i++) {
		struct word first = {choice.text, i, false};
		struct word second = {choice.text + i + 1, choice.length - i - 1, false};

		table->joint = choice.text[i];
		if (strchr("-/", table->joint) && find_column(table, first, &table->column) &&
		    find_column(table, second, &table->second))
			return true;
	}
	return reader_fail(table->reader, NULL, COLUMN_HINT, "the file has no column '%.*s'",
			   WORD(choice));
}

static bool read_entry(const struct table *table, const struct row *row, struct range *range)
{
	struct reader *reader = table->reader;
	size_t last = table->joint && table->second > table->column ? table->second : table->column;
	char prefix[200];

	if (last >= row->count)
		return reader_fail(reader, NULL, NULL, "this line has no column %zu", last + 1);

	struct word first = row->cells[table->column], second = row->cells[table->second];

	if (table->joint == '-')
		return read_address_range(reader, first, second, range);
	if (table->joint == '/')
		first = (struct word){
			prefix,
			snprintf(prefix, sizeof prefix, "%.*s/%.*s", WORD(first), WORD(second)),
			false};
	return list_read_cell(reader, first, range);
}

/* What a pass over all the rows shows of the first column with addresses, and the one after it. */
struct survey {
	uint64_t columns;
	/* Where a second column first holds an address. */
	struct cursor second;
	/* Whether each row so far would make a block of addresses as a range, or as a prefix. */
	bool all_blocks, all_prefixes;
};

static void survey_pair(const struct table *table, const struct row *row, struct survey *survey)
{
	struct error error = {0};
	struct policy *policy = table->reader->policy;
	size_t warnings[] = {policy->warnings.count, policy->warning_count[0],
			     policy->warning_count[1]};
	struct reader quiet = {.policy = policy, .error = &error, .stopped = true};
	struct table pair = {&quiet, .column = table->column, .second = table->column + 1,
			     .joint = '-'};
	struct range range = {0}, address = {0};

	survey->all_blocks = survey->all_blocks && read_entry(&pair, row, &range) &&
			     !(range.low & 3) && (range.high & 3) == 3 && range.high != UINT32_MAX;
	pair.joint = '/';
	survey->all_prefixes = survey->all_prefixes && read_entry(&pair, row, &range) &&
			       read_address(&quiet, row->cells[table->column], &address) &&
			       address.low == range.low;
	policy->warnings.count = warnings[0];
	policy->warning_count[0] = warnings[1];
	policy->warning_count[1] = warnings[2];
}

static struct survey survey_rows(struct table *table)
{
	struct reader *reader = table->reader;
	struct cursor start = reader->cursor;
	struct survey survey = {.all_blocks = true, .all_prefixes = true};
	struct row row;

	split(table, &row);
	table->column = __builtin_ctzll(address_columns(&row));
	survey.columns = 1ULL << table->column;
	do {
		split(table, &row);
		if (row.count > 1)
			survey.columns |= address_columns(&row);
		if (!survey.second.place.line && survey.columns & (survey.columns - 1))
			survey.second = reader->cursor;
		if (survey.all_blocks || survey.all_prefixes)
			survey_pair(table, &row, &survey);
	} while (list_next_line(reader));
	reader->cursor = start;
	return survey;
}

static bool fail_to_choose(const struct table *table, size_t other)
{
	if (other < table->header.count && table->column < table->header.count)
		return reader_fail(table->reader, NULL, COLUMN_HINT,
				   "two columns could be the address: '%.*s' and '%.*s'",
				   WORD(table->header.cells[table->column]),
				   WORD(table->header.cells[other]));
	return reader_fail(table->reader, NULL, COLUMN_HINT,
			   "two columns could be the address: %zu and %zu", table->column + 1,
			   other + 1);
}

static bool choose_columns(struct table *table)
{
	static const char *const lengths[] = {
		"mask",		 "netmask", "length", "prefix", "prefixlen",
		"prefix_length", "cidr",    "bits",   "len",	NULL};
	struct survey survey = survey_rows(table);
	uint64_t others = survey.columns & ~(1ULL << table->column);
	size_t next = table->second = table->column + 1;
	bool named = next < table->header.count;
	bool only_next = next < MAX_CELLS && others == 1ULL << next;
	struct row row;

	for (size_t i = 0; named && lengths[i]; i++)
		if (word_is(table->header.cells[next], lengths[i]) && survey.all_prefixes &&
		    (!others || only_next))
			table->joint = '/';
	if (only_next &&
	    (named ? names_range(table->header.cells[table->column], table->header.cells[next])
		   : survey.all_blocks))
		table->joint = '-';
	if (table->joint)
		return true;
	table->second = 0;
	if (others) {
		table->reader->cursor = survey.second;
		return fail_to_choose(table, __builtin_ctzll(others));
	}
	split(table, &row);
	/* No network is that much wider than /8, so a smaller number is a count. */
	return named || !survey.all_prefixes || word_is(row.cells[next], "32") ||
	       (row.cells[next].length == 1 && row.cells[next].text[0] < '8') ||
	       reader_fail(table->reader, row.cells[next].text, COLUMN_HINT,
			   "column %zu could be a count or a prefix length", next + 1);
}

/* The end of a range would be lost in what has always been a comment. */
static bool warn_of_semicolon(struct reader *reader, const struct row *row)
{
	const char *after = row->cells[0].text + row->cells[0].length;

	if (*after != ';' ||
	    !looks_like_address((struct word){after + 1, strcspn(after + 1, "; \t"), false}))
		return false;
	policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
		    "the address after ';' is in a comment; a header line would make it a column");
	return true;
}

void list_read_table(struct reader *reader, uint32_t set, struct word column, const char *comment)
{
	struct table table = {.reader = reader};
	bool warned = false;
	struct range range = {0};
	struct row row;

	if (!read_headings(&table, comment) ||
	    !(column.length ? take_choice(&table, column) : choose_columns(&table)))
		return;
	do {
		split(&table, &row);
		/* A spreadsheet writes an empty row as its delimiters. */
		if (!reader->cursor.at[strspn(reader->cursor.at, ",|\t\" ")])
			continue;
		if (!read_entry(&table, &row, &range))
			continue;
		reader_add_to_set(reader, set, range);
		warned = warned || (table.delimiter == ' ' && warn_of_semicolon(reader, &row));
	} while (list_next_line(reader));
}
