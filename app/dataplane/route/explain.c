#include "dataplane/route/explain.h"

#include <bsd/string.h>

#include "dataplane/route/stage.h"

static unsigned index_of(const struct named_router *named, const char *name)
{
	for (unsigned i = 0; i < named->count; i++)
		if (strcmp(named->names[i], name) == 0)
			return i;
	return NO_INTERFACE;
}

const char *route_explain(void *user, enum hook next, struct named_header *packet)
{
	struct named_router *named = user;
	struct route_stage stage = {.router = named->router};
	struct header *header = &packet->header;
	field_set needs = (ROUTE_FILLS | FIELD_BIT(FIELD_OUT_GROUP)) & ~packet->given;
	struct burst burst = {0};

	named->destination = header->key[FIELD_DST];
	header->context[FIELD_IN] = index_of(named, packet->in);
	burst_add_header(&burst, header);
	route_fill(&stage, &burst, PACKET(0), needs);
	bool goes_on = next != HOOK_FORWARD || route_packets(&stage, &burst, PACKET(0), needs);

	burst_get_header(&burst, 0, header);
	if (stage.routed && !*packet->out)
		strlcpy(packet->out, named->names[stage.hops[0]->interface], sizeof packet->out);
	if (goes_on)
		return NULL;
	return stage.for_box ? REASON_HOST : drop_reason_name(verdict_reason(burst.verdicts[0]));
}

bool route_explain_address(void *user, const char *interface, enum family family,
			   field_value *address)
{
	const struct named_router *named = user;

	return router_address(named->router, index_of(named, interface), family, named->destination,
			      address);
}
