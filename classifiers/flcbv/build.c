/*
 * Memory grows with the square of the rules, so each field is swept three times: a sample that
 * can refuse the build at once, the exact sizes, and then the vectors, straight into the image.
 */
#include "flcbv/sweep.h"

enum {
	SETTING_CODE,
	SETTING_SHARE
};

enum {
	ESTIMATE_SAMPLES = 128
};

static const char *const format_names[] = {
	[FORMAT_FLC] = "flc", [FORMAT_EWAH] = "ewah", [FORMAT_PLAIN] = "plain", NULL};

static const struct engine_setting settings[] = {
	[SETTING_CODE] = {"code", FORMAT_FLC, .words = format_names},
	[SETTING_SHARE] = {"share", 1, 0, 1},
	{0},
};

struct flcbv_builder {
	struct build *build;
	const struct weir_box *boxes;
	uint32_t count;
	struct flcbv_image header;
	/* These two go with header.fields. */
	struct sweep sweeps[KEY_FIELD_COUNT];
	size_t vector_bytes[KEY_FIELD_COUNT];
	uint8_t *image;
};

static bool estimate_field(void *context, size_t index, unsigned thread __attribute__((unused)))
{
	struct flcbv_builder *builder = context;

	return sweep_init(&builder->sweeps[index], builder->build, builder->header.shape,
			  builder->header.fields[index].field, builder->boxes, builder->count) &&
	       sweep_measure(&builder->sweeps[index], ESTIMATE_SAMPLES,
			     &builder->vector_bytes[index]);
}

static bool measure_field(void *context, size_t index, unsigned thread __attribute__((unused)))
{
	struct flcbv_builder *builder = context;

	return sweep_measure(&builder->sweeps[index], UINT32_MAX, &builder->vector_bytes[index]);
}

static bool write_field(void *context, size_t index, unsigned thread __attribute__((unused)))
{
	struct flcbv_builder *builder = context;
	const struct flcbv_field *field = &builder->header.fields[index];
	struct sweep *sweep = &builder->sweeps[index];

	if (!sweep_write(sweep, builder->image + field->vectors))
		return false;
	weir_map_init(builder->image + field->map, sweep->intervals, sweep->interval_count, 0,
		      builder->build->options.isa);
	return true;
}

/* Lays out the image for the sizes known so far, and fails the build if it cannot exist. */
static bool plan_image(struct flcbv_builder *builder, size_t *size)
{
	size_t largest = 0;

	*size = sizeof builder->header;
	for (unsigned i = 0; i < builder->header.field_count; i++) {
		struct flcbv_field *field = &builder->header.fields[i];
		const struct sweep *sweep = &builder->sweeps[i];

		field->map =
			image_section(size, weir_map_size(sweep->intervals, sweep->interval_count));
		field->vectors = image_section(size, builder->vector_bytes[i]);
		largest = MAX_OF(largest, builder->vector_bytes[i]);
	}
	*size += VECTOR_OVERREAD;
	if (!build_expect(builder->build, (double)*size))
		return false;
	return largest <= UINT32_MAX ||
	       build_fail(
		       builder->build,
		       "one field's vectors need an estimated %.1f GiB, more than the limit of 4 GiB",
		       (double)largest / (1 << 30));
}

static bool flcbv_build(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	struct flcbv_builder builder = {.build = build, .boxes = boxes, .count = count};
	struct flcbv_image *header = &builder.header;
	unsigned narrowed = narrowed_fields(boxes, count);
	size_t size;

	header->shape = vector_shape_for((enum vector_format)build->settings[SETTING_CODE],
					 build->settings[SETTING_SHARE] != 0, count);
	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
		if (narrowed ? narrowed >> f & 1 : f == KEY_SRC)
			header->fields[header->field_count++].field = f;

	if (!build_parallel(build, header->field_count, estimate_field, &builder) ||
	    !plan_image(&builder, &size) ||
	    !build_parallel(build, header->field_count, measure_field, &builder) ||
	    !plan_image(&builder, &size))
		return false;
	builder.image = build_image(build, size);
	if (!builder.image)
		return false;
	memcpy(builder.image, header, sizeof *header);
	return build_parallel(build, header->field_count, write_field, &builder);
}

const struct engine flcbv_engine = {
	.name = "flcbv",
	.settings = settings,
	.build = flcbv_build,
	.lookups = LOOKUPS(flcbv_lookup),
};
