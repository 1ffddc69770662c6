#include "tools/acl/rules.h"

enum {
	MAX_WORDS = 4,
	/* A range splits once at each word on its way up, and once at each on its way down. */
	MAX_PARTS = 2 * MAX_WORDS - 1,
	MAX_FIELDS = 1 + 2 * MAX_WORDS + 2 + 3,
};

RTE_ACL_RULE_DEF(acl_rule, MAX_FIELDS);

/* An address range that is a range on each 32-bit word by itself. */
struct word_range {
	field_value low, high;
};

struct word_ranges {
	struct word_range items[MAX_PARTS];
	unsigned count;
};

static bool is_prefix(field_value low, field_value high)
{
	field_value span = high - low;

	return !(span & (span + 1)) && !(low & span);
}

/* Splits a range whose bounds agree above the lowest `words` words. */
static void split(struct word_ranges *parts, field_value low, field_value high, unsigned words)
{
	if (words <= 1) {
		parts->items[parts->count++] = (struct word_range){low, high};
		return;
	}
	field_value below = ((field_value)1 << 32 * (words - 1)) - 1;

	if ((low | below) == (high | below)) {
		split(parts, low, high, words - 1);
		return;
	}
	if (low & below) {
		split(parts, low, low | below, words - 1);
		low = (low | below) + 1;
	}
	if (~high & below) {
		split(parts, high & ~below, high, words - 1);
		high = (high & ~below) - 1;
	}
	if (low <= high)
		parts->items[parts->count++] = (struct word_range){low, high};
}

static void split_addresses(const struct weir_box6 *box, unsigned words,
			    struct word_ranges sides[2])
{
	sides[0].count = sides[1].count = 0;
	split(&sides[0], address6_unpack(box->low.src), address6_unpack(box->high.src), words);
	split(&sides[1], address6_unpack(box->low.dst), address6_unpack(box->high.dst), words);
}

static void add_field(struct rte_acl_config *config, uint8_t type, size_t size, size_t offset)
{
	unsigned index = config->num_fields++;

	config->defs[index] = (struct rte_acl_field_def){
		.type = type,
		.size = size,
		.field_index = index,
		.input_index = index ? 1 + offset / 4 : 0,
		.offset = offset,
	};
}

#define TAIL_FIELD(type, member)                                     \
	add_field(config, type, sizeof((struct acl_tail){0}.member), \
		  tail + offsetof(struct acl_tail, member))

/* Fields that hold only prefixes get the same types as in dpdk-test-acl, hence the same tries. */
size_t acl_describe(const struct box_list *list, struct rte_acl_config *config)
{
	unsigned words = list->ipv6 ? MAX_WORDS : 1;
	bool ranged[2] = {false, false}, ranged_proto = false, context = false;
	size_t rule_count = 0, tail = 8 * words;

	for (size_t i = 0; i < list->count; i++) {
		struct weir_box6 box = box_list_get(list, i);
		struct word_ranges sides[2];

		split_addresses(&box, words, sides);
		rule_count += sides[0].count * sides[1].count;
		ranged[0] |=
			!is_prefix(address6_unpack(box.low.src), address6_unpack(box.high.src));
		ranged[1] |=
			!is_prefix(address6_unpack(box.low.dst), address6_unpack(box.high.dst));
		ranged_proto |= !is_prefix(box.low.proto, box.high.proto);
		context |= box.low.tag || box.high.tag != UINT8_MAX || box.low.context ||
			   box.high.context != UINT16_MAX;
	}
	*config = (struct rte_acl_config){.num_categories = 1};
	TAIL_FIELD(ranged_proto ? RTE_ACL_FIELD_TYPE_RANGE : RTE_ACL_FIELD_TYPE_BITMASK, proto);
	for (unsigned word = 0; word < 2 * words; word++)
		add_field(config,
			  ranged[word >= words] ? RTE_ACL_FIELD_TYPE_RANGE
						: RTE_ACL_FIELD_TYPE_MASK,
			  4, 4 * word);
	TAIL_FIELD(RTE_ACL_FIELD_TYPE_RANGE, src_port);
	TAIL_FIELD(RTE_ACL_FIELD_TYPE_RANGE, dst_port);
	if (context) {
		/* A word must be whole, so the protocol comes again, as a wildcard. */
		TAIL_FIELD(RTE_ACL_FIELD_TYPE_RANGE, proto);
		TAIL_FIELD(RTE_ACL_FIELD_TYPE_RANGE, tag);
		TAIL_FIELD(RTE_ACL_FIELD_TYPE_RANGE, context);
	}
	return rule_count;
}

struct rule_writer {
	const struct rte_acl_config *config;
	struct acl_rule rule;
	unsigned next;
};

static void put_field(struct rule_writer *writer, uint32_t low, uint32_t high)
{
	struct rte_acl_field *field = &writer->rule.field[writer->next];

	field->value.u64 = low;
	switch (writer->config->defs[writer->next++].type) {
	case RTE_ACL_FIELD_TYPE_MASK:
		field->mask_range.u64 = 32 - __builtin_popcount(high - low);
		break;
	case RTE_ACL_FIELD_TYPE_BITMASK:
		field->mask_range.u64 = UINT8_MAX - (high - low);
		break;
	default:
		field->mask_range.u64 = high;
	}
}

static void put_address(struct rule_writer *writer, const struct word_range *part, unsigned words)
{
	while (words--)
		put_field(writer, part->low >> 32 * words, part->high >> 32 * words);
}

int acl_add_rules(struct rte_acl_ctx *context, const struct box_list *list,
		  const struct rte_acl_config *config)
{
	unsigned words = list->ipv6 ? MAX_WORDS : 1;
	struct rule_writer writer = {.config = config};
	int status = 0;

	for (size_t i = 0; !status && i < list->count; i++) {
		struct weir_box6 box = box_list_get(list, i);
		struct word_ranges sides[2];

		split_addresses(&box, words, sides);
		writer.rule.data = (struct rte_acl_rule_data){.category_mask = 1,
							      .priority = RTE_ACL_MAX_PRIORITY - i,
							      .userdata = i + 1};
		for (unsigned pair = 0; !status && pair < sides[0].count * sides[1].count; pair++) {
			writer.next = 0;
			put_field(&writer, box.low.proto, box.high.proto);
			put_address(&writer, &sides[0].items[pair % sides[0].count], words);
			put_address(&writer, &sides[1].items[pair / sides[0].count], words);
			put_field(&writer, box.low.src_port, box.high.src_port);
			put_field(&writer, box.low.dst_port, box.high.dst_port);
			if (writer.next < config->num_fields) {
				put_field(&writer, 0, UINT8_MAX);
				put_field(&writer, box.low.tag, box.high.tag);
				put_field(&writer, box.low.context, box.high.context);
			}
			status = rte_acl_add_rules(context, (struct rte_acl_rule *)&writer.rule, 1);
		}
	}
	return status;
}
