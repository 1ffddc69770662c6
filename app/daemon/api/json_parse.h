#pragma once

#include <jansson.h>

#include "base/error.h"

/* One JSON object or array without duplicate keys. NULL, with the cause, for anything else. */
json_t *json_parse(const char *text, size_t length, struct error *error);
