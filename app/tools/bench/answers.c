#include "tools/bench/answers.h"

#include <stdlib.h>

#include "tools/gen/reference.h"

#define NO_SUCH_BOX (WEIR_NO_MATCH - 1)

/* ClassBench's own traces name the rule that a header came from, which may be a later match. */
static bool names_origins(const struct workload *workload, const struct trace *trace)
{
	for (size_t i = 0; i < trace->count; i++) {
		uint32_t rule = trace->answers[i];

		if (rule >= workload->list.count || workload->rules[rule] != rule)
			return false;
		struct weir_box6 box = box_list_get(&workload->list, rule);
		struct weir_key6 key = trace_get(trace, i);

		if (!box6_holds(&box, &key))
			return false;
	}
	return true;
}

bool answers_settle(const struct workload *workload, struct trace *trace, size_t *disputed,
		    struct error *error)
{
	uint32_t *boxes = calloc(trace->count, sizeof *boxes);

	*disputed = 0;
	if (!boxes || !reference_classify(&workload->list, trace, boxes)) {
		free(boxes);
		return fail_no_memory(error);
	}
	bool binding = trace->answers && workload->rules && !names_origins(workload, trace);

	for (size_t i = 0; binding && i < trace->count; i++) {
		if (workload_rule(workload, boxes[i]) != trace->answers[i]) {
			boxes[i] = NO_SUCH_BOX;
			++*disputed;
		}
	}
	free(trace->answers);
	trace->answers = boxes;
	return true;
}
