#include <stdlib.h>

#include "daemon/control.h"

/* A row for each feature. */
#define FEATURES(ROW)          \
	ROW(report_feature)    \
	ROW(ruleset_feature)   \
	ROW(flows_feature)     \
	ROW(defence_feature)   \
	ROW(inquiry_feature)   \
	ROW(trace_feature)     \
	ROW(saved_feature)     \
	ROW(peer_feature)      \
	ROW(host_feature)      \
	ROW(telemetry_feature) \
	ROW(dumpcap_feature)   \
	ROW(endpoint_feature)  \
	ROW(service_feature)

#define DECLARE(name) extern const struct feature name;
#define ADDRESS(name) &(name),

FEATURES(DECLARE)

const struct feature *const features[FEATURES_MAX] = {FEATURES(ADDRESS) NULL};

bool feature_states_new(struct feature_states *states)
{
	for (size_t i = 0; features[i]; i++) {
		states->of[i] = calloc(1, features[i]->size + 1);
		if (!states->of[i])
			return false;
	}
	return true;
}

void feature_states_free(struct feature_states *states)
{
	for (size_t i = 0; features[i] && states->of[i]; i++) {
		for (const struct cli_option *option = features[i]->options; option && option->name;
		     option++)
			if (option->set == cli_add_to_list)
				free(((cli_list *)((char *)states->of[i] + option->offset))->items);
		free(states->of[i]);
	}
	*states = (struct feature_states){0};
}

void *feature_state(const struct control *control, const struct feature *feature)
{
	for (size_t i = 0; features[i]; i++)
		if (features[i] == feature)
			return control->options->states.of[i];
	return NULL;
}
