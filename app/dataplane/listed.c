/* The tests that keep no state. Each row of a set of tuples is a box in a table of the library's.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "dataplane/operations.h"
#include "rules/model/tuples.h"

struct listing {
	uint8_t slots[MAX_SELECTED];
	/* Without addresses both families share one. NULL for no rows. */
	struct weir_table *tables[FAMILY_COUNT];
	bool wide[FAMILY_COUNT];
};

struct request {
	const struct opening *opening;
	const struct tuples *tuples;
};

/* All rules that test the set share its listing. */
struct hold {
	struct listing *listing;
	struct stores *stores;
};

struct boxes {
	const struct request *request;
	const struct listing *listing;
	enum family family;
	field_value low[TUPLE_SLOTS], high[TUPLE_SLOTS];
	VECTOR(struct weir_box) narrow;
	VECTOR(struct weir_box6) wide;
};

static struct weir_key pack(const field_value *slots)
{
	return (struct weir_key){slots[SLOT_SRC],      slots[SLOT_DST],	  slots[SLOT_SRC_PORT],
				 slots[SLOT_DST_PORT], slots[SLOT_PROTO], slots[SLOT_TAG],
				 slots[SLOT_CONTEXT]};
}

static struct weir_key6 pack6(const field_value *slots)
{
	return (struct weir_key6){address6_pack(slots[SLOT_SRC]),
				  address6_pack(slots[SLOT_DST]),
				  slots[SLOT_SRC_PORT],
				  slots[SLOT_DST_PORT],
				  slots[SLOT_PROTO],
				  slots[SLOT_TAG],
				  slots[SLOT_CONTEXT]};
}

/* A row gives one box for each interface that its names fit. */
static bool add_boxes(struct boxes *boxes, const struct range *row, unsigned column)
{
	const struct opening *opening = boxes->request->opening;

	if (column == boxes->request->tuples->width)
		return boxes->listing->wide[boxes->family]
			       ? vector_push(&boxes->wide, (struct weir_box6){pack6(boxes->low),
									      pack6(boxes->high)})
			       : vector_push(&boxes->narrow, (struct weir_box){pack(boxes->low),
									       pack(boxes->high)});
	struct range range = row[column];
	unsigned slot = boxes->listing->slots[column];

	if (range.kind != RANGE_PORT_NAME) {
		boxes->low[slot] = range.low;
		boxes->high[slot] = range.high;
		return (range.kind != RANGE_NUMBER && (int)range.kind != (int)boxes->family) ||
		       add_boxes(boxes, row, column + 1);
	}
	const char *name = policy_string(opening->policy, range.low);
	bool pattern = strchr(name, '+');
	uint32_t port = pattern ? 0 : intern_find(opening->ports, name, strlen(name));

	for (; port < opening->ports->count; port = pattern ? port + 1 : NO_INDEX) {
		boxes->low[slot] = boxes->high[slot] = port;
		if (port_name_matches(name, intern_get(opening->ports, port)) &&
		    !add_boxes(boxes, row, column + 1))
			return false;
	}
	return true;
}

static bool build_table(struct listing *listing, const struct request *request, enum family family,
			struct error *error)
{
	const struct tuples *tuples = request->tuples;
	struct boxes boxes = {.request = request, .listing = listing, .family = family};
	struct weir_error problem;
	bool ok = true;

	memset(boxes.high, 0xff, sizeof boxes.high);
	for (size_t row = 0; row < tuples->values.count && ok; row += tuples->width)
		ok = add_boxes(&boxes, tuples->values.items + row, 0) || fail_no_memory(error);
	if (ok && boxes.narrow.count + boxes.wide.count) {
		listing->tables[family] =
			boxes.wide.count
				? weir_build6(boxes.wide.items, boxes.wide.count, NULL, &problem)
				: weir_build(boxes.narrow.items, boxes.narrow.count, NULL,
					     &problem);
		ok = listing->tables[family] || fail(error, "%s", problem.message);
	}
	free(boxes.narrow.items);
	free(boxes.wide.items);
	return ok;
}

static void destroy(void *state)
{
	struct listing *listing = state;

	if (listing->tables[FAMILY_IPV6] != listing->tables[FAMILY_IPV4])
		weir_table_free(listing->tables[FAMILY_IPV6]);
	weir_table_free(listing->tables[FAMILY_IPV4]);
	free(listing);
}

static void *make(const void *user, struct error *error)
{
	const struct request *request = user;
	const struct tuples *tuples = request->tuples;
	struct listing *listing = calloc(1, sizeof *listing);
	bool has_addresses = false;

	if (!listing) {
		fail_no_memory(error);
		return NULL;
	}
	tuples_lay_out(tuples->fields, tuples->width, listing->slots);
	for (unsigned i = 0; i < tuples->width; i++) {
		has_addresses |= tuples->fields[i] <= FIELD_DST;
		for (enum family family = 0; family < FAMILY_COUNT; family++)
			listing->wide[family] |= field_max(tuples->fields[i], family) > UINT32_MAX;
	}
	if (!build_table(listing, request, FAMILY_IPV4, error) ||
	    (has_addresses && !build_table(listing, request, FAMILY_IPV6, error))) {
		destroy(listing);
		return NULL;
	}
	if (!has_addresses)
		listing->tables[FAMILY_IPV6] = listing->tables[FAMILY_IPV4];
	return listing;
}

static bool open_listed(const struct opening *opening, const struct operation *operation,
			void **state, struct error *error)
{
	struct request request = {opening, opening->policy->sets.items[operation->set].tuples};
	struct hold *hold = malloc(sizeof *hold);
	uint64_t ports = 0;
	char name[40];

	if (!hold)
		return fail_no_memory(error);
	for (uint32_t i = 0; i < opening->ports->count; i++)
		ports = XXH3_64bits_withSeed(intern_get(opening->ports, i),
					     intern_size(opening->ports, i), ports);
	snprintf(name, sizeof name, "%" PRIx64 "-%" PRIx64, request.tuples->serial, ports);
	hold->stores = opening->stores;
	hold->listing =
		stores_hold(opening->stores, "tuples", name, make, &request, destroy, error);
	if (hold->listing)
		*state = hold;
	else
		free(hold);
	return *state == hold;
}

static void close_listed(void *state)
{
	struct hold *hold = state;

	stores_release(hold->stores, hold->listing);
	free(hold);
}

static enum outcome run_listed(struct inspector *inspector __attribute__((unused)),
			       struct burst *burst, unsigned packet,
			       const struct operation *operation, void *state)
{
	const struct listing *listing = ((const struct hold *)state)->listing;
	enum family family = burst_family(burst, packet);
	field_value slots[TUPLE_SLOTS] = {0};
	uint32_t match = WEIR_NO_MATCH;

	if (!listing->tables[family])
		return OUTCOME_FAILS;
	for (unsigned i = 0; i < operation->per.count; i++)
		slots[listing->slots[i]] = burst_field(burst, packet, operation->per.fields[i]);
	if (listing->wide[family]) {
		struct weir_key6 key = pack6(slots);

		weir_lookup6(listing->tables[family], &key, &match, 1);
	} else {
		struct weir_key key = pack(slots);

		weir_lookup(listing->tables[family], &key, &match, 1);
	}
	return match == WEIR_NO_MATCH ? OUTCOME_FAILS : OUTCOME_PASSES;
}

const struct operator_row listed_operator = {
	.open = open_listed, .close = close_listed, .run = run_listed};

static enum outcome run_bits(struct inspector *inspector __attribute__((unused)),
			     struct burst *burst, unsigned packet,
			     const struct operation *operation, void *state __attribute__((unused)))
{
	return bits_match(operation, burst, packet) ? OUTCOME_PASSES : OUTCOME_FAILS;
}

const struct operator_row bits_operator = {.run = run_bits};
