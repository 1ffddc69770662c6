/* The path of the packets that one lookup did not settle. */
#include "rules/match/layout.h"

#include "base/vector.h"

enum {
	REMEMBERED_SETS = 8
};

/* One packet's way through a program. */
struct way {
	const struct program *program;
	const struct patch *patch;
	const struct header *header;
	const void *key;
	/* The steps that the later pass hid, and the one that it found. */
	struct step_numbers hidden;
	size_t last;
	/* By address and set: (set + 1) * 2, plus one if the set holds the address. */
	uint32_t memberships[2][REMEMBERED_SETS];
};

static bool set_holds(const struct way *way, uint32_t set, field_value address)
{
	enum family family = way->header->family;

	for (size_t i = 0; way->patch && i < way->patch->set_count; i++) {
		const struct set_patch *changes = &way->patch->sets[i];

		if (changes->set == set && address_set_holds(&changes->added, family, address))
			return true;
		if (changes->set == set && address_set_holds(&changes->removed, family, address))
			return false;
	}
	return address_set_holds(&way->program->sets[set], family, address);
}

static field_value value_of(struct way *way, const struct test *test)
{
	if (test->field < FIELD_SRC_SET)
		return context_get(&way->header->context, test->field);
	enum field side = test->field - FIELD_SRC_SET;
	uint32_t *known = &way->memberships[side][test->set % REMEMBERED_SETS];

	if (*known / 2 != test->set + 1)
		*known = (test->set + 1) * 2 + set_holds(way, test->set, way->header->key[side]);
	return *known % 2;
}

static bool in_box(const struct way *way, size_t step)
{
	const struct weir_key *key = way->key;

	if (way->header->family == FAMILY_IPV6)
		return program_box_holds(way->program, step, way->header);
	const struct weir_box *box = &way->program->lists[FAMILY_IPV4].boxes[step];

	return (box->low.src <= key->src) & (key->src <= box->high.src) &
	       (box->low.dst <= key->dst) & (key->dst <= box->high.dst) &
	       (box->low.src_port <= key->src_port) & (key->src_port <= box->high.src_port) &
	       (box->low.dst_port <= key->dst_port) & (key->dst_port <= box->high.dst_port) &
	       (box->low.proto <= key->proto) & (key->proto <= box->high.proto);
}

static bool matches(struct way *way, size_t index)
{
	const struct step *step = &way->program->lists[way->header->family].steps[index];
	size_t count;

	if (!in_box(way, index))
		return false;
	const struct test *test = program_tests(way->program, step->condition, &count);

	for (; count--; test++)
		if (!program_test_allows(way->program, test, value_of(way, test)))
			return false;
	return !way->patch || !patch_deletes(way->patch, step->verdict.rule);
}

/* The first of `steps` from `from` to just before `end` that matches, or `end`. */
static size_t scan(struct way *way, struct step_numbers steps, size_t from, size_t end)
{
	for (size_t i = first_not_below(steps.items, steps.count, from);
	     i < steps.count && steps.items[i] < end; i++)
		if (matches(way, steps.items[i]))
			return steps.items[i];
	return end;
}

static const struct gap *find_gap(const struct patch *patch, enum family family, size_t step)
{
	size_t low = 0, high = patch ? patch->gap_count[family] : 0;

	while (low < high) {
		size_t middle = (low + high) / 2;
		const struct gap *gap = &patch->gaps[family][middle];

		if (gap->step == step)
			return gap;
		if (gap->step < step)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

static struct step_numbers steps_below(const struct patch *patch, const struct gap *gap)
{
	return (struct step_numbers){gap->below_count ? patch->below + gap->first_below : NULL,
				     gap->below_count};
}

/* The first matching step from `from` on, or the number of steps. */
static size_t next_step(struct way *way, size_t from)
{
	enum family family = way->header->family;
	size_t step = scan(way, way->hidden, from, way->last);
	const struct gap *gap = step == way->last ? find_gap(way->patch, family, step) : NULL;

	return gap ? scan(way, steps_below(way->patch, gap), from,
			  way->program->lists[family].count)
		   : step;
}

/* The first live step of a front from `from` on that matches, or NULL. */
static const struct step *next_added(const struct way *base, unsigned front, size_t from)
{
	struct way way = {.program = base->patch->fronts[front]->program,
			  .header = base->header,
			  .key = base->key};
	const struct step_list *list = &way.program->lists[way.header->family];

	for (; from < list->count; from++)
		if (matches(&way, from) &&
		    patch_rank(base->patch, &list->steps[from]) != RANK_DELETED)
			return &list->steps[from];
	return NULL;
}

/* Runs the hooks, and says whether the packet is within the step's limit. */
static bool visit(const struct burst *burst, unsigned packet, const struct step *step)
{
	const struct matcher_hooks *hooks = burst->hooks;
	bool admitted = step->limit == NO_LIMIT || !hooks || !hooks->admit ||
			hooks->admit(hooks->user, packet, step->limit);

	if (step_logs(step, admitted) && hooks && hooks->log)
		hooks->log(hooks->user, packet, step->verdict.rule);
	return admitted;
}

/* Takes the matching steps of the base and of the patch in the order that they stand in. */
static struct verdict follow(const struct burst *burst, unsigned packet, struct way *way,
			     size_t first)
{
	const struct step_list *list = &way->program->lists[burst->family];
	const struct patch *patch = way->patch;
	const struct step *added[PATCH_FRONTS] = {0};
	size_t at = next_step(way, first);

	for (unsigned i = 0; patch && i < PATCH_FRONTS; i++)
		if (patch->fronts[i])
			added[i] = next_added(way, i,
					      step_of_row(patch->fronts[i], burst->family,
							  burst->front_rows[i][packet]));
	for (;;) {
		unsigned front = !added[0] || (added[1] && patch_rank(patch, added[1]) <
								   patch_rank(patch, added[0]));
		bool in_front = added[front] && added[front]->origin <= at;

		if (!in_front && at == list->count)
			return list->fallback;
		const struct step *step = in_front ? added[front] : &list->steps[at];
		bool admitted = visit(burst, packet, step);

		if (step_decides(step, admitted))
			return step->verdict;
		if (in_front)
			added[front] = next_added(
				way, front,
				step + 1 -
					patch->fronts[front]->program->lists[burst->family].steps);
		else
			at = next_step(way, step_skips(step, admitted) ? step->skip_to : at + 1);
	}
}

static const struct pass *pass_of(const struct matcher *matcher, const struct burst *burst,
				  unsigned packet)
{
	bool concerned =
		burst->patched >> packet & 1 || (matcher->patch && matcher->patch->deleted_count);

	return &matcher->families[burst->family].passes[concerned ? PASS_PATCHED : PASS_RESUME];
}

static struct verdict settle(const struct matcher *matcher, const struct burst *burst,
			     unsigned packet, const void *key, uint32_t row)
{
	enum family family = burst->family;
	struct header header = {.family = family, .context = burst->contexts[packet]};
	struct way way = {.program = matcher->program,
			  .patch = matcher->patch,
			  .header = &header,
			  .key = key,
			  .hidden = pass_of(matcher, burst, packet)->hidden,
			  .last = step_of_row(matcher, family, row)};

	if (family == FAMILY_IPV4)
		key_unpack(key, header.key);
	else
		key_unpack6(key, header.key);
	if (burst->patched >> packet & 1)
		return follow(burst, packet, &way, 0);
	size_t first = step_of_row(matcher, family, burst->rows[packet]);
	const struct gap *gap = find_gap(way.patch, family, first);

	if (gap && first < way.last)
		way.hidden = steps_below(way.patch, gap);
	return follow(burst, packet, &way, first);
}

void settle_burst(const struct matcher *matcher, const struct burst *burst)
{
	const struct family_table *table = &matcher->families[burst->family];
	bool ipv4 = burst->family == FAMILY_IPV4;
	union {
		struct weir_key ipv4[MATCHER_BURST];
		struct weir_key6 ipv6[MATCHER_BURST];
	} keys;
	uint32_t packets[MATCHER_BURST], rows[MATCHER_BURST];
	unsigned count = 0;

	if (!burst->unsettled)
		return;
	for (uint64_t left = burst->unsettled; left; left &= left - 1, count++) {
		unsigned packet = packets[count] = __builtin_ctzll(left);
		uint8_t tag = pass_of(matcher, burst, packet)->tag;

		if (ipv4) {
			keys.ipv4[count] = ((const struct weir_key *)burst->keys)[packet];
			keys.ipv4[count].tag += tag;
		} else {
			keys.ipv6[count] = ((const struct weir_key6 *)burst->keys)[packet];
			keys.ipv6[count].tag += tag;
		}
	}
	table_lookup(table, burst->family, &keys, rows, count);
	for (unsigned i = 0; i < count; i++)
		burst->verdicts[packets[i]] =
			settle(matcher, burst, packets[i],
			       ipv4 ? (void *)&keys.ipv4[i] : &keys.ipv6[i], rows[i]);
}
