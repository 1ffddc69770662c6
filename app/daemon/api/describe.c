#include "daemon/api/describe.h"

#include <arpa/inet.h>
#include <limits.h>
#include <string.h>

#include "daemon/api/protocol.h"
#include "packet/names.h"

json_t *describe_source(const struct rule_view *view)
{
	char source[PATH_MAX + 16];

	snprintf(source, sizeof source, "%s:%u", view->file, view->line);
	return protocol_text(source);
}

json_t *describe_rule(const struct edition *edition, uint32_t rule)
{
	struct traffic traffic = base_traffic(edition->base, rule);
	struct rule_view view;

	if (!edition_rule(edition, rule, &view))
		return NULL;
	return json_pack("{s:o, s:o, s:o, s:I, s:I}", "source", describe_source(&view), "name",
			 protocol_text(view.name && *view.name ? view.name : NULL), "rule",
			 protocol_text(view.text ? view.text + strspn(view.text, " \t") : NULL),
			 "packets", (json_int_t)traffic.packets, "bytes",
			 (json_int_t)traffic.bytes);
}

json_t *describe_address(enum family family, field_value address)
{
	unsigned char bytes[16];
	char text[INET6_ADDRSTRLEN];

	for (int i = family == FAMILY_IPV4 ? 4 : 16; i--; address >>= 8)
		bytes[i] = (unsigned char)address;
	return json_string(
		inet_ntop(family == FAMILY_IPV4 ? AF_INET : AF_INET6, bytes, text, sizeof text));
}

json_t *describe_key(enum family family, const field_value key[KEY_FIELDS], bool with_ports)
{
	unsigned proto = (unsigned)key[FIELD_PROTO];
	const char *name = name_of(protocol_names, proto, proto);
	json_t *object = json_pack("{s:o, s:o, s:o}", "proto",
				   name ? json_string(name) : json_sprintf("%u", proto), "src",
				   describe_address(family, key[FIELD_SRC]), "dst",
				   describe_address(family, key[FIELD_DST]));

	if (!with_ports)
		return object;
	return describe_join(object, json_pack("{s:i, s:i}", "src_port", (int)key[FIELD_SRC_PORT],
					       "dst_port", (int)key[FIELD_DST_PORT]));
}

json_t *describe_join(json_t *object, json_t *more)
{
	if (json_object_update_new(object, more) == 0)
		return object;
	json_decref(object);
	return NULL;
}
