/* The right answers for a whole trace. It shares no code with the engines that it judges. */
#pragma once

#include "tools/gen/trace.h"

/* Sets matches[i] to the first box that holds header i, or WEIR_NO_MATCH. Fails without memory. */
bool reference_classify(const struct box_list *list, const struct trace *trace, uint32_t *matches);
