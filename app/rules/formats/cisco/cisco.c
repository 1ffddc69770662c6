/*
 * Cisco IOS access lists, from a router's configuration or from "show access-lists". One pass finds
 * the lists. Then the entries of the chosen one are read, in the order of their sequence numbers.
 */
#include "rules/formats/cisco/cisco.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

static int compare_lines(const void *a, const void *b)
{
	const struct line *x = a, *y = b;

	if (x->sequence != y->sequence)
		return x->sequence < y->sequence ? -1 : 1;
	return x->cursor.place.line < y->cursor.place.line ? -1 : 1;
}

/* IOS lets neighbour solicitations and advertisements through before its final deny. */
static bool permit_neighbour_discovery(struct reader *reader, struct place place)
{
	rule_begin(reader, 0);
	reader->rule.place = place;
	reader->rule.verb = VERB_FORWARD;
	reader->rule.families = FAMILY_BIT(FAMILY_IPV6);
	return rule_add_term(reader, FIELD_PROTO, false) &&
	       rule_add_numbers(reader, IPPROTO_ICMPV6, IPPROTO_ICMPV6) &&
	       rule_add_term(reader, FIELD_ICMP, false) &&
	       rule_add_numbers(reader, 135 << 8, 136 << 8 | UINT8_MAX) && rule_end(reader);
}

static bool read_list(struct reader *reader, struct list *list)
{
	struct line *lines = list->lines.items;
	bool ok = true;

	qsort(lines, list->lines.count, sizeof *lines, compare_lines);
	for (size_t i = 0; i < list->lines.count; i++) {
		reader->cursor = lines[i].cursor;
		if (i && lines[i].sequence == lines[i - 1].sequence)
			ok = reader_fail(reader, NULL, NULL, "line %u has the same sequence number",
					 lines[i - 1].cursor.place.line);
		else
			ok &= cisco_read_entry(reader, list->kind);
	}
	reader->policy->default_place = list->place;
	return ok && (list->kind != LIST_IPV6 || permit_neighbour_discovery(reader, list->place));
}

/* Fails with the names of the lists as the hint. */
static bool fail_to_choose(struct configuration *config, const char *problem, struct word name)
{
	struct reader *reader = config->reader;
	char *hint = NULL;
	size_t size, count = 0;
	FILE *out = open_memstream(&hint, &size);

	if (!out)
		return reader_no_memory(reader);
	for (size_t i = 0; i < config->lists.count; i++) {
		const struct list *list = &config->lists.items[i];

		if (!list->lines.count)
			continue;
		if (!count++)
			reader->cursor.place = list->place;
		fprintf(out, "%s%.*s", count == 1 ? "pick one with --acl: " : ", ",
			WORD(list->name));
	}
	if (fclose(out))
		reader_no_memory(reader);
	else
		reader_fail(reader, NULL, count ? hint : NULL, "%s%.*s", problem, WORD(name));
	free(hint);
	return false;
}

static bool same_name(struct word a, struct word b)
{
	return a.length == b.length && !memcmp(a.text, b.text, a.length);
}

/* Chooses the lists of that name, or every list if the name is NULL. */
static bool choose(struct configuration *config, struct word name,
		   struct list *chosen[FAMILY_COUNT])
{
	bool found = false;

	for (size_t i = 0; i < config->lists.count; i++) {
		struct list *list = &config->lists.items[i],
			    **slot = &chosen[list_family(list->kind)];

		if (!list->lines.count || (name.text && !same_name(name, list->name)))
			continue;
		if (name.text && *slot)
			return fail_to_choose(config,
					      "--acl names a second list of one family: ", name);
		if (!name.text && found)
			return fail_to_choose(config, "the file has several access lists",
					      (struct word){.text = ""});
		*slot = list;
		found = true;
	}
	if (!found && !name.text)
		return reader_fail(config->reader, NULL, NULL, "no IP access list has any entries");
	return found || fail_to_choose(config, "no access list with entries is named ", name);
}

static bool read_chosen(struct configuration *config)
{
	const char *wanted = config->reader->options->acl;
	struct word names = {wanted, wanted ? strlen(wanted) : 0, false}, name = {0};
	struct list *chosen[FAMILY_COUNT] = {0};
	bool ok = true;

	for (bool more = true; more;) {
		more = wanted && word_split(&names, ',', &name);
		if (!choose(config, name, chosen))
			return false;
	}
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		ok &= !chosen[family] || read_list(config->reader, chosen[family]);
	return ok;
}

static bool read_configuration(struct reader *reader)
{
	struct configuration config = {.reader = reader};
	bool ok = true;

	while (reader_next_line(reader))
		ok &= cisco_note_line(&config);
	ok = ok && read_chosen(&config);
	for (size_t i = 0; i < config.lists.count; i++)
		free(config.lists.items[i].lines.items);
	free(config.lists.items);
	intern_free(&config.keys);
	return ok;
}

const struct format cisco_format = {"cisco", cisco_detect, read_configuration};
