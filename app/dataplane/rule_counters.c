#include "dataplane/rule_counters.h"

#include <stdlib.h>
#include <string.h>

#include "base/counter.h"

struct rule_counters *rule_counters_new(unsigned worker_count, size_t capacity, struct error *error)
{
	struct rule_counters *counters =
		calloc(1, sizeof *counters + worker_count * sizeof *counters->workers);
	size_t bytes = (capacity + 2) * sizeof(struct traffic);

	while (counters && counters->worker_count < worker_count) {
		struct weir_pages *pages = &counters->workers[counters->worker_count++];

		if (weir_pages_allocate(pages, bytes, WEIR_ANY_NODE)) {
			/* Takes the page faults here, and not on a worker. */
			memset(pages->start, 0, bytes);
		} else {
			rule_counters_free(counters);
			counters = NULL;
		}
	}
	if (!counters)
		fail(error, "not enough memory for the counters of %zu rules", capacity);
	return counters;
}

struct traffic rule_counters_read(const struct rule_counters *counters, uint32_t rule)
{
	struct traffic sum = {0};

	for (unsigned i = 0; i < counters->worker_count; i++) {
		const struct traffic *own = rule_counter(counters->workers[i].start, rule);

		sum.packets += counter_read(&own->packets);
		sum.bytes += counter_read(&own->bytes);
	}
	return sum;
}

void rule_counters_free(struct rule_counters *counters)
{
	for (unsigned i = 0; counters && i < counters->worker_count; i++)
		weir_pages_release(&counters->workers[i]);
	free(counters);
}
