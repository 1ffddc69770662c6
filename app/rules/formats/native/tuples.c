/* The elements of a set of tuples: a value for each column, with " . " between them. */
#include "rules/formats/native/native.h"
#include "rules/formats/tuple_sets.h"
#include "rules/formats/values.h"

static bool read_cell(struct reader *reader, enum field field, struct range *range)
{
	enum text_form form = field_rows[field].form;
	struct word word, rest, first;
	struct range last;
	uint32_t string;

	if (!native_expect(reader, &word, "a value"))
		return false;
	if (form == FORM_ADDRESS)
		return read_addresses(reader, word, range);
	if (form == FORM_INTERFACE) {
		bool ok = reader_string(reader, word, &string);

		*range = (struct range){string, string, RANGE_PORT_NAME};
		return ok;
	}
	rest = word;
	if (form == FORM_MAC ? word.length != 35
			     : digit_value(*word.text) > 9 || !word_split(&rest, '-', &first))
		return read_field_value(reader, field, word, range);
	if (form == FORM_MAC) {
		first = (struct word){word.text, 17, false};
		rest = (struct word){word.text + 18, 17, false};
	}
	if (!read_field_value(reader, field, first, range) ||
	    !read_field_value(reader, field, rest, &last))
		return false;
	range->high = last.high;
	return range->low <= range->high ||
	       reader_fail(reader, word.text, "put the lower number first",
			   "the range ends before it starts");
}

bool native_read_tuple(struct reader *reader, const struct tuples *tuples, struct range *values)
{
	for (unsigned i = 0; i < tuples->width; i++) {
		if (i && !native_accept(reader, ".") && !native_accept(reader, ","))
			return reader_fail(reader, skip_blanks(reader->cursor.at),
					   "an element looks like 192.0.2.1 . 443",
					   "an element of this set has %u values", tuples->width);
		if (!read_cell(reader, tuples->fields[i], &values[i]))
			return false;
	}
	return true;
}

bool native_read_tuple_set(struct reader *reader, uint32_t set)
{
	struct place opening = reader->cursor.place;
	struct range values[MAX_SELECTED];
	struct selector columns;
	struct word word;

	if (!native_expect(reader, &word, "a field") ||
	    !native_read_selector(reader, word, &columns))
		return false;
	if (columns.count == 1 && *columns.fields <= FIELD_DST)
		return reader_fail(reader, word.text, "write set NAME { ADDRESS, ... }",
				   "a set of addresses alone takes no 'of'");
	for (unsigned i = 0; i < columns.count; i++)
		if (field_rows[columns.fields[i]].form == FORM_BITS ||
		    field_rows[columns.fields[i]].form >= FORM_ICMP)
			return reader_fail(reader, word.text, NULL, "a set cannot hold '%s'",
					   field_rows[columns.fields[i]].keyword);
	if (!reader_define_tuples(reader, set, columns.fields, columns.count))
		return false;
	if (!native_accept(reader, "{"))
		return reader_fail(reader, skip_blanks(reader->cursor.at), NULL, "expected '{'");
	do {
		for (const char *at;
		     !reader->stopped && *(at = skip_blanks(reader->cursor.at)) && *at != '#';) {
			if (native_accept(reader, "}"))
				return true;
			if (native_accept(reader, ","))
				continue;
			if (native_read_tuple(reader, reader->policy->sets.items[set].tuples,
					      values))
				reader_add_tuple(reader, set, values);
			else
				reader->cursor.at = strchrnul(at, '}');
		}
	} while (reader_next_line(reader));
	reader->cursor.place = opening;
	return reader_fail(reader, NULL, "end the entries with '}'", "this set is never closed");
}
