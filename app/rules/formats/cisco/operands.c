/* The addresses, protocols, ports and ICMP types that entries and groups are written with. */
#include <stdlib.h>

#include "rules/formats/cisco/cisco.h"
#include "rules/model/intervals.h"

struct word cisco_advance(struct cisco_entry *entry)
{
	struct word word = entry->word;

	if (!reader_next_word(entry->reader, &entry->word) || entry->word.text[0] == '!')
		entry->word = (struct word){
			entry->reader->cursor.at += strlen(entry->reader->cursor.at), 0, false};
	return word;
}

bool cisco_take(struct cisco_entry *entry, const char *keyword)
{
	return word_is(entry->word, keyword) && cisco_advance(entry).length;
}

bool cisco_expect(struct cisco_entry *entry, const char *what)
{
	return entry->word.length ||
	       reader_fail(entry->reader, entry->word.text, NULL, "expected %s", what);
}

static bool check_family(struct cisco_entry *entry, struct word word, struct range range)
{
	return entry->kind == LIST_ASA || entry->families & FAMILY_BIT(range.kind) ||
	       reader_fail(entry->reader, word.text, NULL, "'%.*s' is not IPv%d, as this list is",
			   WORD(word), range.kind == RANGE_IPV4 ? 6 : 4);
}

static struct word resolve_alias(const struct configuration *config, struct word word)
{
	uint32_t alias = intern_find(&config->alias_keys, word.text, word.length);

	return alias < config->aliases.count ? config->aliases.items[alias] : word;
}

bool cisco_read_address(struct cisco_entry *entry, struct range *address)
{
	if (!cisco_expect(entry, "an address"))
		return false;

	struct word word = resolve_alias(entry->config, cisco_advance(entry));

	/* "show access-lists" prints "ADDRESS, wildcard bits MASK". */
	if (word.length && word.text[word.length - 1] == ',' && cisco_take(entry, "wildcard") &&
	    cisco_take(entry, "bits"))
		word.length--;
	return read_addresses(entry->reader, word, address) &&
	       check_family(entry, word, *address) &&
	       (address->low == address->high ||
		reader_fail(entry->reader, word.text, NULL, "expected one address"));
}

static bool read_mask(struct cisco_entry *entry, enum mask_style style, struct network *network)
{
	struct reader *reader = entry->reader;
	struct word word = cisco_advance(entry);
	field_value all = field_max(FIELD_SRC, (enum family)network->range.kind);
	struct range given;

	if (!read_address(reader, word, &given))
		return false;
	if (given.kind != network->range.kind)
		return reader_fail(reader, word.text, NULL, "the mask is of the other family");
	if (style == MASK_EITHER)
		style = given.low > all / 2 || !network->range.low ? MASK_NETMASK : MASK_WILDCARD;

	field_value mask = style == MASK_NETMASK ? given.low : all & ~given.low;

	if (mask && mask != all && !(mask & (mask + 1)))
		policy_warn(
			reader->policy, WARNING_GENERAL, reader->cursor.place,
			style == MASK_NETMASK
				? "%.*s looks like a wildcard, but the ASA reads it as a netmask"
				: "%.*s looks like a netmask, but IOS reads it as the bits to ignore",
			WORD(word));
	else if (network->range.low & ~mask)
		policy_warn(reader->policy, WARNING_STYLE, reader->cursor.place,
			    "the address has host bits set, which %.*s ignores", WORD(word));
	network->range.low &= mask;
	network->range.high = network->range.low | (all & ~mask);
	network->mask = mask;
	return true;
}

/* IOS writes a member of a group as "10.0.0.0 /8". */
static bool read_length(struct cisco_entry *entry, struct range *range)
{
	struct word word = cisco_advance(entry), digits = {word.text + 1, word.length - 1, false};
	unsigned width = range->kind == RANGE_IPV4 ? 32 : 128;
	uint64_t length;

	if (!read_number(entry->reader, digits, "prefix length", width, &length))
		return false;

	field_value hosts =
		length == width ? 0 : field_max(FIELD_SRC, (enum family)range->kind) >> length;

	range->low &= ~hosts;
	range->high |= hosts;
	return true;
}

static bool at_mask(const struct cisco_entry *entry)
{
	struct word word = entry->word;

	return memchr(word.text, ':', word.length) ||
	       (isdigit((unsigned char)word.text[0]) && memchr(word.text, '.', word.length));
}

bool cisco_read_network(struct cisco_entry *entry, enum mask_style style, bool bare,
			struct network *network)
{
	struct word word = entry->word;

	*network = (struct network){0};
	if (cisco_take(entry, "host") || cisco_take(entry, "host-info"))
		return cisco_read_address(entry, &network->range);
	if (memchr(word.text, '/', word.length))
		return read_addresses(entry->reader, cisco_advance(entry), &network->range) &&
		       check_family(entry, word, network->range);
	if (!cisco_read_address(entry, &network->range))
		return false;
	if (entry->word.length && entry->word.text[0] == '/')
		return read_length(entry, &network->range);
	if (bare && !at_mask(entry))
		return true;
	return cisco_expect(entry, style == MASK_WILDCARD ? "a wildcard mask" : "a netmask") &&
	       read_mask(entry, style, network);
}

bool cisco_add_network(struct reader *reader, struct network network)
{
	return network.mask ? rule_add_masked(reader, network.range.kind, network.range.low,
					      network.mask)
			    : rule_add_range(reader, network.range);
}

bool cisco_read_protocol(struct cisco_entry *entry, int *protocol)
{
	bool ipv6 = entry->families == FAMILY_BIT(FAMILY_IPV6);
	uint8_t number;

	if (!cisco_expect(entry, "a protocol"))
		return false;

	struct word word = cisco_advance(entry);
	const struct name *name = cisco_find_protocol(word);

	if (word_is(word, "ip") || word_is(word, ipv6 ? "ipv6" : "ipv4") ||
	    (!ipv6 && word_is(word, "0")))
		*protocol = ANY_PROTOCOL;
	else if (word_is(word, "tcp-udp"))
		*protocol = TCP_AND_UDP;
	else if (ipv6 && entry->kind != LIST_ASA && word_is(word, "icmp"))
		*protocol = IPPROTO_ICMPV6;
	else if (name)
		*protocol = name->low;
	else if (read_protocol(entry->reader, word, &number))
		*protocol = number;
	else
		return false;
	return true;
}

bool cisco_at_comparison(const struct cisco_entry *entry)
{
	struct word word = entry->word;

	return word_is(word, "eq") || word_is(word, "neq") || word_is(word, "lt") ||
	       word_is(word, "gt") || word_is(word, "range");
}

/* What is being compared. Ports have no `names`, as theirs depend on the dialect. */
struct scale {
	const char *what;
	uint16_t max;
	const struct name *names;
	bool of_ports;
};

static const struct name *find_name(const struct cisco_entry *entry, const struct scale *scale)
{
	if (scale->of_ports)
		return cisco_find_port(entry, entry->word);
	return scale->names ? name_find(scale->names, entry->word) : NULL;
}

static bool read_value(struct cisco_entry *entry, const struct scale *scale, uint64_t *value)
{
	const struct name *name = find_name(entry, scale);
	uint16_t port;

	if (!cisco_expect(entry, scale->of_ports ? "a port" : "a value"))
		return false;

	struct word word = cisco_advance(entry);

	if (name)
		*value = name->low;
	else if (!scale->of_ports)
		return read_number(entry->reader, word, scale->what, scale->max, value);
	else if (read_port(entry->reader, word, &port))
		*value = port;
	else
		return false;
	return true;
}

static bool read_intervals(struct cisco_entry *entry, const struct scale *scale,
			   interval_list *list)
{
	struct word test = entry->word;
	uint64_t low, high;

	if (cisco_at_comparison(entry))
		cisco_advance(entry);

	bool single = word_is(test, "lt") || word_is(test, "gt") || word_is(test, "range");

	do {
		if (!read_value(entry, scale, &low))
			return false;
		high = low;
		if (word_is(test, "range") && !read_value(entry, scale, &high))
			return false;
		if (word_is(test, "lt") || word_is(test, "gt"))
			*(word_is(test, "lt") ? &high : &low) =
				word_is(test, "lt") ? scale->max : 0;
		if (low <= high && !vector_push(list, (struct interval){low, high}))
			return reader_no_memory(entry->reader);
	} while (!single && (is_number(entry->word) || find_name(entry, scale)));
	intervals_normalise(list);
	if ((word_is(test, "neq") || word_is(test, "lt") || word_is(test, "gt")) &&
	    !intervals_complement(list, scale->max))
		return reader_no_memory(entry->reader);
	return list->count ||
	       reader_fail(entry->reader, test.text, NULL, "no %s passes this test", scale->what);
}

static bool read_scale(struct cisco_entry *entry, const struct scale *scale, service_list *values)
{
	interval_list list = {0};
	bool ok = read_intervals(entry, scale, &list);

	for (size_t i = 0; i < list.count && ok; i++)
		ok = vector_push(values,
				 (struct service){ANY_PROTOCOL,
						  EVERY,
						  {list.items[i].low, list.items[i].high}}) ||
		     reader_no_memory(entry->reader);
	free(list.items);
	return ok;
}

bool cisco_read_ports(struct cisco_entry *entry, service_list *ports)
{
	return read_scale(entry, &(struct scale){"port", UINT16_MAX, .of_ports = true}, ports);
}

bool cisco_read_comparison(struct cisco_entry *entry, const char *what, uint16_t max,
			   const struct name *names, service_list *values)
{
	return read_scale(entry, &(struct scale){what, max, names, false}, values);
}

bool cisco_add_targets(struct reader *reader, enum field field, const struct service *services,
		       size_t count)
{
	bool ok = rule_add_term(reader, field, false);

	for (size_t i = 0; i < count && ok; i++)
		ok = rule_add_numbers(reader, services[i].target.low, services[i].target.high);
	return ok;
}

bool cisco_read_icmp(struct cisco_entry *entry, int protocol, struct span *icmp)
{
	const struct name *name = cisco_find_icmp(protocol, entry->word);
	uint64_t type, code;

	if (name) {
		cisco_advance(entry);
		*icmp = (struct span){name->low, name->high};
	} else if (is_number(entry->word)) {
		if (!read_number(entry->reader, cisco_advance(entry), "ICMP type", UINT8_MAX,
				 &type))
			return false;
		*icmp = (struct span){type << 8, type << 8 | UINT8_MAX};
	} else {
		return true;
	}
	if (icmp->low == icmp->high || !is_number(entry->word))
		return true;
	if (!read_number(entry->reader, cisco_advance(entry), "ICMP code", UINT8_MAX, &code))
		return false;
	icmp->high = icmp->low |= code;
	return true;
}
