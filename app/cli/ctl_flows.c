/* weir ctl flows. */
#include <limits.h>
#include <string.h>

#include "cli/ctl.h"
#include "daemon/api/protocol.h"

static void print_flushed(json_t *result)
{
	printf("flushed %lld flows\n", json_integer_value(json_object_get(result, "flushed")));
}

static bool is_filter(const char *word)
{
	static const char *const keys[] = {"proto", "host", "port", "state", "rule", "interface"};

	for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
		if (strcmp(word, keys[i]) == 0)
			return true;
	return false;
}

static bool run_flows(struct ctl_call *call)
{
	static const struct ctl_column columns[] = {{"PROTO", "proto", -6},
						    {"SOURCE", "src", -15},
						    {"PORT", "src_port", 5},
						    {"DESTINATION", "dst", -15},
						    {"PORT", "dst_port", 5},
						    {"EXPIRES", "expires_seconds", 7},
						    {"STATE", "state", -11},
						    {"AS", "as", 0},
						    {0}};
	bool flush = call->count > 1 && strcmp(call->words[1], "flush") == 0;
	bool skip = flush || (call->count > 1 && strcmp(call->words[1], "list") == 0);
	json_t *request = ctl_request(flush ? "flush-flows" : "flows");

	for (int i = 1 + skip; i < call->count; i += 2) {
		const char *key = call->words[i];

		if (i + 1 == call->count || json_object_get(request, key) || !is_filter(key))
			ctl_usage_error(
				"a filter is proto NAME, host ADDRESSES, port NUMBER, state NAME, rule NAME|LINE or interface NAME, once each");
		if (json_object_set_new(request, key, protocol_text(call->words[i + 1]))) {
			json_decref(request);
			return fail_no_memory(&call->error);
		}
	}
	return flush ? ctl_show(call, request, print_flushed) : ctl_list(call, request, columns);
}

const struct ctl_subcommand ctl_flow_commands[] = {
	{"flows", run_flows, INT_MAX, 0,
	 "flows [flush] [FILTER...]   list or forget flows; a filter is\n"
	 "                              proto NAME, host ADDRESSES, port NUMBER,\n"
	 "                              state NAME, rule NAME|LINE or interface NAME"},
	{0},
};
