#include "rules/compile/program.h"

#include <stdlib.h>

struct weir_box box_pack(const struct interval box[KEY_FIELDS])
{
	field_value low[KEY_FIELDS], high[KEY_FIELDS];

	for (enum field field = 0; field < KEY_FIELDS; field++) {
		low[field] = box[field].low;
		high[field] = box[field].high;
	}
	struct weir_box packed = {key_pack(low), key_pack(high)};

	packed.high.tag = UINT8_MAX;
	packed.high.context = UINT16_MAX;
	return packed;
}

struct weir_box6 box_pack6(const struct interval box[KEY_FIELDS])
{
	struct weir_box narrow = box_pack(box);

	return (struct weir_box6){{address6_pack(box[FIELD_SRC].low),
				   address6_pack(box[FIELD_DST].low), narrow.low.src_port,
				   narrow.low.dst_port, narrow.low.proto, 0, 0},
				  {address6_pack(box[FIELD_SRC].high),
				   address6_pack(box[FIELD_DST].high), narrow.high.src_port,
				   narrow.high.dst_port, narrow.high.proto, UINT8_MAX, UINT16_MAX}};
}

void box_unpack(const struct weir_box *packed, struct interval box[KEY_FIELDS])
{
	box[FIELD_SRC] = (struct interval){packed->low.src, packed->high.src};
	box[FIELD_DST] = (struct interval){packed->low.dst, packed->high.dst};
	box[FIELD_SRC_PORT] = (struct interval){packed->low.src_port, packed->high.src_port};
	box[FIELD_DST_PORT] = (struct interval){packed->low.dst_port, packed->high.dst_port};
	box[FIELD_PROTO] = (struct interval){packed->low.proto, packed->high.proto};
}

void box_unpack6(const struct weir_box6 *packed, struct interval box[KEY_FIELDS])
{
	field_value low[KEY_FIELDS], high[KEY_FIELDS];

	key_unpack6(&packed->low, low);
	key_unpack6(&packed->high, high);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		box[field] = (struct interval){low[field], high[field]};
}

void program_box(const struct program *program, enum family family, size_t step,
		 struct interval box[KEY_FIELDS])
{
	if (family == FAMILY_IPV4)
		box_unpack(&program->lists[family].boxes[step], box);
	else
		box_unpack6(&program->lists[family].boxes6[step], box);
}

size_t intervals_find(const struct interval *intervals, size_t count, field_value value)
{
	size_t low = 0, high = count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (intervals[middle].high < value)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool intervals_hold(const struct interval *intervals, size_t count, field_value value)
{
	size_t at = intervals_find(intervals, count, value);

	return at < count && intervals[at].low <= value;
}

bool address_set_holds(const struct address_set *set, enum family family, field_value address)
{
	size_t low = 0, high = set->count[family];

	if (family == FAMILY_IPV6)
		return intervals_hold(set->ipv6, high, address);
	while (low < high) {
		size_t middle = (low + high) / 2;

		if (set->ipv4[middle].high < address)
			low = middle + 1;
		else
			high = middle;
	}
	return low < set->count[family] && set->ipv4[low].low <= address;
}

void address_set_free(struct address_set *set)
{
	free(set->ipv4);
	free(set->ipv6);
	*set = (struct address_set){.name = set->name};
}

bool program_test_allows(const struct program *program, const struct test *test, field_value value)
{
	size_t count;
	const struct interval *values = program_values(program, test->values, &count);

	return intervals_hold(values, count, value);
}

bool program_condition_holds(const struct program *program, uint32_t condition,
			     const struct header *header)
{
	size_t count;
	const struct test *test = program_tests(program, condition, &count);

	for (; count--; test++) {
		field_value value =
			test->field < FIELD_SRC_SET
				? header_get(header, test->field)
				: address_set_holds(&program->sets[test->set], header->family,
						    header->key[test->field - FIELD_SRC_SET]);

		if (!program_test_allows(program, test, value))
			return false;
	}
	return true;
}

bool program_step_matches(const struct program *program, size_t step, const struct header *header)
{
	return program_box_holds(program, step, header) &&
	       program_condition_holds(
		       program, program->lists[header->family].steps[step].condition, header);
}

bool program_box_holds(const struct program *program, size_t step, const struct header *header)
{
	const field_value *key = header->key;
	struct interval box[KEY_FIELDS];

	program_box(program, header->family, step, box);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (key[field] < box[field].low || key[field] > box[field].high)
			return false;
	return true;
}

void program_free(struct program *program)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		free(program->lists[family].boxes);
		free(program->lists[family].steps);
	}
	for (size_t i = 0; i < program->set_count; i++)
		if (!program->sets[i].name)
			address_set_free(&program->sets[i]);
	free(program->sets);
	intern_free(&program->conditions);
	intern_free(&program->values);
	intern_free(&program->ports);
	*program = (struct program){0};
}

uint32_t first_step_from(const struct step_list *list, uint32_t rule)
{
	size_t low = 0, high = list->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (list->steps[middle].origin < rule)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}
