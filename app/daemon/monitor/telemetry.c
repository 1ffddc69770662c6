/*
 * The firewall's figures under /weir/ in dpdk-telemetry.py.
 *
 * Telemetry knows only integers and short strings, in replies of at most 16 KiB. So each command
 * answers with one flat object of the report, and arrays are read an element at a time.
 */
#include <bsd/stdlib.h>
#include <errno.h>
#include <math.h>
#include <string.h>

#include <rte_common.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include "daemon/api/report.h"

#if RTE_VERSION < RTE_VERSION_NUM(23, 3, 0, 0)
#define rte_tel_data_add_dict_uint rte_tel_data_add_dict_u64
#endif

/* Commands cannot be unregistered, and run on DPDK's threads with no argument of ours. */
static pthread_mutex_t attached_lock = PTHREAD_MUTEX_INITIALIZER;
static struct control *_Atomic attached;

static const struct query {
	const char *name;
	/* The answer is report[part][member], as far as these two are given. */
	const char *part, *member;
	const char *help;
} queries[] = {
	{"/weir/status", "status", NULL, "Rules and reloads. Takes no parameters"},
	{"/weir/stats", "stats", NULL, "Packet totals. Takes no parameters"},
	{"/weir/drops", "stats", "drops", "Dropped packets by reason. Takes no parameters"},
	{"/weir/flows", "stats", "flows", "The flow table. Takes no parameters"},
	{"/weir/link", "status", "ports", "A port's device and link. Parameters: name or index"},
	{"/weir/port", "stats", "ports", "A port's counters. Parameters: name or index"},
	{"/weir/queue", "stats", "queues", "A class's counters. Parameters: name or index"},
	{"/weir/worker", "stats", "workers", "A worker's load. Parameters: index"},
	{"/weir/rule", "rules", NULL, "A named rule's counters. Parameters: name or index"},
};

/* DPDK 22.11 writes invalid JSON for bytes above ASCII, and drops control characters. */
static void add_string(struct rte_tel_data *data, const char *name, const char *value)
{
	char text[RTE_TEL_MAX_STRING_LEN] = "", *end = text;

	for (; *value && end + sizeof "\\xNN" <= text + sizeof text; value++)
		end += sprintf(end, *value >= ' ' && *value <= '~' ? "%c" : "\\x%02x",
			       (unsigned char)*value);
	rte_tel_data_add_dict_string(data, name, text);
}

static void add_member(struct rte_tel_data *data, const char *key, const json_t *value)
{
	const char *unit = json_is_real(value) ? strstr(key, "seconds") : NULL;
	char name[64];

	snprintf(name, sizeof name, "%.*s%s", (int)(unit ? (size_t)(unit - key) : strlen(key)), key,
		 unit ? "microseconds" : "");
	/* Telemetry refuses a name with a hyphen. */
	for (char *hyphen = name; (hyphen = strchr(hyphen, '-'));)
		*hyphen = '_';
	if (unit)
		rte_tel_data_add_dict_uint(data, name, llround(json_real_value(value) * 1e6));
	else if (json_is_integer(value) || json_is_boolean(value))
		rte_tel_data_add_dict_uint(data, name,
					   json_integer_value(value) + json_is_true(value));
	else if (json_is_array(value))
		rte_tel_data_add_dict_uint(data, name, json_array_size(value));
	else if (json_is_string(value))
		add_string(data, name, json_string_value(value));
}

static json_t *find_element(const json_t *elements, const char *wanted)
{
	const char *problem;

	for (size_t i = 0; i < json_array_size(elements); i++) {
		json_t *element = json_array_get(elements, i);
		const char *name = json_string_value(json_object_get(element, "name"));

		if (name && strcmp(name, wanted) == 0)
			return element;
	}
	size_t index = strtonum(wanted, 0, INT32_MAX, &problem);

	return problem ? NULL : json_array_get(elements, index);
}

/* Only a question about a rule pays for the walk over all rules. */
static json_t *take_report(struct control *control, const char *part)
{
	if (strcmp(part, "rules") == 0)
		return report_all(control);
	pthread_mutex_lock(&control->lock);
	json_t *report = json_pack("{s:o, s:o}", "status", report_status(control), "stats",
				   report_stats(control));

	pthread_mutex_unlock(&control->lock);
	return report;
}

static int answer(const char *name, const char *parameter, struct rte_tel_data *data)
{
	const struct query *query = queries;

	while (strcmp(query->name, name) != 0)
		query++;
	pthread_mutex_lock(&attached_lock);
	struct control *control = atomic_load_explicit(&attached, memory_order_acquire);
	json_t *report = control ? take_report(control, query->part) : NULL;

	pthread_mutex_unlock(&attached_lock);
	json_t *place = json_object_get(report, query->part);

	if (query->member)
		place = json_object_get(place, query->member);
	if (json_is_array(place))
		place = parameter ? find_element(place, parameter) : NULL;
	int status = place ? rte_tel_data_start_dict(data) : -EINVAL;

	for (void *at = json_object_iter(place); at; at = json_object_iter_next(place, at))
		add_member(data, json_object_iter_key(at), json_object_iter_value(at));
	json_decref(report);
	return status;
}

static bool register_queries(void *self, struct control *control, struct error *error)
{
	(void)self, (void)control;
	for (size_t i = 0; i < RTE_DIM(queries); i++) {
		int status = rte_telemetry_register_cmd(queries[i].name, answer, queries[i].help);

		if (status)
			return fail(error, "cannot offer %s to telemetry: %s", queries[i].name,
				    strerror(-status));
	}
	return true;
}

static bool attach(void *self, struct control *control, struct error *error)
{
	(void)self, (void)error;
	/* Pairs with the acquire in answer(). */
	atomic_store_explicit(&attached, control, memory_order_release);
	return true;
}

/* Waits for an answer that is under way. */
static void detach(void *self, struct control *control)
{
	(void)self, (void)control;
	pthread_mutex_lock(&attached_lock);
	attached = NULL;
	pthread_mutex_unlock(&attached_lock);
}

const struct feature telemetry_feature = {
	.prepare = register_queries, .ready = attach, .stopping = detach};
