#include <arpa/inet.h>
#include <stdio.h>

#include "dataplane/flow/flow_key.h"
#include "dataplane/flow/flows.h"
#include "packet/names.h"

static int write_end(enum family family, struct weir_address6 address, bool has_port, unsigned port,
		     char *text)
{
	uint64_t wire[2] = {htobe64(address.upper), htobe64(address.lower)};
	char written[INET6_ADDRSTRLEN];

	if (family == FAMILY_IPV6)
		inet_ntop(AF_INET6, wire, written, sizeof written);
	else
		inet_ntop(AF_INET, (uint8_t *)wire + 12, written, sizeof written);
	if (!has_port)
		return sprintf(text, "%s", written);
	return sprintf(text, family == FAMILY_IPV6 ? "[%s]:%u" : "%s:%u", written, port);
}

void flow_tuple_text(enum family family, const struct weir_key6 *tuple, char text[FLOW_TUPLE_TEXT])
{
	const char *name = name_of(protocol_names, tuple->proto, tuple->proto);
	bool has_ports = protocol_has_ports(tuple->proto);

	text += name ? sprintf(text, "%.20s ", name) : sprintf(text, "%u ", tuple->proto);
	text += write_end(family, tuple->src, has_ports || is_icmp(family, tuple->proto),
			  tuple->src_port, text);
	write_end(family, tuple->dst, has_ports, tuple->dst_port, stpcpy(text, " > "));
}
