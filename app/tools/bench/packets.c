#include "tools/bench/packets.h"

#include <stdlib.h>
#include <string.h>

#include "tools/gen/pcap.h"

#define FOR_EACH_FIELD(field, set) FOR_EACH_PACKET(field, set)

static field_set tested_fields(const struct program *program)
{
	field_set fields = program->needs;

	for (uint32_t condition = 0; condition < program->conditions.count; condition++) {
		size_t count;
		const struct test *tests = program_tests(program, condition, &count);

		while (count--)
			fields |= FIELD_BIT(tests[count].field);
	}
	return fields;
}

bool trace_context_draw(struct trace_context *context, const struct workload *workload,
			struct trace *trace, bool aimed, unsigned seed, struct error *error)
{
	struct draw draw = {.seed = ~(uint64_t)seed};

	context->fields = tested_fields(&workload->program) & -FIELD_BIT(KEY_FIELDS);
	FOR_EACH_FIELD(field, context->fields)
	if (!(context->columns[field] = calloc(trace->count, sizeof(uint64_t))))
		return fail_no_memory(error);
	for (size_t i = 0; i < trace->count; i++) {
		struct weir_key6 key = trace_get(trace, i);
		struct header header =
			packet_header(&workload->program, trace->ipv6, &key,
				      aimed ? trace->answers[i] : WEIR_NO_MATCH, &draw);

		header.context[FIELD_PORTLESS] = !protocol_has_ports(header.key[FIELD_PROTO]);
		key = key_pack6(header.key);
		trace_set(trace, i, &key);
		FOR_EACH_FIELD(field, context->fields)
		context->columns[field][i] = header.context[field];
	}
	return true;
}

void trace_context_free(struct trace_context *context)
{
	for (enum field field = 0; field < FIELD_COUNT; field++)
		free(context->columns[field]);
}

void trace_fill_burst(const struct trace *trace, const struct trace_context *context, size_t first,
		      unsigned count, struct burst *burst)
{
	burst->count = count;
	burst->ipv4 = trace->ipv6 ? 0 : first_packets(count);
	burst->ipv6 = trace->ipv6 ? first_packets(count) : 0;
	burst->filled = context->fields;
	if (trace->ipv6)
		memcpy(burst->keys6, trace->keys6 + first, count * sizeof *burst->keys6);
	else
		memcpy(burst->keys, trace->keys + first, count * sizeof *burst->keys);
	FOR_EACH_FIELD(field, context->fields)
	memcpy(burst->context[field], context->columns[field] + first, count * sizeof(uint64_t));
}
