#include "cli/non_ip_options.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "packet/non_ip.h"

enum {
	/* A smaller value is a length. */
	FIRST_ETHER_TYPE = 0x0600
};

static const struct ether_name {
	const char *name;
	uint16_t type;
} names[] = {
	{"llc", ETHER_TYPE_LLC}, {"lldp", 0x88cc},
	{"lacp", 0x8809},	 {"eapol", 0x888e},
	{"ptp", 0x88f7},	 {"mpls", 0x8847},
	{"mpls", 0x8848},	 {"pppoe", 0x8863},
	{"pppoe", 0x8864},	 {0},
};

static bool allow(struct non_ip_policy *policy, uint16_t type, struct error *error)
{
	if (policy->allowed_count == NON_IP_MAX_TYPES)
		return fail(error, "at most %d EtherTypes can be allowed", NON_IP_MAX_TYPES);
	policy->allowed[policy->allowed_count++] = type;
	return true;
}

static bool allow_word(struct non_ip_policy *policy, const char *word, int length,
		       struct error *error)
{
	unsigned count = policy->allowed_count;
	char *end;

	for (const struct ether_name *name = names; name->name; name++)
		if (strncasecmp(name->name, word, length) == 0 && !name->name[length] &&
		    !allow(policy, name->type, error))
			return false;
	if (policy->allowed_count > count)
		return true;
	unsigned long type = strtoul(word, &end, 16);

	if (strncasecmp(word, "0x", 2) != 0 || end != word + length || type < FIRST_ETHER_TYPE ||
	    type > UINT16_MAX)
		return fail(
			error,
			"'%.*s' is not 0x0600 to 0xffff, llc, lldp, lacp, eapol, ptp, mpls or pppoe",
			length, word);
	if (type == 0x0800 || type == 0x86dd || type == 0x8100 || type == 0x88a8 || type == 0x9100)
		return fail(error, "'%.*s' is IP or a VLAN tag, which the rules decide on", length,
			    word);
	return allow(policy, type, error);
}

static bool set_ether_types(void *target, const char *value, struct error *error)
{
	do {
		int length = (int)strcspn(value, ", ");

		if (!allow_word(target, value, length, error))
			return false;
		value += length + strspn(value + length, ", ");
	} while (*value);
	return true;
}

const struct cli_option non_ip_options[] = {
	{"drop-arp", NULL, "drop ARP, which passes by default", cli_set_switch,
	 offsetof(struct non_ip_policy, drop_arp)},
	{"allow-ethertype", "TYPE,...",
	 "pass these non-IP frames unfiltered: 0x88cc, lldp, llc, mpls...", set_ether_types, 0},
	{0},
};
