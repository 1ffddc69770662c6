#include "daemon/host/roster.h"

#include <rte_ethdev.h>

#include "daemon/host/tap.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"
#define HIGHEST_VLAN 4094

static unsigned find(const struct roster *roster, const char *name, size_t length)
{
	uint32_t found = intern_find(&roster->index, name, length);

	return found == INTERN_NONE ? NO_INTERFACE : found;
}

unsigned roster_find(const struct roster *roster, const char *name)
{
	return find(roster, name, strlen(name));
}

static bool add(struct roster *roster, const char *name, size_t length,
		struct interface_place place, struct error *error)
{
	if (roster->count == MAX_INTERFACES)
		return fail(error, "there may be at most %d interfaces", MAX_INTERFACES);
	if (length >= IF_NAMESIZE || strspn(name, NAME_CHARACTERS) < length ||
	    strspn(name, ".") >= length)
		return fail(error,
			    "an interface's name has 1 to %d letters, digits, '_', '.' or '-'",
			    IF_NAMESIZE - 1);
	if (find(roster, name, length) != NO_INTERFACE)
		return fail(error, "two interfaces are named %.*s", (int)length, name);
	if (intern_add(&roster->index, name, length) == INTERN_NONE)
		return fail_no_memory(error);
	const char *stored = intern_get(&roster->index, roster->count);

	for (unsigned i = 0; i < roster->forwarder->port_count; i++)
		if (strcmp(roster->forwarder->ports[i].device, stored) == 0)
			return fail(
				error,
				"%s is a kernel interface, so Weir cannot give a TAP that name\n"
				"Choose another name, as in --port NAME=%s, or rename the interface.",
				stored, stored);
	roster->names[roster->count] = stored;
	roster->places[roster->count++] = place;
	return true;
}

static bool add_port(struct roster *roster, unsigned index, struct error *error)
{
	const struct port *port = &roster->forwarder->ports[index];

	if (port->path.rewrite_dst_mac)
		return fail(error,
			    "--next-hop is for the wire; a router finds its next hops itself");
	if (!add(roster, port->name, strlen(port->name), (struct interface_place){index, 0}, error))
		return false;
	return !port_is_interface(port) || !fence_would_cut(port->device) ||
	       fail(error,
		    "%s has an address, which would be cut off\n"
		    "Remove it with 'ip address flush dev %s', and give it to %s once Weir runs.",
		    port->device, port->device, port->name);
}

static bool add_vlan(struct roster *roster, const char *text, struct error *error)
{
	const char *equals = strchr(text, '='), *colon = strrchr(text, ':');
	unsigned id;

	if (!equals || !colon || colon < equals)
		return fail(error, "expected NAME=PORT:ID");
	unsigned port = find(roster, equals + 1, colon - equals - 1);

	if (port >= roster->forwarder->port_count)
		return fail(error, "there is no port '%.*s'", (int)(colon - equals - 1),
			    equals + 1);
	if (!cli_set_between(&id, colon + 1, 1, HIGHEST_VLAN, error))
		return false;
	for (unsigned i = 0; i < roster->count; i++)
		if (roster->places[i].port == port && roster->places[i].vlan == id)
			return fail(error, "%s has that tag already", roster->names[i]);
	return add(roster, text, equals - text, (struct interface_place){port, id}, error);
}

bool roster_make(struct roster *roster, const struct forwarder *forwarder, const cli_list *vlans,
		 struct error *error)
{
	roster->forwarder = forwarder;
	for (unsigned i = 0; i < forwarder->port_count; i++)
		if (!add_port(roster, i, error))
			return fail(error, "port %s: %s", forwarder->ports[i].name,
				    error_text(error));
	for (size_t i = 0; i < vlans->count; i++)
		if (!add_vlan(roster, vlans->items[i], error))
			return fail(error, "vlan '%s': %s", vlans->items[i], error_text(error));
	return true;
}

void roster_note_ports(struct roster *roster)
{
	for (unsigned i = 0; i < roster->forwarder->port_count; i++) {
		const struct port *port = &roster->forwarder->ports[i];

		roster->ports[i] = (struct port_facts){.is_interface = port_is_interface(port),
						       .mtu = port->path.mtu};
		rte_eth_macaddr_get(port->path.device, &roster->ports[i].mac);
	}
}

void roster_free(struct roster *roster)
{
	intern_free(&roster->index);
}
