/* The targets, but for those of NAT and of sets. */
#include <netinet/in.h>

#include "rules/formats/iptables/iptables.h"

static bool read_verb(struct iptables_rule *rule, const struct part *part)
{
	rule->reader->rule.verb = word_is(part->name, "ACCEPT") ? VERB_FORWARD
				  : word_is(part->name, "DROP") ? VERB_DROP
								: VERB_RETURN;
	return true;
}

static bool read_reject(struct iptables_rule *rule, const struct part *part)
{
	/* clang-format off */
	static const struct name answers[] = {
		NAME("tcp-reset", REJECT_RESET), NAME("tcp-rst", REJECT_RESET),
		NAME("icmp-net-unreachable", REJECT_NET_UNREACHABLE),
		NAME("net-unreach", REJECT_NET_UNREACHABLE),
		NAME("icmp6-no-route", REJECT_NET_UNREACHABLE),
		NAME("no-route", REJECT_NET_UNREACHABLE),
		NAME("icmp-host-unreachable", REJECT_HOST_UNREACHABLE),
		NAME("host-unreach", REJECT_HOST_UNREACHABLE),
		NAME("icmp6-addr-unreachable", REJECT_HOST_UNREACHABLE),
		NAME("addr-unreach", REJECT_HOST_UNREACHABLE),
		NAME("icmp-proto-unreachable", REJECT_PROTO_UNREACHABLE),
		NAME("proto-unreach", REJECT_PROTO_UNREACHABLE),
		NAME("icmp-port-unreachable", REJECT_PORT_UNREACHABLE),
		NAME("icmp6-port-unreachable", REJECT_PORT_UNREACHABLE),
		NAME("port-unreach", REJECT_PORT_UNREACHABLE),
		NAME("icmp-net-prohibited", REJECT_NET_PROHIBITED),
		NAME("net-prohib", REJECT_NET_PROHIBITED),
		NAME("icmp-host-prohibited", REJECT_HOST_PROHIBITED),
		NAME("host-prohib", REJECT_HOST_PROHIBITED),
		NAME("icmp-admin-prohibited", REJECT_ADMIN_PROHIBITED),
		NAME("admin-prohib", REJECT_ADMIN_PROHIBITED),
		NAME("icmp6-adm-prohibited", REJECT_ADMIN_PROHIBITED),
		NAME("adm-prohibited", REJECT_ADMIN_PROHIBITED),
		NAME("icmp6-policy-fail", REJECT_POLICY_FAIL),
		NAME("policy-fail", REJECT_POLICY_FAIL),
		NAME("icmp6-reject-route", REJECT_ROUTE), NAME("reject-route", REJECT_ROUTE),
		{0},
	};
	/* clang-format on */
	const struct setting *with = iptables_setting(rule, part, "--reject-with");
	struct operation reject = {OPERATION_REJECT, .answer = REJECT_PORT_UNREACHABLE};
	const struct name *name = with ? answers : NULL;

	/* iptables takes the start of a name for all of it. */
	while (name && name->text &&
	       strncasecmp(name->text, with->value.text, with->value.length) != 0)
		name++;
	if (name && !name->text)
		return reader_fail_unknown(rule->reader, with->value, "answer", NULL,
					   &answers->text, sizeof *answers);
	if (name)
		reject.answer = name->low;
	rule->reader->rule.verb = VERB_DROP;
	return rule_add_operation(rule->reader, &reject);
}

static bool read_log(struct iptables_rule *rule, const struct part *part)
{
	(void)part;
	rule->reader->rule.log = true;
	return true;
}

static bool use_prefix(struct iptables_rule *rule, const struct setting *setting)
{
	return reader_string(rule->reader, setting->value, &rule->reader->rule.log_prefix);
}

static bool assign(struct iptables_rule *rule, enum field field, uint32_t clear, uint32_t value)
{
	struct operation set = {OPERATION_SET, .assign = {.field = field, clear, value}};

	return (!clear && !value) || rule_add_operation(rule->reader, &set);
}

/* --set-xmark, --set-mark, --and-mark, --or-mark and --xor-mark, and their like for the TOS. */
static bool read_change(struct iptables_rule *rule, const struct setting *setting, uint32_t all,
			uint32_t *clear, uint32_t *value)
{
	const char *name = setting->option->name;

	*clear = all;
	if (!(all == UINT8_MAX
		      ? iptables_read_tos(rule->reader, setting->value, value, clear)
		      : iptables_read_masked(rule->reader, setting->value, all, value, clear)))
		return false;
	if (!strcmp(name, "--set-mark"))
		*clear |= *value;
	if (starts_with(name, "--and-")) {
		*clear = ~*value & all;
		*value = 0;
	}
	if (starts_with(name, "--or-") || starts_with(name, "--xor-"))
		*clear = name[2] == 'o' ? *value : 0;
	return true;
}

static bool use_mark_change(struct iptables_rule *rule, const struct setting *setting)
{
	uint32_t clear, value;

	return read_change(rule, setting, UINT32_MAX, &clear, &value) &&
	       assign(rule, setting->option->field, clear, value);
}

static bool use_tos_change(struct iptables_rule *rule, const struct setting *setting)
{
	uint32_t clear, value;

	return read_change(rule, setting, UINT8_MAX, &clear, &value) &&
	       assign(rule, FIELD_DSCP, clear >> 2, value >> 2) &&
	       assign(rule, FIELD_ECN, clear & 3, value & 3);
}

/* Without a connection, CONNMARK does nothing. */
static bool read_connmark(struct iptables_rule *rule, const struct part *part)
{
	bool saves = iptables_setting(rule, part, "--save-mark");
	uint32_t both = UINT32_MAX;

	if (!iptables_add_range(rule, FIELD_STATE, false, STATE_NEW, STATE_RELATED) ||
	    !iptables_number(rule, part, "--mask", UINT32_MAX, &both))
		return false;
	if (!saves && !iptables_setting(rule, part, "--restore-mark"))
		return true;

	struct operation copy = {OPERATION_SET,
				 .assign = {.field = saves ? FIELD_FLOW_MARK : FIELD_MARK,
					    both,
					    0,
					    saves ? FIELD_MARK : FIELD_FLOW_MARK,
					    both}};

	return iptables_number(rule, part, saves ? "--ctmask" : "--nfmask", UINT32_MAX,
			       &copy.assign.clear) &&
	       iptables_number(rule, part, saves ? "--nfmask" : "--ctmask", UINT32_MAX,
			       &copy.assign.source_mask) &&
	       rule_add_operation(rule->reader, &copy);
}

static bool read_dscp(struct iptables_rule *rule, const struct part *part)
{
	uint32_t dscp;

	return iptables_read_dscp(rule, part, "--set-dscp", "--set-dscp-class", &dscp) &&
	       assign(rule, FIELD_DSCP, 63, dscp);
}

static bool need_raw(struct iptables_rule *rule, const struct part *part)
{
	return rule->table == TABLE_RAW ||
	       reader_fail(rule->reader, part->name.text, NULL, "%s belongs in the raw table",
			   part->module->name);
}

static bool use_notrack(struct iptables_rule *rule, const struct setting *setting)
{
	(void)setting;
	return rule_add_operation(rule->reader, &(struct operation){.kind = OPERATION_NOTRACK});
}

static bool read_notrack(struct iptables_rule *rule, const struct part *part)
{
	return need_raw(rule, part) && use_notrack(rule, NULL);
}

static bool use_zone(struct iptables_rule *rule, const struct setting *setting)
{
	struct operation set = {OPERATION_SET, .assign = {.field = FIELD_ZONE, UINT16_MAX}};

	if (word_is(setting->value, "mark")) {
		set.assign.source = FIELD_MARK;
		set.assign.source_mask = UINT16_MAX;
	} else if (!iptables_number(rule, setting->part, "--zone", UINT16_MAX, &set.assign.value)) {
		return false;
	}
	return rule_add_operation(rule->reader, &set);
}

static bool use_helper(struct iptables_rule *rule, const struct setting *setting)
{
	struct operation helper = {OPERATION_HELPER, .helper = HELPER_FTP};

	if (word_is(setting->value, "tftp"))
		helper.helper = HELPER_TFTP;
	else if (!word_is(setting->value, "ftp"))
		return rule_mark_unsupported(rule->reader, "the helper %.*s", WORD(setting->value));
	return rule_add_operation(rule->reader, &helper);
}

static bool read_clamp(struct iptables_rule *rule, const struct part *part)
{
	struct operation clamp = {.kind = OPERATION_CLAMP_MSS};

	if (!iptables_number(rule, part, "--set-mss", UINT16_MAX, &clamp.mss))
		return false;
	if (!clamp.mss && !iptables_setting(rule, part, "--clamp-mss-to-pmtu"))
		return iptables_missing(rule, part, "--set-mss or --clamp-mss-to-pmtu");
	return rule_add_operation(rule->reader, &clamp);
}

static bool read_synproxy(struct iptables_rule *rule, const struct part *part)
{
	struct operation proxy = {
		OPERATION_SYNPROXY,
		.proxy = {.as_given = true,
			  .sack = iptables_setting(rule, part, "--sack-perm"),
			  .timestamps = iptables_setting(rule, part, "--timestamps")}};

	rule->reader->rule.verb = VERB_DROP;
	return iptables_number(rule, part, "--mss", UINT16_MAX, &proxy.proxy.mss) &&
	       iptables_number(rule, part, "--wscale", 14, &proxy.proxy.window_scale) &&
	       rule_add_operation(rule->reader, &proxy);
}

/* Weir does not do what these do, but they let every packet go on. */
static bool read_undone(struct iptables_rule *rule, const struct part *part)
{
	return rule_mark_unsupported(rule->reader, "-j %s", part->module->name);
}

/* clang-format off */
#define CHANGE(name, read, field) {name, NULL, 1, false, read, field}
#define MARK_CHANGES(field) \
	CHANGE("--set-xmark", use_mark_change, field), \
	CHANGE("--set-mark", use_mark_change, field), \
	CHANGE("--and-mark", use_mark_change, field), CHANGE("--or-mark", use_mark_change, field), \
	CHANGE("--xor-mark", use_mark_change, field)

const struct module iptables_targets[] = {
	{"ACCEPT", .read = read_verb},
	{"DROP", .read = read_verb},
	{"RETURN", .read = read_verb},
	{"REJECT", OPTIONS(VALUE("--reject-with")), read_reject},
	{"LOG", OPTIONS(CHANGE("--log-prefix", use_prefix, 0), VALUE("--log-level"),
			SWITCH("--log-tcp-sequence"), SWITCH("--log-tcp-options"),
			SWITCH("--log-ip-options"), SWITCH("--log-uid"), SWITCH("--log-macdecode")),
	 read_log},
	{"NFLOG", OPTIONS(CHANGE("--nflog-prefix", use_prefix, 0), VALUE("--nflog-group"),
			  VALUE("--nflog-range"), VALUE("--nflog-size"),
			  VALUE("--nflog-threshold")),
	 read_log},
	{"ULOG", OPTIONS(CHANGE("--ulog-prefix", use_prefix, 0), VALUE("--ulog-nlgroup"),
			 VALUE("--ulog-cprange"), VALUE("--ulog-qthreshold")), read_log},
	{"MARK", OPTIONS(MARK_CHANGES(FIELD_MARK))},
	{"CONNMARK", OPTIONS(MARK_CHANGES(FIELD_FLOW_MARK), SWITCH("--save-mark"),
			     SWITCH("--restore-mark"), VALUE("--nfmask"), VALUE("--ctmask"),
			     VALUE("--mask"), UNSUPPORTED("--left-shift-mark", 1),
			     UNSUPPORTED("--right-shift-mark", 1)), read_connmark},
	{"DSCP", OPTIONS(VALUE("--set-dscp"), VALUE("--set-dscp-class")), read_dscp},
	{"TOS", OPTIONS(CHANGE("--set-tos", use_tos_change, 0),
			CHANGE("--and-tos", use_tos_change, 0),
			CHANGE("--or-tos", use_tos_change, 0),
			CHANGE("--xor-tos", use_tos_change, 0))},
	{"NOTRACK", .read = read_notrack},
	{"CT", OPTIONS({"--notrack", .read = use_notrack}, CHANGE("--zone", use_zone, 0),
		       CHANGE("--helper", use_helper, 0), VALUE("--ctevents"), VALUE("--expevents"),
		       UNSUPPORTED("--timeout", 1), UNSUPPORTED("--zone-orig", 1),
		       UNSUPPORTED("--zone-reply", 1)), need_raw},
	{"TCPMSS", OPTIONS(VALUE("--set-mss"), SWITCH("--clamp-mss-to-pmtu")), read_clamp},
	{"SYNPROXY", OPTIONS(VALUE("--mss"), VALUE("--wscale"), SWITCH("--sack-perm"),
			     SWITCH("--timestamps"), SWITCH("--ecn")), read_synproxy, IPPROTO_TCP},

	/* These serve other parts of Linux, and change no verdict. */
	{"AUDIT", OPTIONS(VALUE("--type"))},
	{"CHECKSUM", OPTIONS(SWITCH("--checksum-fill"))},
	{"CLASSIFY", OPTIONS(VALUE("--set-class"))},
	{"CONNSECMARK", OPTIONS(SWITCH("--save"), SWITCH("--restore"))},
	{"FLOWOFFLOAD", OPTIONS(SWITCH("--hw"))},
	{"IDLETIMER", OPTIONS(VALUE("--timeout"), VALUE("--label"), SWITCH("--alarm"))},
	{"LED", OPTIONS(VALUE("--led-trigger-id"), VALUE("--led-delay"),
			SWITCH("--led-always-blink"))},
	{"RATEEST", OPTIONS(VALUE("--rateest-name"), VALUE("--rateest-interval"),
			    VALUE("--rateest-ewmalog"))},
	{"SECMARK", OPTIONS(VALUE("--selctx"))},
	{"TRACE", .read = NULL},

	{"ECN", OPTIONS(SWITCH("--ecn-tcp-remove")), read_undone},
	{"HL", OPTIONS(VALUE("--hl-set"), VALUE("--hl-inc"), VALUE("--hl-dec")), read_undone},
	{"TCPOPTSTRIP", OPTIONS(VALUE("--strip-options")), read_undone},
	{"TEE", OPTIONS(VALUE("--gateway"), VALUE("--oif")), read_undone},
	{"TTL", OPTIONS(VALUE("--ttl-set"), VALUE("--ttl-inc"), VALUE("--ttl-dec")), read_undone},
	{0},
};
/* clang-format on */
