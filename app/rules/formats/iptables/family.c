/* What a glance at each line tells: the family of its table, where it leads, and what it loads. */
#include "rules/formats/iptables/dump.h"

/* The family that one option and its value give away, or FAMILY_COUNT. */
static enum family family_of_option(struct word option, struct word value)
{
	static const char *const addresses[] = {"-s",	       "--src",	      "--source",
						"-d",	       "--dst",	      "--destination",
						"--src-range", "--dst-range", NULL};

	if (word_is_one_of(option, addresses) && !word_is(value, "0/0")) {
		if (holds(value, ':'))
			return FAMILY_IPV6;
		return digit_value(value.text[0]) < 10 ? FAMILY_IPV4 : FAMILY_COUNT;
	}
	if (word_is(option, "--to-source") || word_is(option, "--to-destination"))
		return holds(value, '.') ? FAMILY_IPV4 : FAMILY_COUNT;
	if (word_is(option, "--reject-with") && starts_with(value.text, "icmp"))
		return value.text[4] == '6' ? FAMILY_IPV6 : FAMILY_IPV4;
	if (word_is(option, "--icmpv6-type"))
		return FAMILY_IPV6;
	return word_is(option, "--icmp-type") ? FAMILY_IPV4 : FAMILY_COUNT;
}

static void survey_option(struct table *table, struct word option, struct word value)
{
	static const char *const tracking[] = {
		"state", "conntrack", "connmark",   "connlimit", "connbytes", "connlabel", "helper",
		"DNAT",	 "SNAT",      "MASQUERADE", "REDIRECT",	 "NETMAP",    "SYNPROXY",  NULL};
	static const char *const translating[] = {"DNAT", "REDIRECT", "NETMAP", NULL};

	if (table->by_address == FAMILY_COUNT)
		table->by_address = family_of_option(option, value);
	if (word_is(option, "-p") && word_is(value, "icmp") && table->by_protocol == FAMILY_COUNT)
		table->by_protocol = FAMILY_IPV4;
	if (word_is(value, "ipv6-icmp") || word_is(value, "icmpv6"))
		table->by_protocol = FAMILY_IPV6;
	if (word_is(option, "-m") || word_is(option, "--match") || word_is(option, "-j") ||
	    word_is(option, "--jump")) {
		table->tracks |= word_is_one_of(value, tracking) ||
				 (word_is(value, "CT") && !strstr(value.text, "--notrack"));
		table->translates |= word_is_one_of(value, translating);
	}
}

static bool names_target(struct word option)
{
	return word_is(option, "-j") || word_is(option, "-g") ||
	       (option.length > 2 && (!strncasecmp(option.text, "--jump", option.length) ||
				      !strncasecmp(option.text, "--goto", option.length)));
}

void iptables_survey_line(struct dump *dump, struct dump_line *line)
{
	struct table *table = &dump->tables.items[dump->tables.count - 1];
	bool passes_through = !strcmp(dump->entry_name, "FORWARD"), negated = false;
	struct word option = {"", 0, false}, value;
	size_t words = 0;

	table->has_rules = true;
	for (; reader_next_word(dump->reader, &value); words++) {
		if (word_is(value, "!")) {
			negated = true;
			continue;
		}
		if (!option.quoted && *option.text == '-') {
			survey_option(table, option, value);
			line->unconditional &= word_is(option, "--reject-with");
			line->dead |= passes_through && !negated && word_is(value, "lo") &&
				      (word_is(option, "-i") || word_is(option, "-o"));
			if (names_target(option)) {
				line->target = value;
				line->unconditional = words == 1;
			}
			negated = negated && *value.text == '-';
		}
		option = value;
	}
	/* A last option without a value, such as -f. */
	line->unconditional &= *option.text != '-';
}

/* What the tables from this one on tell, until one comes again. */
static enum family look_ahead(const struct dump *dump, size_t first)
{
	enum family by_protocol = FAMILY_COUNT;
	unsigned kinds = 0;

	for (size_t i = first; i < dump->tables.count; i++) {
		const struct table *table = &dump->tables.items[i];

		if (kinds & 1U << table->kind)
			break;
		kinds |= 1U << table->kind;
		if (table->announced != FAMILY_COUNT || table->by_address != FAMILY_COUNT)
			return table->announced != FAMILY_COUNT ? table->announced
								: table->by_address;
		if (by_protocol == FAMILY_COUNT)
			by_protocol = table->by_protocol;
	}
	return by_protocol;
}

/* The tables of one family stand together, and none comes twice. */
static enum family family_of_table(struct dump *dump, size_t index,
				   struct table *seen[FAMILY_COUNT][TABLE_UNKNOWN + 1])
{
	const struct table *table = &dump->tables.items[index];

	if (table->announced == FAMILY_COUNT && table->by_address == FAMILY_COUNT && index &&
	    !seen[table[-1].family][table->kind])
		return table[-1].family;

	enum family family = look_ahead(dump, index);

	if (family != FAMILY_COUNT)
		return family;
	family = seen[FAMILY_IPV4][TABLE_FILTER] && !seen[FAMILY_IPV6][table->kind] ? FAMILY_IPV6
										    : FAMILY_IPV4;
	policy_warn(dump->reader->policy, WARNING_GENERAL, table->place,
		    "nothing tells the family of this table, so it is read as IPv%d; "
		    "put the line \"# iptables\" or \"# ip6tables\" above it",
		    family_number(family));
	return family;
}

bool iptables_settle_families(struct dump *dump)
{
	struct table *seen[FAMILY_COUNT][TABLE_UNKNOWN + 1] = {0};
	struct reader *reader = dump->reader;

	for (size_t i = 0; i < dump->tables.count; i++) {
		struct table *table = &dump->tables.items[i];

		table->family = family_of_table(dump, i, seen);

		struct table **earlier = &seen[table->family][table->kind];

		if (*earlier && table->kind == TABLE_FILTER) {
			reader->cursor.place = table->place;
			return reader_fail(
				reader, NULL, "a file holds one filter table for each family",
				"a second IPv%d filter table", family_number(table->family));
		}
		if (table->kind == TABLE_UNKNOWN && table->has_rules)
			policy_warn(reader->policy, WARNING_GENERAL, table->place,
				    "Linux has no table %.*s, so its rules are left out",
				    WORD(table->name));
		else if (*earlier && (*earlier)->has_rules)
			policy_warn(
				reader->policy, WARNING_GENERAL, table->place,
				"this table replaces the one on line %u, as in iptables-restore",
				(*earlier)->place.line);
		if (*earlier)
			(*earlier)->replaced = true;
		*earlier = table;
		dump->tracks[table->family] |= table->tracks;
		dump->translates[table->family] |= table->translates;
	}
	return true;
}
