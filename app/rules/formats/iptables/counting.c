/* The matches that count packets, and whose answer depends on those before. */
#include <stdlib.h>
#include <xxhash.h>

#include "rules/formats/iptables/iptables.h"

static void select_field(struct selector *selector, enum field field, enum family family,
			 unsigned host_bits)
{
	selector->host_bits[selector->count][family] = host_bits;
	selector->fields[selector->count++] = field;
}

/* A prefix length or a netmask, as the bits that it leaves out. */
static bool read_host_bits(struct iptables_rule *rule, const struct part *part, const char *option,
			   unsigned *host_bits)
{
	const struct setting *setting = iptables_setting(rule, part, option);
	uint32_t width = rule->family == FAMILY_IPV4 ? 32 : 128, length = width;
	struct range mask;

	if (!setting || (!holds(setting->value, '.') && !holds(setting->value, ':'))) {
		bool ok = iptables_number(rule, part, option, width, &length);

		*host_bits = width - length;
		return ok;
	}
	if (!read_address(rule->reader, setting->value, &mask) ||
	    !iptables_check_family(rule, setting->value, mask))
		return false;

	field_value hosts = field_max(FIELD_SRC, rule->family) & ~mask.low;

	*host_bits = __builtin_popcountll((uint64_t)hosts) + __builtin_popcountll(hosts >> 64);
	return !(hosts & (hosts + 1)) ||
	       rule_mark_unsupported(rule->reader, "a %s with gaps", option);
}

/* The alternatives of a line are one rule to Linux, and share what it counts. */
static bool share_across_alternatives(struct iptables_rule *rule, const struct part *part,
				      struct operation *operation)
{
	const struct place *place = &rule->line->cursor.place;
	char name[64];

	if (!rule->choice_count)
		return true;

	int length = snprintf(name, sizeof name, "line %u match %td %08x", place->line,
			      part - rule->parts,
			      (uint32_t)XXH3_64bits(place->text, strlen(place->text)));

	return reader_string(rule->reader, (struct word){name, length, false}, &operation->name);
}

/* Gives the first operation of this name, which may be this one. Each family has its own state. */
static const struct operation *share_by_name(struct iptables_rule *rule, const struct part *part,
					     struct word given, struct operation *operation)
{
	struct dump *dump = rule->dump;
	char name[300];
	int prefix = snprintf(name, sizeof name, "%s ", part->module->name);
	int length = prefix + snprintf(name + prefix, sizeof name - prefix, "%.*s%s",
				       given.length < 255 ? (int)given.length : 255, given.text,
				       rule->family == FAMILY_IPV6 ? " ipv6" : "");
	uint32_t index = vector_reserve(&dump->shared, 1)
				 ? intern_add(&dump->shared_names, name, length)
				 : INTERN_NONE;

	if (index == INTERN_NONE) {
		reader_no_memory(rule->reader);
		return NULL;
	}
	if (!reader_string(rule->reader, (struct word){name + prefix, length - prefix, false},
			   &operation->name))
		return NULL;
	if (index == dump->shared.count)
		dump->shared.items[dump->shared.count++] = *operation;
	return &dump->shared.items[index];
}

/* "100/s", "3/min", or a bare number, which is per second. */
static bool read_packet_rate(struct reader *reader, struct word word, struct rate *rate)
{
	if (holds(word, '/'))
		return read_rate(reader, word, rate);
	rate->seconds = 1;
	return read_number(reader, word, "rate", UINT32_MAX, &rate->amount) &&
	       (rate->amount || reader_fail(reader, word.text, NULL, "a rate is at least 1"));
}

static bool read_limit(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *rate = iptables_setting(rule, part, "--limit");
	struct operation limit = {OPERATION_LIMIT, .rate = {.amount = 3, .seconds = 3600}};
	uint32_t burst = 0;

	if ((rate && !read_packet_rate(rule->reader, rate->value, &limit.rate)) ||
	    !iptables_number(rule, part, "--limit-burst", UINT32_MAX, &burst))
		return false;
	limit.rate.burst = burst ? burst : 5;
	return share_across_alternatives(rule, part, &limit) &&
	       rule_add_operation(rule->reader, &limit);
}

/* "512kb", "1mb" or "100b", in units of 1024. */
static bool read_bytes(struct reader *reader, struct word word, uint64_t *bytes)
{
	struct word digits = {word.text, strspn(word.text, "0123456789"), false};
	char unit = digits.length < word.length ? word.text[digits.length] | 0x20 : 'b';

	if (!read_number(reader, digits, "size", UINT32_MAX, bytes))
		return false;
	*bytes <<= unit == 'm' ? 20 : unit == 'k' ? 10 : 0;
	return (strchr("bkm", unit) && word.length <= digits.length + 2 && *bytes) ||
	       reader_fail(reader, word.text, "a size looks like 512kb", "'%.*s' is not a size",
			   WORD(word));
}

/* In bytes, a bucket holds a second's worth, and the burst besides. */
static bool read_hash_rate(struct iptables_rule *rule, const struct part *part, struct word word,
			   struct rate *rate)
{
	const struct setting *burst = iptables_setting(rule, part, "--hashlimit-burst");
	uint32_t packets = 5;
	uint64_t bytes = 0;

	if (word.length < 4 || strncasecmp(word.text + word.length - 3, "b/s", 3) != 0) {
		bool ok = read_packet_rate(rule->reader, word, rate) &&
			  iptables_number(rule, part, "--hashlimit-burst", UINT32_MAX, &packets);

		rate->burst = packets ? packets : 5;
		return ok;
	}
	word.length -= 2;
	if (!read_bytes(rule->reader, word, &rate->amount) ||
	    (burst && !read_bytes(rule->reader, burst->value, &bytes)))
		return false;
	*rate = (struct rate){rate->amount * 8, (rate->amount + bytes) * 8, 1, true};
	return true;
}

static bool read_hash_key(struct iptables_rule *rule, const struct part *part, struct selector *key)
{
	static const struct name names[] = {NAME("srcip", 1 << FIELD_SRC),
					    NAME("dstip", 1 << FIELD_DST),
					    NAME("srcport", 1 << FIELD_SRC_PORT),
					    NAME("dstport", 1 << FIELD_DST_PORT),
					    {0}};
	const struct setting *mode = iptables_setting(rule, part, "--hashlimit-mode");
	unsigned fields = 0, host_bits[FIELD_DST_PORT + 1] = {0};

	if ((mode && !iptables_read_names(rule->reader, mode->value, names, "mode", &fields)) ||
	    !read_host_bits(rule, part, "--hashlimit-srcmask", &host_bits[FIELD_SRC]) ||
	    !read_host_bits(rule, part, "--hashlimit-dstmask", &host_bits[FIELD_DST]))
		return false;
	for (enum field field = FIELD_SRC; field <= FIELD_DST_PORT; field++)
		if (fields & 1 << field)
			select_field(key, field, rule->family, host_bits[field]);
	return true;
}

static bool read_hashlimit(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *upto = iptables_setting(rule, part, "--hashlimit-upto");
	const struct setting *rate =
		upto ? upto : iptables_setting(rule, part, "--hashlimit-above");
	const struct setting *name = iptables_setting(rule, part, "--hashlimit-name");
	struct operation limit = {0};
	uint32_t milliseconds = 0;

	if (!rate || !name)
		return iptables_missing(rule, part, "a rate and --hashlimit-name");
	if (!read_hash_rate(rule, part, rate->value, &limit.rate) ||
	    !read_hash_key(rule, part, &limit.per) ||
	    !iptables_number(rule, part, "--hashlimit-htable-expire", UINT32_MAX, &milliseconds))
		return false;
	/* An idle entry is forgotten after one unit of the rate, and its bucket is then full. */
	if (limit.per.count)
		limit.timeout = milliseconds	  ? (milliseconds - 1) / 1000 + 1
				: limit.rate.bits ? 60
						  : limit.rate.seconds;

	const struct operation *first = share_by_name(rule, part, name->value, &limit);

	if (!first)
		return false;
	limit = *first;
	limit.kind = (rate == upto) != rate->negated ? OPERATION_LIMIT : OPERATION_OVER;
	return rule_add_operation(rule->reader, &limit);
}

static bool read_connlimit(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *upto = iptables_setting(rule, part, "--connlimit-upto");
	const struct setting *count =
		upto ? upto : iptables_setting(rule, part, "--connlimit-above");
	struct operation test = {.kind = OPERATION_CONNECTIONS};
	unsigned host_bits;

	if (!count)
		return iptables_missing(rule, part, "--connlimit-above or --connlimit-upto");
	if (!iptables_number(rule, part, count->option->name, UINT32_MAX, &test.flows) ||
	    !read_host_bits(rule, part, "--connlimit-mask", &host_bits))
		return false;
	test.negated = (count == upto) != count->negated;
	select_field(&test.per,
		     iptables_setting(rule, part, "--connlimit-daddr") ? FIELD_DST : FIELD_SRC,
		     rule->family, host_bits);
	return share_across_alternatives(rule, part, &test) &&
	       rule_add_operation(rule->reader, &test);
}

static bool read_recent(struct iptables_rule *rule, const struct part *part)
{
	static const char *const modes[] = {[RECENT_SET] = "--set",
					    [RECENT_CHECK] = "--rcheck",
					    [RECENT_UPDATE] = "--update",
					    [RECENT_REMOVE] = "--remove"};
	const struct setting *name = iptables_setting(rule, part, "--name"), *mode = NULL;
	const struct setting *source = iptables_setting(rule, part, "--rsource");
	const struct setting *destination = iptables_setting(rule, part, "--rdest");
	struct operation test = {.kind = OPERATION_RECENT};
	unsigned host_bits;

	while (test.recent.mode <= RECENT_REMOVE &&
	       !(mode = iptables_setting(rule, part, modes[test.recent.mode])))
		test.recent.mode++;
	if (!mode)
		return iptables_missing(rule, part, "--set, --rcheck, --update or --remove");
	if (!iptables_number(rule, part, "--seconds", UINT32_MAX, &test.recent.seconds) ||
	    !iptables_number(rule, part, "--hitcount", UINT16_MAX, &test.recent.hits) ||
	    !read_host_bits(rule, part, "--mask", &host_bits))
		return false;
	test.negated = mode->negated;
	select_field(&test.per,
		     destination && (!source || destination > source) ? FIELD_DST : FIELD_SRC,
		     rule->family, host_bits);

	const struct operation *first = share_by_name(
		rule, part, name ? name->value : (struct word){"DEFAULT", 7, false}, &test);

	if (first)
		memcpy(test.per.host_bits, first->per.host_bits, sizeof test.per.host_bits);
	return first && rule_add_operation(rule->reader, &test);
}

static bool use_quota(struct iptables_rule *rule, const struct setting *setting)
{
	struct operation test = {.kind = OPERATION_QUOTA, setting->negated};

	return read_number(rule->reader, setting->value, "quota", UINT64_MAX, &test.bytes) &&
	       share_across_alternatives(rule, setting->part, &test) &&
	       rule_add_operation(rule->reader, &test);
}

/* One rule draws a number, and the next tests it. */
static bool read_statistic(struct iptables_rule *rule, const struct part *part)
{
	const struct setting *chance = iptables_setting(rule, part, "--probability");
	const struct setting *every = iptables_setting(rule, part, "--every");
	struct operation pick = {OPERATION_PICK, .pick = {.mode = PICK_RANDOM, 1U << 31}};
	uint32_t low = 0, count = 1;
	char *end;

	if (!chance == !every)
		return iptables_missing(rule, part, "--probability or --every");
	if (rule->reader->rule.operation_count || (every && rule->choice_count))
		return rule_mark_unsupported(rule->reader, "-m statistic after a match with state");
	if (chance) {
		double share = strtod(chance->value.text, &end);

		if (end != chance->value.text + chance->value.length || !(share >= 0 && share <= 1))
			return reader_fail(rule->reader, chance->value.text, NULL,
					   "a probability is from 0 to 1");
		count = (uint32_t)(share * pick.pick.modulus + 0.5);
	} else {
		pick.pick.mode = PICK_NEXT;
		if (!iptables_number(rule, part, "--every", UINT32_MAX, &pick.pick.modulus) ||
		    !iptables_number(rule, part, "--packet", pick.pick.modulus - 1, &low))
			return false;
		if (!pick.pick.modulus)
			return iptables_missing(rule, part, "--every of at least 1");
	}
	rule->cut_short = !iptables_choose(rule);
	if (rule->cut_short)
		return rule_add_operation(rule->reader, &pick);
	return iptables_add_range(rule, FIELD_PICK, (chance ? chance : every)->negated,
				  count ? low : 1, count ? low + count - 1 : 0);
}

/* clang-format off */
const struct module iptables_counting_matches[] = {
	{"limit", OPTIONS(VALUE("--limit"), VALUE("--limit-burst")), read_limit, .counts = true,
	 .termless = true},
	{"hashlimit", OPTIONS(
		{"--hashlimit-upto", "--hashlimit", .values = 1, true},
		NEGATABLE("--hashlimit-above", 1),
		VALUE("--hashlimit-burst"), VALUE("--hashlimit-mode"), VALUE("--hashlimit-name"),
		VALUE("--hashlimit-srcmask"), VALUE("--hashlimit-dstmask"),
		VALUE("--hashlimit-htable-size"), VALUE("--hashlimit-htable-max"),
		VALUE("--hashlimit-htable-expire"), VALUE("--hashlimit-htable-gcinterval"),
		UNSUPPORTED("--hashlimit-rate-match", 0), VALUE("--hashlimit-rate-interval")),
	 read_hashlimit, .counts = true, .termless = true},
	{"connlimit", OPTIONS(NEGATABLE("--connlimit-upto", 1), NEGATABLE("--connlimit-above", 1),
			      VALUE("--connlimit-mask"), SWITCH("--connlimit-saddr"),
			      SWITCH("--connlimit-daddr")),
	 read_connlimit, .counts = true, .termless = true},
	{"recent", OPTIONS(NEGATABLE("--set", 0), NEGATABLE("--rcheck", 0),
			   NEGATABLE("--update", 0),
			   NEGATABLE("--remove", 0), VALUE("--name"), VALUE("--seconds"),
			   VALUE("--hitcount"), VALUE("--mask"), SWITCH("--rsource"),
			   SWITCH("--rdest"),
			   SWITCH("--reap"), UNSUPPORTED("--rttl", 0)),
	 read_recent, .counts = true, .termless = true},
	{"quota", OPTIONS(MATCH("--quota", NULL, use_quota, 0)), .counts = true, .termless = true},
	{"statistic", OPTIONS(VALUE("--mode"), NEGATABLE("--probability", 1),
			      NEGATABLE("--every", 1),
			      VALUE("--packet")), read_statistic},
	{0},
};
/* clang-format on */
