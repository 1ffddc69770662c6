/* The operators that give a packet's fields new values. */
#include <stdlib.h>

#include "dataplane/inspect.h"
#include "packet/wire.h"

static void write_ip_field(struct burst *burst, unsigned packet, enum field field, uint64_t value)
{
	uint8_t *ip = (uint8_t *)burst->frames[packet].bytes + burst->networks[packet];
	enum family family = burst_family(burst, packet);
	const uint8_t *word = ip + field_rows[field].places[family].first / 16 * 2;
	uint32_t sum = (uint16_t)~read16(ip + 10) + (uint16_t)~read16(word);

	field_write(field, family, ip, value);
	if (family == FAMILY_IPV6)
		return;
	/* RFC 1624, which leaves a wrong checksum wrong. */
	sum += read16(word);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = ~(sum + (sum >> 16));
	ip[10] = sum >> 8;
	ip[11] = sum;
}

static enum outcome run_set(struct inspector *inspector, struct burst *burst, unsigned packet,
			    const struct operation *operation, void *state __attribute__((unused)))
{
	enum field field = operation->assign.field, source = operation->assign.source;
	uint64_t value = operation_assign(operation, burst->context[field][packet],
					  source ? burst_field(burst, packet, source) : 0);
	struct tracker *tracker = &inspector->tracker;

	if (field == FIELD_FLOW_MARK) {
		if (!inspector->tracked || !track_has_flow(tracker, packet))
			return OUTCOME_PASSES;
		track_set_mark(tracker, packet, value);
	} else if (field == FIELD_ZONE) {
		tracker->zoned |= PACKET(packet);
		tracker->zones[packet] = value;
	} else if (field_rows[field].layer == LAYER_NETWORK) {
		write_ip_field(burst, packet, field, value);
	}
	burst->context[field][packet] = value;
	return OUTCOME_PASSES;
}

const struct operator_row set_operator = {.run = run_set};

static enum outcome run_notrack(struct inspector *inspector, struct burst *burst, unsigned packet,
				const struct operation *operation __attribute__((unused)),
				void *state __attribute__((unused)))
{
	inspector->tracker.skipped |= PACKET(packet);
	burst->context[FIELD_STATE][packet] = STATE_UNTRACKED;
	return OUTCOME_PASSES;
}

const struct operator_row notrack_operator = {.run = run_notrack};

/* The state is the number of draws so far. Random ones start from a secret place. */
static bool open_pick(const struct opening *opening __attribute__((unused)),
		      const struct operation *operation, void **state, struct error *error)
{
	uint64_t *draws = calloc(1, sizeof *draws);

	if (draws && operation->pick.mode == PICK_RANDOM)
		arc4random_buf(draws, sizeof *draws);
	*state = draws;
	return draws || fail_no_memory(error);
}

static enum outcome run_pick(struct inspector *inspector __attribute__((unused)),
			     struct burst *burst, unsigned packet,
			     const struct operation *operation, void *state)
{
	struct header header = {.family = burst_family(burst, packet)};
	uint64_t draw = 0;

	/* The count guards no other data. */
	if (operation->pick.mode == PICK_RANDOM || operation->pick.mode == PICK_NEXT)
		draw = __atomic_fetch_add((uint64_t *)state, 1, __ATOMIC_RELAXED);
	for (enum field field = 0; operation->pick.mode == PICK_SYMMETRIC && field < KEY_FIELDS;
	     field++)
		header.key[field] = burst_field(burst, packet, field);
	for (unsigned i = 0; i < operation->per.count; i++)
		header_set(&header, operation->per.fields[i],
			   burst_field(burst, packet, operation->per.fields[i]));
	burst->context[FIELD_PICK][packet] = operation_pick(operation, &header, draw);
	return OUTCOME_PASSES;
}

const struct operator_row pick_operator = {open_pick, .close = free, .run = run_pick};
