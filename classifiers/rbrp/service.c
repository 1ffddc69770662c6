#include "rbrp/service.h"

static bool find_distinct(struct scratch *scratch, struct services *services,
			  const struct weir_box *boxes, const uint8_t *track_of_rule,
			  uint32_t count)
{
	unsigned bits = 33 - __builtin_clz(count | 1);
	/* Open addressing. A slot holds a service's number plus one. */
	uint32_t *slots;

	if (!scratch_new(scratch, slots, 1U << bits) ||
	    !scratch_new(scratch, services->boxes, count) ||
	    !scratch_new(scratch, services->of_rule, count) ||
	    !scratch_new(scratch, services->tracks_of, count))
		return false;
	for (uint32_t rule = 0; rule < count; rule++) {
		uint32_t at = service_hash(&boxes[rule]) >> (64 - bits);

		while (slots[at] && !same_service(&services->boxes[slots[at] - 1], &boxes[rule]))
			at = (at + 1) % (1U << bits);
		if (!slots[at]) {
			services->boxes[services->count] = boxes[rule];
			slots[at] = ++services->count;
		}
		services->of_rule[rule] = slots[at] - 1;
		services->tracks_of[slots[at] - 1] |= 1U << track_of_rule[rule];
	}
	return true;
}

/* A table's last two dimensions are `field` and the one after it. */
static size_t plane_size(const struct services *services, enum key_field field)
{
	return (size_t)services->axes[field].count * services->axes[field + 1].count;
}

static bool cover_plane(const struct services *services, struct classes *classes, size_t plane,
			enum key_field field, uint32_t service)
{
	struct rbrp_span rows = services->axes[field].spans[service];
	struct rbrp_span columns = services->axes[field + 1].spans[service];
	size_t width = services->axes[field + 1].count;
	size_t first = plane * plane_size(services, field) + rows.first * width + columns.first;

	if (span_size(columns) == width)
		return rbrp_classes_cover(classes, first, span_size(rows) * width);
	for (size_t row = 0; row < span_size(rows); row++)
		if (!rbrp_classes_cover(classes, first + row * width, span_size(columns)))
			return false;
	return true;
}

static bool classify_ports(struct scratch *scratch, struct services *services, enum track track)
{
	const struct rbrp_axis *src_ports = &services->axes[KEY_SRC_PORT];
	struct classes *classes = &services->tracks[track].ports;

	if (!rbrp_classes_begin(classes, scratch,
				src_ports->count * plane_size(services, KEY_DST_PORT)))
		return false;
	for (uint32_t service = 0; service < services->count; service++) {
		struct rbrp_span planes = src_ports->spans[service];

		if (!(services->tracks_of[service] >> track & 1))
			continue;
		if (!rbrp_classes_next_item(classes, service, false))
			return false;
		for (uint32_t plane = planes.first; plane <= planes.last; plane++)
			if (!cover_plane(services, classes, plane, KEY_DST_PORT, service))
				return false;
	}
	return rbrp_classes_finish(classes);
}

static bool classify_extension(struct scratch *scratch, const struct services *services,
			       struct service_track *track)
{
	const struct class_lists *planes = &track->columns_of_service;
	struct classes *classes = &track->extended;

	if (!rbrp_classes_begin(classes, scratch,
				track->ports.count * plane_size(services, KEY_TAG)))
		return false;
	for (uint32_t service = 0; service < services->count; service++) {
		if (!rbrp_classes_next_item(classes, service, false))
			return false;
		for (uint32_t i = planes->first[service]; i < planes->first[service + 1]; i++)
			if (!cover_plane(services, classes, planes->classes[i], KEY_TAG, service))
				return false;
	}
	return rbrp_classes_finish(classes);
}

static bool take_columns(const struct services *services, struct service_track *track,
			 const struct classes *classes)
{
	track->columns = classes->count;
	return rbrp_classes_list(classes, services->count, &track->columns_of_service);
}

bool rbrp_services_build(struct scratch *scratch, struct services *services,
			 const struct weir_box *boxes, const uint8_t *track_of_rule, uint32_t count)
{
	*services = (struct services){0};
	if (!find_distinct(scratch, services, boxes, track_of_rule, count))
		return false;
	for (enum key_field f = KEY_SRC_PORT; f < KEY_FIELD_COUNT; f++)
		if (!rbrp_axis_build(scratch, &services->axes[f], f, services->boxes,
				     services->count) ||
		    services->axes[f].count > MAX_CLASSES)
			return false;
	services->extended = plane_size(services, KEY_TAG) > 1;
	for (enum track t = 0; t < TRACK_COUNT; t++) {
		struct service_track *track = &services->tracks[t];

		if (!classify_ports(scratch, services, t) ||
		    !take_columns(services, track, &track->ports))
			return false;
		if (services->extended && (!classify_extension(scratch, services, track) ||
					   !take_columns(services, track, &track->extended)))
			return false;
	}
	return true;
}

static uint32_t rank_words(const struct services *services, enum key_field field)
{
	return services->axes[field].count > 1 ? RANK_WORDS : 1;
}

size_t rbrp_services_bytes(const struct services *services)
{
	const struct service_track *tracks = services->tracks;
	size_t words = rank_words(services, KEY_SRC_PORT) + rank_words(services, KEY_DST_PORT) +
		       tracks[TRACK_MAIN].ports.cell_count;
	size_t cells =
		tracks[TRACK_MAIN].extended.cell_count + tracks[TRACK_SIDE].extended.cell_count;

	if (services->extended)
		words += TAG_RANK_WORDS + rank_words(services, KEY_CONTEXT);
	return sizeof(struct extension) + 4 * words + 2 * cells;
}

static uint32_t *write_ranks(const struct rbrp_axis *axis, uint32_t *at, uint32_t words)
{
	rbrp_axis_write_ranks(axis, at, words);
	return at + words;
}

static void write_extension(const struct services *services, uint32_t *body, uint32_t *at)
{
	const struct classes *main = &services->tracks[TRACK_MAIN].extended;
	struct extension extension = {.ranks = at - body,
				      .tag_intervals = services->axes[KEY_TAG].count,
				      .context_intervals = services->axes[KEY_CONTEXT].count};

	at = write_ranks(&services->axes[KEY_TAG], at, TAG_RANK_WORDS);
	at = write_ranks(&services->axes[KEY_CONTEXT], at, rank_words(services, KEY_CONTEXT));
	extension.main_table_cell = 2 * (at - body);
	extension.side_table_cell = extension.main_table_cell + main->cell_count;
	rbrp_classes_write(main, (uint16_t *)at);
	rbrp_classes_write(&services->tracks[TRACK_SIDE].extended,
			   (uint16_t *)at + main->cell_count);
	memcpy(body, &extension, sizeof extension);
}

static void describe(const struct services *services, struct partition_entry *entry)
{
	const struct rbrp_axis *protos = &services->axes[KEY_PROTO];

	entry->main_columns = services->tracks[TRACK_MAIN].columns;
	entry->dst_port_intervals = services->axes[KEY_DST_PORT].count;
	entry->last_proto_interval = protos->count - 1;
	entry->src_port_bits = __builtin_ctz(rank_words(services, KEY_SRC_PORT));
	entry->dst_port_bits = __builtin_ctz(rank_words(services, KEY_DST_PORT));
	for (uint32_t i = 1; i < protos->count; i++) {
		uint32_t word = protos->starts[i] / 32;

		entry->proto_starts[word] |= 1U << protos->starts[i] % 32;
		while (++word < sizeof entry->proto_before)
			entry->proto_before[word]++;
	}
}

void rbrp_services_write(const struct services *services, uint32_t *body,
			 struct partition_entry *entry)
{
	const struct classes *main = &services->tracks[TRACK_MAIN].ports;
	const struct classes *side = &services->tracks[TRACK_SIDE].ports;
	uint32_t *at = body + sizeof(struct extension) / 4;

	for (enum key_field f = KEY_SRC_PORT; f <= KEY_DST_PORT; f++)
		at = write_ranks(&services->axes[f], at, rank_words(services, f));
	for (size_t i = 0; i < main->cell_count; i++)
		*at++ = class_of_cell(main, i) | (uint32_t)class_of_cell(side, i) << 16;
	if (services->extended)
		write_extension(services, body, at);
	describe(services, entry);
}
