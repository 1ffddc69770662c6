/*
 * The access lists of Cisco IOS, IOS XR, NX-OS and the ASA, and of Arista EOS, from a configuration
 * or from "show access-lists". One pass finds the lists and groups. Then the entries of the chosen
 * list are read, in the order of their sequence numbers.
 */
#include "rules/formats/cisco/cisco.h"

#include <stdlib.h>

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

static bool read_fragments_line(struct reader *reader, const struct list *list)
{
	reader->cursor = list->fragments;

	bool denies = reader_accept(reader, "deny-all");

	if (!denies && !reader_accept(reader, "permit-all"))
		return reader_fail(reader, NULL, NULL, "expected deny-all or permit-all");
	rule_begin(reader, 0);
	reader->rule.verb = denies ? VERB_DROP : VERB_FORWARD;
	reader->rule.families = FAMILY_BIT(list->family);
	return add_one(reader, FIELD_FRAGMENT, 1, 1) && rule_end(reader);
}

static bool read_list(struct configuration *config, struct list *list, unsigned families)
{
	struct reader *reader = config->reader;
	struct line *lines = list->lines.items;
	bool asa = list->kind == LIST_ASA;
	bool ok = !list->fragments.place.line || read_fragments_line(reader, list);

	if (!asa)
		qsort(lines, list->lines.count, sizeof *lines, compare_lines);
	for (size_t i = 0; i < list->lines.count; i++) {
		reader->cursor = lines[i].cursor;
		if (i && !asa && lines[i].sequence == lines[i - 1].sequence)
			ok = reader_fail(reader, NULL, NULL, "line %u has the same sequence number",
					 lines[i - 1].cursor.place.line);
		else
			ok &= cisco_read_entry(config, list->kind, families);
	}
	reader->policy->default_place = list->place;
	if (asa)
		policy_warn(reader->policy, WARNING_GENERAL, list->place,
			    "an ASA lets replies pass, and this list alone does not; convert it, "
			    "and put 'forward state established,related' first");
	return ok && (asa || list->family != FAMILY_IPV6 ||
		      permit_neighbour_discovery(reader, list->place));
}

static bool has_entries(const struct list *list)
{
	return list->lines.count > list->remarks;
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

		if (!has_entries(list))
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
		struct list *list = &config->lists.items[i], **slot = &chosen[list->family];

		if (!has_entries(list) || (name.text && !same_name(name, list->name)))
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
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		struct list *list = chosen[family];
		bool both = list && list->kind == LIST_ASA && !config->is_old_asa &&
			    !chosen[FAMILY_IPV6];

		ok &= !list || read_list(config, list, both ? BOTH_FAMILIES : FAMILY_BIT(family));
	}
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
	for (size_t i = 0; i < config.groups.count; i++)
		cisco_free_group(&config.groups.items[i]);
	free(config.groups.items);
	free(config.aliases.items);
	intern_free(&config.list_keys);
	intern_free(&config.group_keys);
	intern_free(&config.alias_keys);
	return ok;
}

const struct format cisco_format = {"cisco", cisco_detect, read_configuration};
