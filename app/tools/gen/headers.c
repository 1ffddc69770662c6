#include "tools/gen/headers.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "tools/gen/draw.h"
#include "tools/gen/reference.h"

const char *const traffic_names[] = {"rules", "miss"};

enum {
	HEADER_FIELDS = 5,
	/* With the tag and the context. */
	BOX_FIELDS = 7,
	PROTO = 4,
	/* For each header of a flood. */
	CANDIDATES = 2,
};

struct fields {
	field_value value[BOX_FIELDS];
};

struct source {
	const struct box_list *list;
	const struct headers_request *request;
	struct draw draw;
	/* The whole header space, and the tags and contexts that the boxes speak of. */
	struct fields max;
};

bool traffic_parse(const char *name, enum traffic_kind *traffic, struct error *error)
{
	for (*traffic = 0; *traffic < TRAFFIC_KINDS; ++*traffic)
		if (strcmp(name, traffic_names[*traffic]) == 0)
			return true;
	return fail(error, "expected rules or miss, not '%s'", name);
}

static struct fields unpack(const struct weir_key6 *key)
{
	return (struct fields){{address6_unpack(key->src), address6_unpack(key->dst), key->src_port,
				key->dst_port, key->proto, key->tag, key->context}};
}

static struct weir_key6 pack(const struct fields *fields)
{
	const field_value *value = fields->value;

	return (struct weir_key6){address6_pack(value[0]),
				  address6_pack(value[1]),
				  value[2],
				  value[3],
				  value[4],
				  value[5],
				  value[6]};
}

static struct fields space_of(const struct box_list *list)
{
	field_value address = list->ipv6 ? ADDRESS6_MAX : UINT32_MAX;
	struct fields max = {{address, address, UINT16_MAX, UINT16_MAX, UINT8_MAX}};

	for (size_t i = 0; i < list->count; i++) {
		struct weir_box6 box = box_list_get(list, i);
		struct fields low = unpack(&box.low);

		for (int f = HEADER_FIELDS; f < BOX_FIELDS; f++)
			if (low.value[f] > max.value[f])
				max.value[f] = low.value[f];
	}
	return max;
}

static uint8_t tcp_or_udp(struct draw *draw)
{
	return draw_below(draw, 3) ? IPPROTO_TCP : IPPROTO_UDP;
}

static struct weir_key6 draw_uniform(struct source *source)
{
	struct fields header;

	for (int f = 0; f < BOX_FIELDS; f++)
		header.value[f] = draw_between(&source->draw, 0, source->max.value[f]);
	if (source->request->for_packets || draw_below(&source->draw, 10))
		header.value[PROTO] = tcp_or_udp(&source->draw);
	/* Global unicast, 2000::/3, where the rules are too. */
	for (int f = 0; f < 2 && source->list->ipv6; f++)
		header.value[f] = header.value[f] >> 3 | (field_value)1 << 125;
	return pack(&header);
}

static struct weir_key6 draw_near(struct source *source, const struct weir_box6 *box,
				  unsigned percent)
{
	struct fields low = unpack(&box->low), high = unpack(&box->high), header;
	struct draw *draw = &source->draw;

	for (int f = 0; f < BOX_FIELDS; f++) {
		if (high.value[f] > source->max.value[f])
			high.value[f] = source->max.value[f];
		if (percent < 45)
			header.value[f] = draw_below(draw, 2) ? high.value[f] : low.value[f];
		else
			header.value[f] = draw_between(draw, low.value[f], high.value[f]);
	}
	if (percent >= 90) {
		uint64_t f = draw_below(draw, source->request->for_packets ? PROTO : HEADER_FIELDS);

		header.value[f] = (draw_below(draw, 2) ? high.value[f] + 1 : low.value[f] - 1) &
				  source->max.value[f];
	}
	if (source->request->for_packets && box->low.proto <= IPPROTO_TCP &&
	    box->high.proto >= IPPROTO_UDP)
		header.value[PROTO] = tcp_or_udp(draw);
	return pack(&header);
}

static bool allocate(struct trace *trace, bool ipv6, size_t count)
{
	*trace = (struct trace){.count = count, .ipv6 = ipv6};
	if (ipv6)
		trace->keys6 = calloc(count + 1, sizeof *trace->keys6);
	else
		trace->keys = calloc(count + 1, sizeof *trace->keys);
	trace->answers = calloc(count + 1, sizeof *trace->answers);
	return (trace->keys || trace->keys6) && trace->answers;
}

static bool fill_from_rules(struct source *source, struct trace *trace)
{
	for (size_t i = 0; i < trace->count; i++) {
		unsigned percent = draw_below(&source->draw, 100);
		struct weir_key6 key;

		if (percent < 95 && source->list->count) {
			trace->answers[i] = draw_below(&source->draw, source->list->count);
			struct weir_box6 box = box_list_get(source->list, trace->answers[i]);

			key = draw_near(source, &box, percent);
		} else {
			trace->answers[i] = WEIR_NO_MATCH;
			key = draw_uniform(source);
		}
		trace_set(trace, i, &key);
	}
	return source->request->for_packets ||
	       reference_classify(source->list, trace, trace->answers);
}

static int falling(const void *left, const void *right)
{
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return (a < b) - (a > b);
}

/* Keeps the candidates with the highest answers, in the order that they were drawn. */
static bool keep_latest(const struct trace *candidates, struct trace *trace)
{
	uint32_t *ranked = calloc(candidates->count + 1, sizeof *ranked);
	size_t ties = 0;

	if (!ranked)
		return false;
	memcpy(ranked, candidates->answers, candidates->count * sizeof *ranked);
	qsort(ranked, candidates->count, sizeof *ranked, falling);
	uint32_t lowest = ranked[trace->count ? trace->count - 1 : 0];

	for (size_t i = 0; i < trace->count; i++)
		ties += ranked[i] == lowest;
	free(ranked);
	for (size_t i = 0, kept = 0; kept < trace->count; i++) {
		struct weir_key6 key = trace_get(candidates, i);
		uint32_t answer = candidates->answers[i];

		if (answer < lowest || (answer == lowest && !ties))
			continue;
		ties -= answer == lowest;
		trace->answers[kept] = answer;
		trace_set(trace, kept++, &key);
	}
	return true;
}

static bool fill_with_misses(struct source *source, struct trace *trace)
{
	struct trace candidates;
	bool ok = allocate(&candidates, trace->ipv6, CANDIDATES * trace->count);

	for (size_t i = 0; ok && i < candidates.count; i++) {
		struct weir_key6 key = draw_uniform(source);

		trace_set(&candidates, i, &key);
	}
	ok = ok && reference_classify(source->list, &candidates, candidates.answers) &&
	     keep_latest(&candidates, trace);
	trace_free(&candidates);
	return ok;
}

bool headers_generate(const struct box_list *list, const struct headers_request *request,
		      struct trace *trace, struct error *error)
{
	struct source source = {list, request, {.seed = request->seed}, space_of(list)};

	if (allocate(trace, list->ipv6, request->count) &&
	    (request->traffic == TRAFFIC_MISS ? fill_with_misses : fill_from_rules)(&source, trace))
		return true;
	trace_free(trace);
	return fail_no_memory(error);
}
