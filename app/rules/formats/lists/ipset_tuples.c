/* The entries of an ipset with ports, interfaces, marks or MAC addresses. */
#include <netinet/in.h>
#include <stdlib.h>

#include "packet/names.h"
#include "rules/formats/lists/ipset.h"
#include "rules/formats/tuple_sets.h"

enum {
	MAX_COMPARISONS = 100000000
};

bool read_linux_protocol(struct reader *reader, struct word word, uint8_t *protocol)
{
	const struct name *name = name_find(linux_protocol_names, word);

	*protocol = name ? name->low : 0;
	return name || word_is(word, "all") || read_protocol(reader, word, protocol);
}

static struct range number(uint64_t low, uint64_t high)
{
	return (struct range){low, high, RANGE_NUMBER};
}

/* [PROTOCOL:]PORT[-PORT], which fills two columns. A protocol without ports has port 0. */
static bool read_service(struct reader *reader, struct ipset *ipset, struct word word,
			 struct range *values)
{
	struct word name = {"tcp", 3, false}, first;
	uint16_t low, high;
	uint8_t protocol;

	if (memchr(word.text, ':', word.length))
		word_split(&word, ':', &name);
	if (!read_linux_protocol(reader, name, &protocol))
		return false;
	values[0] = number(protocol, protocol);
	if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6) {
		ipset->unsupported = "an ICMP entry";
		return true;
	}
	first = word;
	if (name_find(service_names, word) || !word_split(&word, '-', &first))
		word = first;
	if (!read_port(reader, first, &low) || !read_port(reader, word, &high))
		return false;
	values[1] = number(low < high ? low : high, low < high ? high : low);
	return true;
}

static bool read_value(struct reader *reader, struct ipset *ipset, char dimension, struct word word,
		       struct range *value)
{
	uint64_t read = 0;
	uint32_t name = 0;
	bool ok;

	switch (dimension) {
	case 'a':
		return read_addresses(reader, word, value);
	case 'p':
		return read_service(reader, ipset, word, value);
	case 'i':
		if (word.length > 8 && !strncmp(word.text, "physdev:", 8))
			word = (struct word){word.text + 8, word.length - 8, false};
		ok = reader_string(reader, word, &name);
		*value = (struct range){name, name, RANGE_PORT_NAME};
		return ok;
	default:
		ok = dimension == 'm' ? read_mac(reader, word, &read)
				      : read_number(reader, word, "mark", UINT32_MAX, &read);
		*value = number(read, read);
		return ok;
	}
}

bool ipset_read_tuple(struct reader *reader, struct ipset *ipset, struct word entry, bool nomatch)
{
	struct tuple tuple = {.nomatch = nomatch};
	struct range *value = tuple.values;
	bool more = true;

	for (const char *dimension = ipset->dimensions; *dimension; dimension++) {
		struct word word;

		/* bitmap:ip,mac learns the MAC address that an entry lacks. */
		if (!more && *dimension == 'm') {
			ipset->unsupported = "an entry without its MAC address";
			return true;
		}
		more = word_split(&entry, ',', &word);
		if (!read_value(reader, ipset, *dimension, word, value))
			return false;
		value += *dimension == 'p' ? 2 : 1;
	}
	if (more)
		return reader_fail(reader, entry.text, NULL, "the entry has too many parts");
	if (ipset->ignored)
		ipset->unsupported = "a mask on a set of several dimensions";
	if (!vector_push(&ipset->tuples, tuple))
		return reader_no_memory(reader);
	/* bitmap:port stands for TCP and UDP alike. */
	tuple.values[0] = number(tuple.values[0].low == IPPROTO_UDP ? IPPROTO_TCP : IPPROTO_UDP, 0);
	tuple.values[0].high = tuple.values[0].low;
	return *ipset->dimensions != 'p' || vector_push(&ipset->tuples, tuple) ||
	       reader_no_memory(reader);
}

/* Whether the exception decides every packet that both match, as it does where it is narrower. */
static bool overrules(const struct tuple *exception, const struct tuple *entry)
{
	bool narrower = true;

	for (size_t i = 0; i < MAX_COLUMNS; i++) {
		struct range inner = exception->values[i], outer = entry->values[i];

		if (inner.high < outer.low || inner.low > outer.high)
			return true;
		narrower &= inner.low >= outer.low && inner.high <= outer.high;
	}
	return narrower;
}

static int compare_networks(const void *a, const void *b)
{
	struct range x = ((const struct tuple *)a)->values[0],
		     y = ((const struct tuple *)b)->values[0];

	if (x.low != y.low)
		return x.low < y.low ? -1 : 1;
	return (x.high < y.high) - (x.high > y.high);
}

/* Appends what is left of one entry beside the narrower ones, which follow it. */
static bool append_remainder(struct ipset *ipset, size_t index, size_t count)
{
	struct tuple rest = ipset->tuples.items[index];
	struct range whole = rest.values[0], *part = rest.values;

	for (size_t i = index + 1; i < count; i++) {
		struct range inner = ipset->tuples.items[i].values[0];

		if (inner.low > whole.high)
			break;
		if (inner.high < part->low || (inner.low == whole.low && inner.high == whole.high))
			continue;
		part->high = inner.low - 1;
		if (inner.low > part->low && !vector_push(&ipset->tuples, rest))
			return false;
		if (inner.high >= whole.high)
			return true;
		part->low = inner.high + 1;
	}
	part->high = whole.high;
	return vector_push(&ipset->tuples, rest);
}

/* In hash:net,iface, Linux stops at the longest prefix, whatever interface that has. */
static bool keep_longest_prefixes(struct ipset *ipset)
{
	size_t count = ipset->tuples.count;

	qsort(ipset->tuples.items, count, sizeof(struct tuple), compare_networks);
	for (size_t i = 0; i < count; i++)
		if (!ipset->tuples.items[i].nomatch && !append_remainder(ipset, i, count))
			return false;
	ipset->tuples.count -= count;
	memmove(ipset->tuples.items, ipset->tuples.items + count,
		ipset->tuples.count * sizeof(struct tuple));
	ipset->has_nomatch = false;
	return true;
}

bool ipset_settle_tuples(struct ipset *ipset)
{
	const struct tuple *tuples = ipset->tuples.items;
	size_t count = ipset->tuples.count, compared = 0;

	if (count && !strcmp(ipset->dimensions, "ai"))
		return keep_longest_prefixes(ipset);
	for (size_t i = 0; i < count && !ipset->unsupported; i++)
		for (size_t j = 0; j < count && tuples[i].nomatch; j++)
			if (++compared > MAX_COMPARISONS ||
			    (!tuples[j].nomatch && !overrules(&tuples[i], &tuples[j])))
				ipset->unsupported = "an entry within a nomatch entry";
	return true;
}

bool ipset_add_tuples(struct reader *reader, uint32_t set, const struct ipset *ipset, bool nomatch)
{
	uint8_t fields[MAX_COLUMNS], width = 0;

	for (const char *dimension = ipset->dimensions; *dimension; dimension++) {
		if (*dimension == 'p')
			fields[width++] = FIELD_PROTO;
		fields[width++] = *dimension == 'a'
					  ? (dimension == ipset->dimensions ? FIELD_SRC : FIELD_DST)
				  : *dimension == 'p' ? FIELD_DST_PORT
				  : *dimension == 'i' ? FIELD_IN
				  : *dimension == 'm' ? FIELD_SRC_MAC
						      : FIELD_MARK;
	}

	bool ok = reader_define_tuples(reader, set, fields, width);

	for (size_t i = 0; i < ipset->tuples.count && ok; i++)
		ok = ipset->tuples.items[i].nomatch != nomatch ||
		     reader_add_tuple(reader, set, ipset->tuples.items[i].values);
	return ok;
}
