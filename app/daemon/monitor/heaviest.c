#include "daemon/monitor/heaviest.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/vector.h"
#include "daemon/api/describe.h"
#include "dataplane/worker.h"
#include "packet/names.h"

enum {
	SHOWN = 5,
	/* A forged source that is noted once would seem to have sent a whole stride. */
	FEWEST_NOTES = 3,
};

enum aspect {
	BY_SOURCE,
	BY_DESTINATION,
	BY_PORT,
	BY_SOURCE_PORT,
	ASPECTS,
};

static const char *const aspect_names[] = {"source", "destination", "port", "source-port"};
static const char *const kind_names[] = {"forwarded", "dropped"};

struct share {
	/* An address and its family, or a port and its protocol. */
	field_value value;
	unsigned space, notes;
	uint64_t packets, bytes;
};

typedef VECTOR(struct sample) sample_list;

static struct share share_of(const struct sample *sample, enum aspect aspect)
{
	struct share share = {.space = aspect < BY_PORT ? sample->family : sample->proto,
			      .notes = 1,
			      .packets = sample->weight,
			      .bytes = (uint64_t)sample->weight * sample->length};

	if (aspect < BY_PORT)
		share.value = address6_unpack(aspect == BY_SOURCE ? sample->src : sample->dst);
	else
		share.value = aspect == BY_PORT ? sample->dst_port : sample->src_port;
	return share;
}

static int by_key(const void *left, const void *right)
{
	const struct share *one = left, *other = right;

	if (one->space != other->space)
		return one->space < other->space ? -1 : 1;
	return (one->value > other->value) - (one->value < other->value);
}

static int by_packets(const void *left, const void *right)
{
	const struct share *one = left, *other = right;

	if (one->packets == other->packets)
		return by_key(left, right);
	return one->packets > other->packets ? -1 : 1;
}

/* Leaves the keys that are sure enough in `shares`, heaviest first, and returns their number. */
static size_t rank(const sample_list *samples, enum aspect aspect, struct share *shares)
{
	size_t kept = 0;

	for (size_t i = 0; i < samples->count; i++)
		shares[i] = share_of(&samples->items[i], aspect);
	qsort(shares, samples->count, sizeof *shares, by_key);
	for (size_t i = 0; i < samples->count;) {
		struct share sum = shares[i];

		while (++i < samples->count && by_key(&sum, &shares[i]) == 0) {
			sum.notes++;
			sum.packets += shares[i].packets;
			sum.bytes += shares[i].bytes;
		}
		if (sum.notes >= FEWEST_NOTES || sum.notes == sum.packets)
			shares[kept++] = sum;
	}
	qsort(shares, kept, sizeof *shares, by_packets);
	return kept;
}

static json_t *describe_share(const struct share *share, enum aspect aspect)
{
	if (aspect < BY_PORT)
		return describe_address(share->space, share->value);
	const char *name = name_of(protocol_names, share->space, share->space);

	if (!name)
		return json_sprintf("%u", share->space);
	return protocol_has_ports(share->space)
		       ? json_sprintf("%s/%u", name, (unsigned)share->value)
		       : json_string(name);
}

static bool add_rows(json_t *rows, enum sample_kind kind, const sample_list *samples)
{
	struct share *shares = calloc(samples->count + 1, sizeof *shares);
	bool good = shares;

	for (enum aspect aspect = 0; good && aspect < ASPECTS; aspect++) {
		size_t count = rank(samples, aspect, shares);

		for (size_t i = 0; good && i < count && i < SHOWN; i++)
			good = !json_array_append_new(
				rows, json_pack("{s:s, s:s, s:o, s:f, s:f}", "verdict",
						kind_names[kind], "by", aspect_names[aspect], "key",
						describe_share(&shares[i], aspect), "pps",
						(double)shares[i].packets, "mbps",
						shares[i].bytes * 8e-6));
	}
	free(shares);
	return good;
}

json_t *heaviest_report(const struct datapath *datapath)
{
	uint64_t since = (clock_seconds() - 1) * SECOND;
	json_t *rows = json_array();
	sample_list samples = {0};
	bool good = rows;

	for (enum sample_kind kind = 0; good && kind < SAMPLE_KINDS; kind++) {
		samples.count = 0;
		for (unsigned i = 0; good && i < datapath->config.worker_count; i++)
			if ((good = vector_reserve(&samples, SAMPLER_NOTES)))
				samples.count += sampler_read(&datapath->workers[i]->samplers[kind],
							      since, samples.items + samples.count);
		good = good && add_rows(rows, kind, &samples);
	}
	free(samples.items);
	if (good)
		return rows;
	json_decref(rows);
	return NULL;
}
