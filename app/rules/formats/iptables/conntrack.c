/* The matches on a packet's connection. */
#include "rules/formats/iptables/iptables.h"

enum {
	TRACKED = 1 << STATE_NEW | 1 << STATE_ESTABLISHED | 1 << STATE_RELATED,
	ALL_STATES = (1 << STATE_COUNT) - 1,
	/* Among the states, where a connection's status follows them. */
	STATUS_SHIFT = 8,
};

static bool read_states(struct iptables_rule *rule, const struct setting *setting, unsigned *states)
{
	static const struct name names[] = {
		NAME("NEW", 1 << STATE_NEW),
		NAME("ESTABLISHED", 1 << STATE_ESTABLISHED),
		NAME("RELATED", 1 << STATE_RELATED),
		NAME("INVALID", 1 << STATE_INVALID),
		NAME("UNTRACKED", 1 << STATE_UNTRACKED),
		NAME("SNAT", STATUS_SNAT << STATUS_SHIFT),
		NAME("DNAT", STATUS_DNAT << STATUS_SHIFT),
		{0},
	};

	return iptables_read_names(rule->reader, setting->value, names, "state", states);
}

static bool use_state(struct iptables_rule *rule, const struct setting *setting)
{
	unsigned states;

	if (!read_states(rule, setting, &states))
		return false;
	if (states > ALL_STATES)
		return reader_fail(rule->reader, setting->value.text, "use -m conntrack --ctstate",
				   "-m state knows neither SNAT nor DNAT");
	return iptables_add_choice(rule, FIELD_STATE, setting->negated, states);
}

static bool use_status(struct iptables_rule *rule, const struct setting *setting)
{
	static const struct name names[] = {NAME("NONE", 0),
					    NAME("EXPECTED", STATUS_EXPECTED),
					    NAME("SEEN_REPLY", STATUS_SEEN_REPLY),
					    NAME("ASSURED", STATUS_ASSURED),
					    NAME("CONFIRMED", STATUS_CONFIRMED),
					    {0}};
	unsigned bits;

	return iptables_read_names(rule->reader, setting->value, names, "status", &bits) &&
	       iptables_add_bits(rule, FIELD_STATUS, !setting->negated, 0, bits);
}

static bool use_direction(struct iptables_rule *rule, const struct setting *setting)
{
	static const struct name names[] = {NAME("ORIGINAL", 1), NAME("REPLY", 2), {0}};
	unsigned directions;

	return iptables_read_names(rule->reader, setting->value, names, "direction", &directions) &&
	       iptables_add_choice(rule, FIELD_DIRECTION, false, directions);
}

static bool test_protocol(struct iptables_rule *rule, const struct setting *setting, bool only_new)
{
	struct operation test = {OPERATION_TUPLE, setting->negated, .tuple.end = TUPLE_PROTOCOL};
	uint8_t protocol;

	if (!read_linux_protocol(rule->reader, setting->value, &protocol))
		return false;
	test.tuple.range =
		(struct pool_range){.low_port = protocol, .high_port = protocol, .has_ports = true};
	return only_new
		       ? iptables_add_range(rule, FIELD_PROTO, setting->negated, protocol, protocol)
		       : rule_add_operation(rule->reader, &test);
}

/* Whether every packet that gets here has ports. */
static bool has_ports(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *given = iptables_setting(rule, part, "--ctproto");
	uint8_t protocol = rule->protocol == NO_PROTOCOL ? 0 : rule->protocol;

	if (given && !given->negated && !read_linux_protocol(rule->reader, given->value, &protocol))
		return false;
	return protocol_has_ports(protocol);
}

/* A packet that opens a connection carries the original tuple itself, until it is translated. */
static bool test_tuple(struct iptables_rule *rule, const struct setting *setting, bool only_new)
{
	enum field field = setting->option->field;
	bool is_reply = strstr(setting->option->name, "repl");
	bool is_source = field == FIELD_SRC || field == FIELD_SRC_PORT;
	struct operation test = {OPERATION_TUPLE, setting->negated,
				 .tuple.end = TUPLE_ORIGINAL_SRC + 2 * is_reply + !is_source};
	struct pool_range *range = &test.tuple.range;
	bool in_packet =
		only_new && !is_reply && (is_source || !rule->dump->translates[rule->family]);
	struct range addresses;

	if (field == FIELD_SRC_PORT || field == FIELD_DST_PORT) {
		range->has_ports = true;
		if (!iptables_read_ports(rule->reader, setting->value, ':', &range->low_port,
					 &range->high_port))
			return false;
		if (in_packet && has_ports(rule, setting->part))
			return iptables_add_range(rule, field, setting->negated, range->low_port,
						  range->high_port);
		return rule_add_operation(rule->reader, &test);
	}
	if (in_packet)
		return iptables_use_addresses(rule, setting);
	if (!read_addresses(rule->reader, setting->value, &addresses) ||
	    !iptables_check_family(rule, setting->value, addresses))
		return false;
	*range = (struct pool_range){addresses.low, addresses.high, .family = rule->family,
				     .has_addresses = true};
	return rule_add_operation(rule->reader, &test);
}

static bool test_connection(struct iptables_rule *rule, const struct setting *setting,
			    bool only_new)
{
	switch (setting->option->field) {
	case FIELD_STATUS:
		return use_status(rule, setting);
	case FIELD_DIRECTION:
		return use_direction(rule, setting);
	case FIELD_PROTO:
		return test_protocol(rule, setting, only_new);
	case FIELD_COUNT:
		return iptables_unsupported(rule, setting);
	default:
		return test_tuple(rule, setting, only_new);
	}
}

/* Narrows `states` to one alternative. SNAT and DNAT hold beside a packet's real state. */
static bool choose_states(struct iptables_rule *rule, const struct setting *setting,
			  unsigned *states)
{
	if (!read_states(rule, setting, states))
		return false;

	unsigned status = *states >> STATUS_SHIFT;

	*states = (setting->negated ? ~*states : *states) & ALL_STATES;
	if (!status || (!setting->negated && !iptables_choose(rule)))
		return true;
	if (!setting->negated)
		*states = ~*states & TRACKED;
	return iptables_add_bits(rule, FIELD_STATUS, !setting->negated, 0, status);
}

/* A packet without a connection matches on --ctstate alone, whatever the other options say. */
static bool read_conntrack(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *state = iptables_setting(rule, part, "--ctstate");
	unsigned states = TRACKED;
	bool has_others = false;

	for (size_t i = 0; i < rule->setting_count; i++)
		has_others |= rule->settings[i].part == part && &rule->settings[i] != state;
	if (!state && !has_others)
		return iptables_missing(rule, part, "an option");
	if (state && !choose_states(rule, state, &states))
		return false;
	if (!has_others || (states & ~TRACKED && iptables_choose(rule)))
		return iptables_add_choice(rule, FIELD_STATE, false,
					   has_others ? states & ~TRACKED : states);
	states &= TRACKED;
	for (size_t i = 0; i < rule->setting_count; i++) {
		const struct setting *setting = &rule->settings[i];

		if (setting->part == part && setting->option->field != FIELD_STATE &&
		    !test_connection(rule, setting, states == 1 << STATE_NEW))
			return false;
	}
	return iptables_add_choice(rule, FIELD_STATE, false, states);
}

static bool need_connection(struct iptables_rule *rule, const struct part *part)
{
	(void)part;
	return iptables_add_choice(rule, FIELD_STATE, false, TRACKED);
}

/* clang-format off */
#define PART(name, field) MATCH(name, NULL, NULL, field)

const struct module iptables_conntrack_matches[] = {
	{"state", OPTIONS(MATCH("--state", NULL, use_state, 0))},
	{"conntrack", OPTIONS(
		PART("--ctstate", FIELD_STATE), PART("--ctproto", FIELD_PROTO),
		PART("--ctorigsrc", FIELD_SRC), PART("--ctorigdst", FIELD_DST),
		PART("--ctreplsrc", FIELD_SRC), PART("--ctrepldst", FIELD_DST),
		PART("--ctorigsrcport", FIELD_SRC_PORT), PART("--ctorigdstport", FIELD_DST_PORT),
		PART("--ctreplsrcport", FIELD_SRC_PORT), PART("--ctrepldstport", FIELD_DST_PORT),
		PART("--ctstatus", FIELD_STATUS), PART("--ctexpire", FIELD_COUNT),
		{"--ctdir", .values = 1, .field = FIELD_DIRECTION}), read_conntrack},
	{"connmark", OPTIONS(MATCH("--mark", NULL, iptables_use_mark, FIELD_FLOW_MARK)),
	 need_connection},
	{0},
};
/* clang-format on */
