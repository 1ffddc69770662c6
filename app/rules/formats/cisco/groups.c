/* Objects and object groups: where they stand, and what they come to with those within them. */
#include <stdlib.h>

#include "rules/formats/cisco/cisco.h"

enum {
	KEY_SIZE = 256,
	MAX_GROUP_DEPTH = 64,
};

static size_t make_key(char key[KEY_SIZE], struct word name, bool of_networks)
{
	size_t length = name.length < KEY_SIZE ? name.length : KEY_SIZE - 1;

	key[0] = (char)of_networks;
	memcpy(key + 1, name.text, length);
	return length + 1;
}

struct group *cisco_find_group(struct configuration *config, struct word name, bool of_networks)
{
	char key[KEY_SIZE];
	uint32_t index = intern_find(&config->group_keys, key, make_key(key, name, of_networks));

	return index < config->groups.count ? &config->groups.items[index] : NULL;
}

struct group *cisco_take_group(struct cisco_entry *entry, bool of_networks)
{
	if (!cisco_expect(entry, "the name of a group"))
		return NULL;

	struct word name = cisco_advance(entry);
	struct group *group = cisco_find_group(entry->config, name, of_networks);

	if (!group)
		reader_fail(entry->reader, name.text, "put its definition in this file",
			    "the %s group '%.*s' is not defined",
			    of_networks ? "network" : "service", WORD(name));
	return group;
}

static bool accept_kind(struct reader *reader, enum group_kind *kind)
{
	static const struct {
		const char *phrase;
		enum group_kind kind;
	} headings[] = {
		{"network ipv4", GROUP_NETWORK},
		{"network ipv6", GROUP_NETWORK},
		{"network", GROUP_NETWORK},
		{"v6-network", GROUP_NETWORK},
		{"ip address", GROUP_NETWORK},
		{"ipv6 address", GROUP_NETWORK},
		{"service", GROUP_SERVICE},
		{"v6-service", GROUP_SERVICE},
		{"protocol", GROUP_SERVICE},
		{"ip port", GROUP_PORT},
		{"port", GROUP_PORT},
		{"icmp-type", GROUP_ICMP},
	};
	struct cursor start = reader->cursor;

	for (size_t i = 0; i < sizeof headings / sizeof *headings; i++) {
		*kind = headings[i].kind;
		if (cisco_accept_phrase(reader, headings[i].phrase) && *reader->cursor.at)
			return true;
		reader->cursor = start;
	}
	return false;
}

/* A group of another sort, such as one of users, stays undefined. */
bool cisco_note_group(struct configuration *config, bool erase)
{
	struct reader *reader = config->reader;
	enum group_kind kind;
	struct word name;
	char key[KEY_SIZE];

	if (!accept_kind(reader, &kind) || !reader_next_word(reader, &name))
		return true;
	if (name.length >= KEY_SIZE)
		return reader_fail(reader, name.text, NULL, "this name is too long");
	if (kind == GROUP_SERVICE &&
	    (reader_accept(reader, "tcp") || reader_accept(reader, "udp") ||
	     reader_accept(reader, "tcp-udp")))
		kind = GROUP_PORT;
	if (!vector_reserve(&config->groups, 1))
		return reader_no_memory(reader);

	uint32_t index =
		intern_add(&config->group_keys, key, make_key(key, name, kind == GROUP_NETWORK));

	if (index == INTERN_NONE)
		return reader_no_memory(reader);
	if (index == config->groups.count)
		config->groups.items[config->groups.count++] =
			(struct group){name, kind, .place = reader->cursor.place};
	config->open_group = &config->groups.items[index];
	config->heading = reader->cursor.place.text;
	if (erase || !config->open_group->lines.count) {
		config->open_group->lines.count = 0;
		config->open_group->kind = kind;
	}
	return true;
}

/* Pasted groups often lack their indentation, so the first word counts too. */
bool cisco_continues_group(struct configuration *config)
{
	static const char *const keywords[] = {
		"host",	       "host-info",	  "subnet",	    "range",	   "fqdn",
		"description", "network-object",  "service-object", "port-object", "group-object",
		"icmp-object", "protocol-object", "tcp-udp",	    "any",	   NULL};
	struct reader *reader = config->reader;
	struct cursor start = reader->cursor;
	struct cisco_entry entry = {.reader = reader};

	cisco_advance(&entry);

	bool compares = cisco_at_comparison(&entry);
	struct word word = cisco_advance(&entry);

	reader->cursor = start;
	if (indentation(start.place.text) > indentation(config->heading))
		return !word_is(word, "exit");
	if (word_is_one_of(word, keywords) || isdigit((unsigned char)word.text[0]) || compares ||
	    (word.length > 1 && memchr(word.text, ':', word.length)))
		return true;
	if (config->open_group->kind != GROUP_SERVICE)
		return false;
	if (word_is(word, "service"))
		return word_is(entry.word, "ip") || word_is(entry.word, "tcp-udp") ||
		       is_number(entry.word) || cisco_find_protocol(entry.word);
	return word_is(word, "ip") || word_is(word, "ipv6") ? !entry.word.length
							    : cisco_find_protocol(word) != NULL;
}

/* NX-OS numbers the members. Elsewhere a number that leads a line is a protocol. */
bool cisco_note_member(struct configuration *config, bool erase)
{
	struct reader *reader = config->reader;
	struct group *group = config->open_group;
	struct line line = {.sequence = UINT64_MAX};
	const char *at = skip_blanks(reader->cursor.at);

	if (reader_accept(reader, "description") || reader_accept(reader, "nat"))
		return true;
	if (group->kind != GROUP_SERVICE && strchr(" \t", at[strspn(at, "0123456789")]) &&
	    !cisco_accept_sequence(reader, &line.sequence))
		return false;
	line.cursor = reader->cursor;
	if (!erase)
		return vector_push(&group->lines, line) || reader_no_memory(reader);
	for (size_t i = 0; i < group->lines.count; i++) {
		struct line *old = &group->lines.items[i];

		if (line.sequence == UINT64_MAX
			    ? !strcasecmp(skip_blanks(old->cursor.at), skip_blanks(line.cursor.at))
			    : old->sequence == line.sequence) {
			memmove(old, old + 1, (--group->lines.count - i) * sizeof *old);
			return true;
		}
	}
	return reader_fail(reader, NULL, "use the output of show running-config",
			   "the group has no such member to remove");
}

static bool read_group(const struct cisco_entry *user, struct group *group)
{
	struct reader *reader = user->reader;
	struct cursor start = reader->cursor;

	if (group->read)
		return !group->broken;
	group->read = true;
	for (size_t i = 0; i < group->lines.count; i++) {
		struct cisco_entry member = {user->config, reader, user->kind,
					     .families = BOTH_FAMILIES};

		/* In a service group of an IPv6 list, "icmp" is ICMPv6. */
		if (group->kind != GROUP_NETWORK)
			member.families = user->families;
		reader->cursor = group->lines.items[i].cursor;
		cisco_advance(&member);
		group->broken |= !cisco_read_member(&member, group, group->lines.items[i].sequence);
	}
	reader->cursor = start;
	return !group->broken;
}

static bool add_members(struct group *all, const struct group *group)
{
	for (size_t i = 0; i < group->networks.count; i++)
		if (!vector_push(&all->networks, group->networks.items[i]))
			return false;
	for (size_t i = 0; i < group->services.count; i++)
		if (!vector_push(&all->services, group->services.items[i]))
			return false;
	if (group->unsupported.length)
		all->unsupported = group->unsupported;
	return true;
}

static bool flatten(struct cisco_entry *entry, struct group *group, struct group *all,
		    unsigned depth)
{
	struct configuration *config = entry->config;

	if (group->open || depth > MAX_GROUP_DEPTH)
		return reader_fail(entry->reader, NULL, NULL,
				   "the group '%.*s' holds itself, or nests deeper than %d",
				   WORD(group->name), MAX_GROUP_DEPTH);
	if (group->visit == config->visit)
		return true;
	group->visit = config->visit;

	bool ok = read_group(entry, group) &&
		  (add_members(all, group) || reader_no_memory(entry->reader));

	group->open = true;
	for (size_t i = 0; i < group->children.count && ok; i++)
		ok = flatten(entry, &config->groups.items[group->children.items[i]], all,
			     depth + 1);
	group->open = false;
	return ok;
}

/* Platforms differ on what an empty group matches. */
bool cisco_flatten_group(struct cisco_entry *entry, struct group *group, struct group *all)
{
	entry->config->visit++;
	return flatten(entry, group, all, 0) &&
	       (all->networks.count || all->services.count || all->unsupported.length ||
		reader_fail(entry->reader, NULL, NULL, "the group '%.*s', from line %u, is empty",
			    WORD(group->name), group->place.line));
}

void cisco_free_group(struct group *group)
{
	free(group->lines.items);
	free(group->networks.items);
	free(group->services.items);
	free(group->children.items);
}
