/* Header traces. What is read must be written and read again without a change. */
#include "tools/gen/trace.h"

#include <stdlib.h>

#include "fuzz.h"

static void require_same(const struct trace *first, const struct trace *second)
{
	REQUIRE(first->count == second->count && first->ipv6 == second->ipv6 &&
			!first->answers == !second->answers,
		"the traces differ in kind");
	for (size_t i = 0; i < first->count; i++) {
		struct weir_key6 key = trace_get(first, i), other = trace_get(second, i);

		REQUIRE(box6_holds(&(struct weir_box6){key, key}, &other) &&
				(!first->answers || first->answers[i] == second->answers[i]),
			"header %zu differs", i);
	}
}

void fuzz_trace(struct bytes input)
{
	struct trace first, second;
	struct error error = {0};
	size_t size;
	char *text;

	write_file("trace", input);
	if (!trace_read(&first, "trace", &error)) {
		require_cause(&error);
		return;
	}
	FILE *out = open_memstream(&text, &size);

	REQUIRE(out, "%m");
	trace_write(&first, out);
	REQUIRE(!fclose(out), "%m");
	write_file("trace", (struct bytes){(const uint8_t *)text, size});
	REQUIRE(trace_read(&second, "trace", &error), "%s", error_text(&error));
	require_same(&first, &second);
	trace_free(&first);
	trace_free(&second);
	free(text);
}
