/* One line of an object or object group. */
#include <stdlib.h>

#include "rules/formats/cisco/cisco.h"

static bool add_network(struct cisco_entry *entry, struct group *group, struct network network)
{
	return vector_push(&group->networks, network) || reader_no_memory(entry->reader);
}

static bool read_network_member(struct cisco_entry *entry, struct group *group, bool numbered)
{
	struct network network = {0};
	struct range last;

	if (word_is(entry->word, "fqdn") || word_is(entry->word, "attribute")) {
		group->unsupported = entry->word;
		while (entry->word.length)
			cisco_advance(entry);
		return true;
	}
	if (cisco_take(entry, "any"))
		return add_network(entry, group,
				   (struct network){{0, UINT32_MAX, RANGE_IPV4}, 0}) &&
		       add_network(entry, group,
				   (struct network){{0, ~(field_value)0, RANGE_IPV6}, 0});
	if (!cisco_take(entry, "range")) {
		cisco_take(entry, "subnet");
		return cisco_read_network(entry,
					  numbered		    ? MASK_WILDCARD
					  : entry->kind == LIST_ASA ? MASK_NETMASK
								    : MASK_EITHER,
					  false, &network) &&
		       add_network(entry, group, network);
	}
	if (!cisco_read_address(entry, &network.range) || !cisco_read_address(entry, &last))
		return false;
	network.range.high = last.low;
	if (last.kind != network.range.kind || last.low < network.range.low)
		return reader_fail(entry->reader, NULL, "put the lower address first",
				   "the range is empty");
	return add_network(entry, group, network);
}

static bool add_services(struct group *group, int protocol, const service_list *sources,
			 const service_list *targets)
{
	if (protocol == TCP_AND_UDP)
		return add_services(group, IPPROTO_TCP, sources, targets) &&
		       add_services(group, IPPROTO_UDP, sources, targets);
	for (size_t i = 0; i < sources->count || !i; i++)
		for (size_t j = 0; j < targets->count || !j; j++)
			if (!vector_push(&group->services,
					 (struct service){protocol,
							  sources->count ? sources->items[i].target
									 : EVERY,
							  targets->count ? targets->items[j].target
									 : EVERY}))
				return false;
	return true;
}

static bool read_service_member(struct cisco_entry *entry, struct group *group)
{
	service_list sources = {0}, targets = {0};
	struct service service = {.source = EVERY, .target = EVERY};

	if (!cisco_read_protocol(entry, &service.protocol))
		return false;
	if (is_icmp(service.protocol))
		return cisco_read_icmp(entry, service.protocol, &service.target) &&
		       (vector_push(&group->services, service) || reader_no_memory(entry->reader));

	bool ok = true;

	if (service.protocol == TCP_AND_UDP ||
	    (service.protocol >= 0 && protocol_has_ports(service.protocol))) {
		ok = !cisco_take(entry, "source") || cisco_read_ports(entry, &sources);
		if (ok && (cisco_take(entry, "destination") || entry->word.length))
			ok = cisco_read_ports(entry, &targets);
	}
	ok = ok && (add_services(group, service.protocol, &sources, &targets) ||
		    reader_no_memory(entry->reader));
	free(sources.items);
	free(targets.items);
	return ok;
}

static bool read_icmp_member(struct cisco_entry *entry, struct group *group)
{
	struct service service = {IPPROTO_ICMP, EVERY, {1, 0}};

	if (!cisco_read_icmp(entry, IPPROTO_ICMP, &service.target))
		return false;
	if (service.target.low > service.target.high)
		return reader_fail(entry->reader, entry->word.text, NULL, "expected an ICMP type");
	return vector_push(&group->services, service) || reader_no_memory(entry->reader);
}

/* In a group of services, a group of ports would lose its protocol. */
static bool read_child(struct cisco_entry *entry, struct group *group)
{
	struct word name = entry->word;
	struct group *child = cisco_take_group(entry, group->kind == GROUP_NETWORK);

	if (!child)
		return false;
	if (child->kind != group->kind &&
	    (group->kind != GROUP_SERVICE || child->kind != GROUP_ICMP))
		return reader_fail(entry->reader, name.text, NULL,
				   "the group '%.*s' is of another kind", WORD(name));
	return vector_push(&group->children, child - entry->config->groups.items) ||
	       reader_no_memory(entry->reader);
}

bool cisco_read_member(struct cisco_entry *entry, struct group *group, uint64_t sequence)
{
	static const char *const leads[] = {"network-object",  "service-object", "port-object",
					    "protocol-object", "icmp-object",	 "service"};
	bool ok;

	for (size_t i = 0; i < sizeof leads / sizeof *leads; i++)
		if (cisco_take(entry, leads[i]))
			break;
	if (cisco_take(entry, "group-object") || cisco_take(entry, "object-group") ||
	    cisco_take(entry, "object"))
		ok = read_child(entry, group);
	else if (group->kind == GROUP_NETWORK)
		ok = read_network_member(entry, group, sequence != UINT64_MAX);
	else if (group->kind == GROUP_SERVICE)
		ok = read_service_member(entry, group);
	else if (group->kind == GROUP_PORT)
		ok = cisco_read_ports(entry, &group->services);
	else
		ok = read_icmp_member(entry, group);
	return ok && (!entry->word.length || reader_fail(entry->reader, entry->word.text, NULL,
							 "unexpected '%.*s'", WORD(entry->word)));
}
