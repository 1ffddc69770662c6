#pragma once

#include "daemon/ruleset/edition.h"
#include "dataplane/trace.h"

/* A traced packet as JSON. `edition` names its rules, and may be NULL. `names` has the interfaces.
 */
json_t *trace_report(const struct trace_record *record, const struct edition *edition,
		     const struct flatten_options *names, bool with_frame);
