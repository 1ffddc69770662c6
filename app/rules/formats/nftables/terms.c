/* Turns the comparison of one key into terms on fields. */
#include <sys/param.h>

#include "rules/formats/nftables/translator.h"

#define FRAGMENT_HEADERS (HEADER_FRAGMENT | HEADER_MORE_FRAGMENTS)

enum {
	/* Fields up to this are tried value by value, whatever the rule computes from them. */
	MAX_TRIED = 1 << 20,
	MAX_MASK_HOLES = 10,
};

/* A comparison. */
struct question {
	const struct operand *operand;
	const struct range *ranges;
	size_t count;
	bool negated;
};

/* IPv6 extension headers, in the order in which they must come. */
static const struct {
	uint8_t number, bit;
} extensions[] = {{0, HEADER_OPTIONS},
		  {43, HEADER_ROUTING},
		  {44, HEADER_FRAGMENT},
		  {51, HEADER_AUTHENTICATION},
		  {60, HEADER_DESTINATION}};

static bool push(struct translator *translator, struct range range)
{
	return nft_spend(translator, 1) &&
	       (vector_push(&translator->ranges, range) || reader_no_memory(translator->reader));
}

/* Joins it to the last range of the term that starts at `first`, if it can. */
static bool push_numbers(struct translator *translator, size_t first, field_value low,
			 field_value high)
{
	size_t count = translator->ranges.count;

	if (count == first || translator->ranges.items[count - 1].high + 1 != low)
		return push(translator, (struct range){low, high, RANGE_NUMBER});
	translator->ranges.items[count - 1].high = high;
	return true;
}

static bool end_term(struct translator *translator, enum field field, size_t first, bool negated,
		     uint32_t mask)
{
	size_t count = translator->ranges.count - first;

	if (!count) {
		translator->never |= !negated;
		return true;
	}
	return nft_add_step(translator, (struct rule_step){.type = DO_TERM,
							   .term = {.field = field,
								    .negated = negated,
								    .first_range = first,
								    .range_count = count,
								    .mask = mask}});
}

static bool add_numbers(struct translator *translator, enum field field, uint64_t low,
			uint64_t high)
{
	size_t first = translator->ranges.count;

	return push_numbers(translator, first, low, high) &&
	       end_term(translator, field, first, false, 0);
}

static bool add_bits(struct translator *translator, enum field field, unsigned set,
		     unsigned examined)
{
	size_t first = translator->ranges.count;

	for (unsigned value = 0; value <= field_rows[field].max; value++)
		if ((value & examined) == set && !push_numbers(translator, first, value, value))
			return false;
	return end_term(translator, field, first, false, 0);
}

static bool add_families(struct translator *translator, unsigned families)
{
	if (!(translator->families & ~families))
		return true;
	translator->families &= families;
	translator->never |= !translator->families;
	return translator->never ||
	       nft_add_step(translator,
			    (struct rule_step){.type = DO_FAMILIES, .number = families});
}

bool nft_need(struct translator *translator, unsigned needs, uint8_t protocol)
{
	if (needs & BOTH_FAMILIES && !add_families(translator, needs & BOTH_FAMILIES))
		return false;
	if (protocol && protocol != translator->protocol) {
		translator->never |= translator->protocol != 0;
		translator->protocol = protocol;
		translator->tests_protocol = true;
		if (!add_numbers(translator, FIELD_PROTO, protocol, protocol))
			return false;
	}
	if (needs & NEEDS_FLOW && !translator->has_flow) {
		translator->has_flow = true;
		translator->never |= translator->visit.position.hook == HOOK_EARLY;
		if (!add_numbers(translator, FIELD_STATE, STATE_NEW, STATE_RELATED))
			return false;
	}
	if (needs & NEEDS_ROUTING)
		return add_bits(translator, FIELD_HEADERS, HEADER_ROUTING, HEADER_ROUTING);
	if (!(needs & NEEDS_FRAGMENT))
		return true;
	translator->never |= translator->visit.position.reassembled;
	return add_bits(translator, FIELD_HEADERS, HEADER_FRAGMENT, HEADER_FRAGMENT);
}

static bool sees_tags(const struct translator *translator)
{
	return translator->visit.object->family >= TABLE_BRIDGE;
}

static bool has_egress(const struct translator *translator)
{
	return translator->visit.position.hook >= HOOK_FORWARD;
}

bool nft_need_key(struct translator *translator, const struct nft_key *key)
{
	translator->never |= key->field == FIELD_OUT_GROUP && !has_egress(translator);
	return nft_need(translator, key->needs, key->protocol) &&
	       (!(key->needs & NEEDS_NONZERO) ||
		add_numbers(translator, key->field, 1, field_rows[key->field].max));
}

bool nft_is_plain(const struct translator *translator, const struct operand *operand)
{
	return operand->key.form == KEY_PLAIN && !operand->computed &&
	       (operand->key.field != FIELD_OUT || has_egress(translator));
}

static bool holds(const struct question *question, field_value key)
{
	const struct operand *operand = question->operand;
	field_value value =
		(key << operand->left >> operand->right & operand->mask) ^ operand->flip;

	for (size_t i = 0; i < question->count; i++)
		if (question->ranges[i].low <= value && value <= question->ranges[i].high)
			return !question->negated;
	return question->negated;
}

uint32_t nft_bias(const struct translator *translator, const struct nft_key *key)
{
	if (key->form == KEY_TTL)
		return has_egress(translator) && !sees_tags(translator);
	return key->form == KEY_BIASED ? key->argument : 0;
}

/* What nft can see in a packet whose field has this value. */
static struct interval seen(const struct translator *translator, const struct nft_key *key,
			    uint32_t value)
{
	struct position position = translator->visit.position;

	if (position.reassembled && key->field == FIELD_HEADERS)
		value &= ~FRAGMENT_HEADERS;
	if (position.reassembled && key->field == FIELD_FRAGMENT)
		value = 0;
	if (key->form == KEY_DECODED)
		return key->decode(value, key->argument);
	value = key->form == KEY_ICMP_TYPE	    ? value >> 8
		: key->form == KEY_ICMP_CODE	    ? value & 0xff
		: value < nft_bias(translator, key) ? 0
						    : value - nft_bias(translator, key);
	return (struct interval){value, value};
}

/* The ICMP types that the rule has left possible so far lie within this. */
static struct interval icmp_so_far(const struct translator *translator)
{
	for (size_t i = translator->steps.count; i--;) {
		const struct term *term = &translator->steps.items[i].term;
		struct interval hull = {UINT16_MAX, 0};

		if (translator->steps.items[i].type != DO_TERM || term->field != FIELD_ICMP ||
		    term->negated)
			continue;
		for (size_t j = term->first_range; j < term->first_range + term->range_count; j++) {
			hull.low = MIN(hull.low, translator->ranges.items[j].low);
			hull.high = MAX(hull.high, translator->ranges.items[j].high);
		}
		return hull;
	}
	return (struct interval){0, UINT16_MAX};
}

static bool try_each_value(struct translator *translator, const struct question *question)
{
	const struct nft_key *key = &question->operand->key;
	uint32_t max = field_rows[key->field].max;
	size_t first = translator->ranges.count;
	struct interval tried =
		key->field == FIELD_ICMP ? icmp_so_far(translator) : (struct interval){0, max};

	for (uint32_t value = tried.low; value <= tried.high; value++) {
		struct interval keys = seen(translator, key, value);
		bool passes = holds(question, keys.low);

		if (!nft_spend(translator,
			       (size_t)(keys.high - keys.low + 1) * question->count / 16 +
				       !(value & 7)))
			return false;
		while (keys.low++ < keys.high)
			if (holds(question, keys.low) != passes)
				return nft_unsupported(translator, "this test of %s", key->words);
		if (passes && !push_numbers(translator, first, value, value))
			return false;
	}
	const struct range *only = translator->ranges.items + first;

	if (translator->ranges.count == first + 1 && !only->low && only->high == max)
		return true;
	return end_term(translator, key->field, first, false, 0);
}

static bool add_direct(struct translator *translator, const struct question *question)
{
	const struct nft_key *key = &question->operand->key;
	size_t first = translator->ranges.count;
	field_value max = field_rows[key->field].max;

	for (size_t i = 0; i < question->count; i++) {
		struct range range = question->ranges[i];

		if (key->form == KEY_ICMP_TYPE)
			range = (struct range){range.low << 8, range.high << 8 | 0xff,
					       RANGE_NUMBER};
		if (range.kind == RANGE_NUMBER) {
			range.low += nft_bias(translator, key);
			range.high += nft_bias(translator, key);
			range.high = range.high < max ? range.high : max;
		}
		if (range.kind == RANGE_PORT_NAME && !nft_can_be_port(translator, range))
			continue;
		if (range.low <= range.high && !push(translator, range))
			return false;
	}
	return end_term(translator, key->field, first, question->negated, 0);
}

bool nft_can_be_port(const struct translator *translator, struct range name)
{
	return name.low && strcmp(policy_string(translator->reader->policy, name.low), "lo") != 0;
}

/* The free bits above the mask's lowest. */
static unsigned count_holes(field_value free_bits)
{
	field_value holes = free_bits & (free_bits + 1);

	return __builtin_popcountll(holes) + __builtin_popcountll(holes >> 64);
}

/* Whether it takes OPERATION_BITS, as the end of an address behind any prefix does. */
static bool needs_bits(const struct operand *operand)
{
	return operand->key.form == KEY_BITS ||
	       (operand->key.field <= FIELD_DST && operand->key.form == KEY_PLAIN &&
		count_holes(type_max(operand->key.type) & ~operand->mask) > MAX_MASK_HOLES);
}

static unsigned bit_count(const struct nft_key *key)
{
	return key->form == KEY_BITS ? key->argument & 0xff : key->type == TYPE_IPV4 ? 32 : 128;
}

/* One test for each 32 bits that the mask touches. Only a single test can be negated. */
static bool add_raw(struct translator *translator, const struct question *question)
{
	const struct operand *operand = question->operand;
	const struct nft_key *key = &operand->key;
	unsigned count = bit_count(key), first = key->argument >> 8 & 0xffff;
	field_value all = ~(field_value)0 >> (128 - count), mask = operand->mask & all;
	struct range range = *question->ranges;

	if (operand->flip || operand->left || operand->right ||
	    (count > 32 && range.low != range.high))
		return nft_unsupported(translator, "this test of %s", key->words);
	if (range.low > mask || (range.low == range.high && range.low & ~mask) ||
	    (!range.low && range.high >= mask)) {
		translator->never |= !holds(question, 0);
		return true;
	}
	range.high = range.high < mask ? range.high : mask;
	for (unsigned done = 0; done < count; done += 32) {
		unsigned length = count - done < 32 ? count - done : 32,
			 shift = count - done - length;
		uint32_t word = UINT32_MAX >> (32 - length);
		uint32_t low = range.low >> shift & word, high = range.high >> shift & word;
		struct operation test = {.kind = OPERATION_BITS,
					 .bits = {key->form == KEY_BITS	    ? key->argument >> 24
						  : key->field == FIELD_SRC ? BITS_SRC
									    : BITS_DST,
						  first + done, length, mask >> shift & word,
						  question->negated ? high + 1 : low,
						  question->negated ? low - 1 : high}};

		if (test.bits.mask && !nft_add_operation(translator, test))
			return false;
	}
	return true;
}

/* Each free bit above the mask's lowest doubles the ranges. */
static bool push_masked(struct translator *translator, struct range range, field_value free_bits)
{
	field_value span = free_bits & ~(free_bits + 1), holes = free_bits & ~span, choice = 0;

	if (!holes) {
		field_value low = (range.low + span) & ~span;

		return low < range.low || low > range.high ||
		       push(translator, (struct range){low, range.high | span, range.kind});
	}
	if (range.low != range.high || count_holes(free_bits) > MAX_MASK_HOLES)
		return nft_unsupported(translator, "a test under this mask");
	if (range.low & free_bits)
		return true;
	do {
		if (!push(translator, (struct range){range.low | choice, range.low | choice | span,
						     range.kind}))
			return false;
		choice = (choice - holes) & holes;
	} while (choice);
	return true;
}

/* Undoes the operators on the constants, and leaves only a mask on the field. */
static bool add_computed(struct translator *translator, const struct question *question)
{
	const struct operand *operand = question->operand;
	field_value all = type_max(operand->key.type);
	field_value mask = operand->mask << operand->right >> operand->left & all;
	bool is_mark = field_rows[operand->key.field].form == FORM_MARK;
	size_t first = translator->ranges.count;

	if (!mask) {
		translator->never |= !holds(question, 0);
		return true;
	}
	for (size_t i = 0; i < question->count; i++) {
		struct range range = question->ranges[i];

		if (operand->flip || operand->left || operand->right) {
			if (range.low != range.high)
				return nft_unsupported(translator,
						       "a range behind these operators");
			if ((range.low ^= operand->flip) & ~operand->mask)
				continue;
			range.high = range.low = range.low << operand->right >> operand->left;
		}
		if (range.low == range.high && range.low & ~mask)
			continue;
		if (!(is_mark ? push(translator, range)
			      : push_masked(translator, range, all & ~mask)))
			return false;
	}
	return end_term(translator, operand->key.field, first, question->negated,
			is_mark && mask != all ? mask : 0);
}

static bool add_family_test(struct translator *translator, const struct question *question,
			    uint32_t ipv4, uint32_t ipv6)
{
	return add_families(translator, holds(question, ipv4) * NEEDS_IPV4 |
						holds(question, ipv6) * NEEDS_IPV6);
}

static bool add_ether_type(struct translator *translator, const struct question *question)
{
	if (!sees_tags(translator) || !question->operand->key.argument)
		return add_family_test(translator, question, 0x0800, 0x86dd);
	if (!holds(question, 0x8100))
		return add_numbers(translator, FIELD_VLAN, 0, 0) &&
		       add_family_test(translator, question, 0x0800, 0x86dd);
	return (holds(question, 0x0800) && holds(question, 0x86dd)) ||
	       add_numbers(translator, FIELD_VLAN, 1, field_rows[FIELD_VLAN].max);
}

static bool add_next_header(struct translator *translator, const struct question *question)
{
	bool whole = translator->visit.position.reassembled;
	unsigned earlier = 0;

	for (size_t i = 0; i < sizeof extensions / sizeof *extensions; i++) {
		unsigned bit = extensions[i].bit;

		if (holds(question, extensions[i].number)) {
			translator->never |= whole && bit == HEADER_FRAGMENT;
			if (question->count > 1 || question->ranges->low != question->ranges->high)
				return nft_unsupported(translator, "a range of extension headers");
			return add_bits(translator, FIELD_HEADERS, bit, bit | earlier);
		}
		earlier |= whole && bit == HEADER_FRAGMENT ? 0 : bit;
	}
	return add_bits(translator, FIELD_HEADERS, 0, earlier) && add_direct(translator, question);
}

static bool add_tuple(struct translator *translator, const struct question *question)
{
	struct range range = *question->ranges;
	struct operation test = {.kind = OPERATION_TUPLE,
				 .negated = question->negated,
				 .tuple.end = question->operand->key.argument};

	if (range.kind == RANGE_NUMBER)
		test.tuple.range = (struct pool_range){
			.low_port = range.low, .high_port = range.high, .has_ports = true};
	else
		test.tuple.range = (struct pool_range){range.low, range.high, .family = range.kind,
						       .has_addresses = true};
	return nft_add_operation(translator, test);
}

bool nft_fits_term(const struct translator *translator, const struct operand *operand,
		   const struct range *ranges, size_t count, bool negated)
{
	struct question question = {operand, ranges, count, negated};
	const struct nft_key *key = &operand->key;

	if (key->form == KEY_TUPLE || needs_bits(operand))
		return count == 1 && (!negated || key->form == KEY_TUPLE || bit_count(key) <= 32);
	if (key->form == KEY_ETHER_TYPE && key->argument && sees_tags(translator))
		return !holds(&question, 0x8100) ||
		       holds(&question, 0x0800) == holds(&question, 0x86dd);
	for (size_t i = 0;
	     key->form == KEY_NEXT_HEADER && i < sizeof extensions / sizeof *extensions; i++)
		if (holds(&question, extensions[i].number))
			return !negated && count == 1;
	/* Linux reads `th` in any protocol, so one without ports differs from the port given. */
	return !negated || translator->tests_protocol ||
	       (key->field != FIELD_SRC_PORT && key->field != FIELD_DST_PORT);
}

static void note_protocol(struct translator *translator, const struct question *question)
{
	const struct range *range = question->ranges;

	if (question->operand->key.field != FIELD_PROTO || question->negated ||
	    question->operand->key.type != TYPE_PROTOCOL || question->operand->computed)
		return;
	translator->tests_protocol = true;
	if (question->count == 1 && range->low == range->high && !translator->protocol &&
	    question->operand->key.form == KEY_PLAIN)
		translator->protocol = range->low;
}

static bool add_test(struct translator *translator, const struct operand *operand,
		     const struct range *ranges, size_t count, bool negated)
{
	struct question question = {operand, ranges, count, negated};
	const struct nft_key *key = &operand->key;
	bool early_state =
		key->field == FIELD_STATE && translator->visit.position.hook == HOOK_EARLY;

	note_protocol(translator, &question);
	if (key->form == KEY_CONSTANT || early_state ||
	    (key->field == FIELD_OUT && !has_egress(translator))) {
		translator->never |= !holds(&question, early_state ? 1 : key->argument);
		return true;
	}
	if (needs_bits(operand))
		return add_raw(translator, &question);
	if (key->form == KEY_NFPROTO)
		return add_family_test(translator, &question, 2, 10);
	if (key->form == KEY_ETHER_TYPE)
		return add_ether_type(translator, &question);
	if (key->form == KEY_HELPER) {
		bool ftp = holds(&question, 6), tftp = holds(&question, 17);

		translator->never |= !ftp && !tftp;
		return add_bits(translator, FIELD_STATUS, STATUS_EXPECTED, STATUS_EXPECTED) &&
		       nft_need(translator, 0,
				ftp == tftp ? 0
				: ftp	    ? 6
					    : 17);
	}
	if (key->form == KEY_NEXT_HEADER || key->form == KEY_TUPLE)
		return operand->computed
			       ? nft_unsupported(translator, "an operator on %s", key->words)
		       : key->form == KEY_TUPLE ? add_tuple(translator, &question)
						: add_next_header(translator, &question);
	if (key->form == KEY_DECODED || key->form == KEY_ICMP_CODE ||
	    (operand->computed && key->field > FIELD_DST && field_rows[key->field].max < MAX_TRIED))
		return try_each_value(translator, &question);
	return operand->computed ? add_computed(translator, &question)
				 : add_direct(translator, &question);
}

bool nft_add_test(struct translator *translator, const struct operand *operand,
		  const struct range *ranges, size_t count, bool negated)
{
	size_t first = translator->steps.count;
	bool ok = add_test(translator, operand, ranges, count, negated);

	if (translator->steps.count > first && translator->steps.items[first].type == DO_TERM &&
	    (operand->key.field == FIELD_ICMP || operand->key.field == FIELD_TCP_FLAGS))
		translator->steps.items[first].number = operand->key.protocol;
	return ok;
}
