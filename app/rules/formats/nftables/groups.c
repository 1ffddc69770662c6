/* A long map mostly has few values. All the keys of one value can then share a rule. */
#include <stdlib.h>

#include "rules/formats/nftables/translator.h"

enum {
	/* Below this, a rule for each element is as good. */
	LEAST_ELEMENTS = 256,
	LEAST_GROUP_SIZE = 16,
	/* Sets of tuples are tried one after the other. */
	MAX_TUPLE_GROUPS = 8,
};

void groups_free(struct value_groups *groups)
{
	for (size_t i = 0; i < groups->count; i++)
		free(groups->items[i].keys.values.items);
	free(groups->items);
	*groups = (struct value_groups){0};
}

static bool add_row(struct value_groups *groups, struct intern *values,
		    const struct elements *elements, const struct range *row)
{
	field_value data[3 * MAX_DATA_COLUMNS];
	size_t size = 0;

	for (unsigned i = elements->keys; i < elements->columns; i++) {
		data[size++] = row[i].low;
		data[size++] = row[i].high;
		data[size++] = row[i].kind;
	}
	uint32_t number = intern_add(values, data, size * sizeof *data);

	if (number == INTERN_NONE ||
	    (number == groups->count &&
	     !vector_push(groups, (struct value_group){.row = row,
						       .keys = {.keys = elements->keys,
								.columns = elements->keys}})))
		return false;
	for (unsigned i = 0; i < elements->keys; i++)
		if (!vector_push(&groups->items[number].keys.values, row[i]))
			return false;
	return true;
}

bool nft_group(struct translator *translator, const struct choice *choice,
	       struct value_groups *groups)
{
	const struct elements *elements = choice->elements;
	const struct operand *key = choice->operands.items;
	size_t count = elements_count(elements), most = MAX_TUPLE_GROUPS;
	struct intern values = {0};
	struct selector selector;
	bool ok = true;

	*groups = (struct value_groups){0};
	if (count < LEAST_ELEMENTS || !nft_can_list(translator, &choice->operands, &selector))
		return true;
	if (elements->keys == 1 && key->key.field <= FIELD_DST)
		most = count / LEAST_GROUP_SIZE;
	for (size_t row = 0; row < elements->values.count && ok && groups->count <= most;
	     row += elements->columns)
		ok = elements->values.items[row].kind == RANGE_ABSENT ||
		     add_row(groups, &values, elements, elements->values.items + row);
	intern_free(&values);
	if (!ok || groups->count > most)
		groups_free(groups);
	return ok || reader_no_memory(translator->reader);
}
