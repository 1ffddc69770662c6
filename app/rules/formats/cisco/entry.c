/*
 * One entry of an access list, up to its qualifiers. A group of services makes it several rules,
 * one for each protocol and source port, and the rest of the line is read again for each.
 */
#include <stdlib.h>

#include "rules/formats/cisco/cisco.h"

static bool take_any(struct cisco_entry *entry, const char *const *keywords)
{
	return word_is_one_of(entry->word, keywords) && cisco_advance(entry).length;
}

static struct word peek(const struct cisco_entry *entry)
{
	struct cursor start = entry->reader->cursor;
	struct word word;

	reader_next_word(entry->reader, &word);
	entry->reader->cursor = start;
	return word;
}

static bool read_network_group(struct cisco_entry *entry, enum field field)
{
	struct group *group = cisco_take_group(entry, true), all = {0};
	bool ok = group && cisco_flatten_group(entry, group, &all);

	if (ok && all.unsupported.length) {
		ok = rule_mark_unsupported(entry->reader, "%.*s in group %.*s",
					   WORD(all.unsupported), WORD(group->name));
	} else if (ok) {
		ok = rule_add_term(entry->reader, field, false);
		for (size_t i = 0; i < all.networks.count && ok; i++)
			ok = cisco_add_network(entry->reader, all.networks.items[i]);
	}
	cisco_free_group(&all);
	return ok;
}

/* What the ASA knows of a packet besides its headers, and writes before an address. */
static bool read_identity(struct cisco_entry *entry)
{
	static const char *const keywords[] = {"ifc",
					       "user",
					       "user-group",
					       "object-group-user",
					       "security-group",
					       "object-group-security",
					       NULL};

	for (struct word word = entry->word; take_any(entry, keywords); word = entry->word) {
		if (!cisco_take(entry, "name"))
			cisco_take(entry, "tag");
		cisco_advance(entry);
		if (!rule_mark_unsupported(entry->reader, "%.*s", WORD(word)))
			return false;
	}
	return true;
}

static bool read_entry_addresses(struct cisco_entry *entry, enum field field, bool bare)
{
	static const char *const groups[] = {"object-group", "object", "addrgroup", "net-group",
					     NULL};
	struct reader *reader = entry->reader;
	struct word word = entry->word;
	struct network network;

	if (entry->kind == LIST_ASA && !read_identity(entry))
		return false;
	if (cisco_take(entry, "any"))
		return true;
	if (take_any(entry, groups))
		return read_network_group(entry, field);
	if (cisco_take(entry, "interface") || cisco_take(entry, "fqdn-group") ||
	    cisco_take(entry, "field-set"))
		return cisco_expect(entry, "a name") &&
		       rule_mark_unsupported(reader, "%.*s %.*s", WORD(word), WORD(entry->word)) &&
		       cisco_advance(entry).length;
	if (!rule_add_term(reader, field, false))
		return false;
	if (cisco_take(entry, "any4"))
		return rule_add_masked(reader, RANGE_IPV4, 0, 0);
	if (cisco_take(entry, "any6"))
		return rule_add_masked(reader, RANGE_IPV6, 0, 0);
	return cisco_read_network(entry, entry->kind == LIST_ASA ? MASK_NETMASK : MASK_WILDCARD,
				  bare, &network) &&
	       cisco_add_network(reader, network);
}

/* After the source, the ASA's "object-group" starts either its ports or the destination. */
static bool take_port_group(struct cisco_entry *entry, enum field field)
{
	if (cisco_take(entry, "portgroup") || cisco_take(entry, "port-group"))
		return true;
	if (!word_is(entry->word, "object-group"))
		return false;

	struct word name = peek(entry);

	return (field != FIELD_SRC_PORT || (!cisco_find_group(entry->config, name, true) &&
					    cisco_find_group(entry->config, name, false))) &&
	       cisco_take(entry, "object-group");
}

/* The ports of one side, or the types of ICMP. */
static bool read_targets(struct cisco_entry *entry, enum field field)
{
	struct reader *reader = entry->reader;
	struct word word = entry->word;
	struct group all = {0};
	bool ok;

	if (take_port_group(entry, field)) {
		struct group *group = cisco_take_group(entry, false);

		if (group && group->kind != (field == FIELD_ICMP ? GROUP_ICMP : GROUP_PORT))
			return reader_fail(reader, word.text, NULL, "'%.*s' is not a group of %s",
					   WORD(group->name),
					   field == FIELD_ICMP ? "ICMP types" : "ports");
		ok = group && cisco_flatten_group(entry, group, &all);
	} else if (field == FIELD_ICMP) {
		struct span icmp = EVERY;

		return cisco_read_icmp(entry, entry->protocol, &icmp) &&
		       (icmp.high - icmp.low == UINT16_MAX ||
			add_one(reader, field, icmp.low, icmp.high));
	} else if (cisco_at_comparison(entry)) {
		ok = cisco_read_ports(entry, &all.services);
	} else {
		return true;
	}
	if (ok && field != FIELD_ICMP &&
	    (entry->protocol == ANY_PROTOCOL || !protocol_has_ports(entry->protocol)))
		ok = reader_fail(reader, word.text, NULL, "this protocol has no ports");
	ok = ok && cisco_add_targets(reader, field, all.services.items, all.services.count);
	cisco_free_group(&all);
	return ok;
}

static bool is_every(struct span span)
{
	return span.low == 0 && span.high == UINT16_MAX;
}

/* They share a protocol and source ports, and the widest target is first. */
static bool add_services(struct cisco_entry *entry, const struct service *services, size_t count)
{
	struct reader *reader = entry->reader;
	int protocol = entry->protocol = services->protocol;

	return (protocol == ANY_PROTOCOL || add_one(reader, FIELD_PROTO, protocol, protocol)) &&
	       (is_every(services->source) ||
		add_one(reader, FIELD_SRC_PORT, services->source.low, services->source.high)) &&
	       (is_every(services->target) ||
		cisco_add_targets(reader, is_icmp(protocol) ? FIELD_ICMP : FIELD_DST_PORT, services,
				  count));
}

static uint64_t sort_key(const struct service *service)
{
	return (uint64_t)(service->protocol + 1) << 32 | (uint32_t)service->source.low << 16 |
	       service->source.high;
}

static int compare_services(const void *a, const void *b)
{
	const struct service *x = a, *y = b;

	if (sort_key(x) != sort_key(y))
		return sort_key(x) < sort_key(y) ? -1 : 1;
	return x->target.low != y->target.low ? x->target.low - y->target.low
					      : y->target.high - x->target.high;
}

static bool read_services(struct cisco_entry *entry, struct group *all)
{
	struct service service = {ANY_PROTOCOL, EVERY, EVERY};
	struct word word = entry->word;

	if (cisco_take(entry, "object-group") || cisco_take(entry, "object")) {
		struct group *group = cisco_take_group(entry, false);

		if (group && group->kind == GROUP_PORT)
			return reader_fail(entry->reader, word.text, NULL,
					   "the group '%.*s' names no protocol", WORD(group->name));
		return group && cisco_flatten_group(entry, group, all);
	}
	/* IOS finds these among the extension headers. */
	if (entry->families == FAMILY_BIT(FAMILY_IPV6) &&
	    (cisco_take(entry, "hbh") || cisco_take(entry, "ahp")))
		entry->header = word_is(word, "hbh") ? HEADER_OPTIONS : HEADER_AUTHENTICATION;
	else if (!cisco_read_protocol(entry, &service.protocol))
		return false;
	if (service.protocol == TCP_AND_UDP) {
		if (!vector_push(&all->services, (struct service){IPPROTO_TCP, EVERY, EVERY}))
			return reader_no_memory(entry->reader);
		service.protocol = IPPROTO_UDP;
	}
	return vector_push(&all->services, service) || reader_no_memory(entry->reader);
}

/* Arista's "vlan ID WILDCARD", before the protocol. */
struct tag {
	uint64_t id, wildcard;
	bool given;
};

static bool read_tag(struct cisco_entry *entry, struct tag *tag)
{
	tag->given = cisco_take(entry, "vlan");
	return !tag->given ||
	       (read_number(entry->reader, cisco_advance(entry), "VLAN", 4095, &tag->id) &&
		read_number(entry->reader, cisco_advance(entry), "mask", 4095, &tag->wildcard));
}

static void begin(struct cisco_entry *entry, enum verb verb)
{
	rule_begin(entry->reader, 0);
	entry->reader->rule.families = entry->families;
	entry->reader->rule.verb = verb;
}

static bool finish(struct cisco_entry *entry)
{
	return cisco_read_qualifiers(entry) && (entry->inactive || rule_end(entry->reader));
}

static bool read_extended(struct cisco_entry *entry, enum verb verb)
{
	struct reader *reader = entry->reader;
	bool bare = entry->kind == LIST_MIXED;
	struct group all = {0};
	struct tag tag;
	bool ok = read_tag(entry, &tag) && read_services(entry, &all);
	struct service *services = all.services.items;
	struct cursor start = reader->cursor;

	if (ok)
		qsort(services, all.services.count, sizeof *services, compare_services);
	for (size_t first = 0, end = 0; ok && first < all.services.count; first = end) {
		struct cisco_entry rest = *entry;

		while (end < all.services.count &&
		       sort_key(&services[end]) == sort_key(&services[first]))
			end++;
		reader->cursor = start;
		begin(&rest, verb);
		ok = (!entry->header || cisco_need_header(reader, entry->header)) &&
		     (!tag.given ||
		      (rule_add_term(reader, FIELD_VLAN, false) &&
		       rule_add_masked(reader, RANGE_NUMBER, tag.id, ~tag.wildcard))) &&
		     add_services(&rest, services + first, end - first) &&
		     read_entry_addresses(&rest, FIELD_SRC, bare) &&
		     read_targets(&rest, FIELD_SRC_PORT) &&
		     read_entry_addresses(&rest, FIELD_DST, bare) &&
		     read_targets(&rest, is_icmp(rest.protocol) ? FIELD_ICMP : FIELD_DST_PORT) &&
		     finish(&rest);
	}
	cisco_free_group(&all);
	return ok;
}

static bool at_address(const struct cisco_entry *entry)
{
	struct word word = entry->word;

	return word_is(word, "any") || word_is(word, "host") ||
	       memchr(word.text, ':', word.length) || memchr(word.text, '.', word.length);
}

bool cisco_read_entry(struct configuration *config, enum list_kind kind, unsigned families)
{
	struct reader *reader = config->reader;
	struct cisco_entry entry = {config, reader, kind, families, .protocol = ANY_PROTOCOL};
	bool standard = kind == LIST_STANDARD;

	cisco_advance(&entry);
	if (kind == LIST_ASA) {
		if (cisco_take(&entry, "remark"))
			return true;
		standard = cisco_take(&entry, "standard");
		if (standard)
			entry.families = FAMILY_BIT(FAMILY_IPV4);
		else if (!cisco_take(&entry, "extended"))
			cisco_take(&entry, "advanced");
	}

	struct word word = cisco_advance(&entry);
	bool denies = word_is(word, "deny") ||
		      (word_is(word, "dynamic") && strcasestr(word.text, " deny "));
	enum verb verb = denies ? VERB_DROP : VERB_FORWARD;

	begin(&entry, verb);
	if (word_is(word, "evaluate") || word_is(word, "dynamic"))
		return rule_mark_unsupported(reader, "%.*s", WORD(word)) && rule_end(reader);
	if (!denies && !word_is(word, "permit") && !(kind == LIST_ASA && word_is(word, "trust")))
		return reader_fail(reader, word.text, NULL, "expected permit, deny or remark");
	if (!standard && !(kind == LIST_MIXED && at_address(&entry)))
		return read_extended(&entry, verb);
	/* The ASA's standard lists are about the destination. */
	if (!read_entry_addresses(&entry, kind == LIST_ASA ? FIELD_DST : FIELD_SRC, true))
		return false;
	return (kind != LIST_MIXED || !at_address(&entry) ||
		read_entry_addresses(&entry, FIELD_DST, true)) &&
	       finish(&entry);
}
