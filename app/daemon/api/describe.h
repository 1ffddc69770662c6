/* The JSON form of what several answers and the log have in common. */
#pragma once

#include "daemon/ruleset/edition.h"

/* "FILE:LINE", which is "runtime:1" for a rule that a change added. */
json_t *describe_source(const struct rule_view *view);
/* `source`, `name`, `rule`, `packets` and `bytes` of a rule that is in force. */
json_t *describe_rule(const struct edition *edition, uint32_t rule);
json_t *describe_address(enum family family, field_value address);
/* `proto`, `src` and `dst`, and with ports `src_port` and `dst_port`. */
json_t *describe_key(enum family family, const field_value key[KEY_FIELDS], bool with_ports);
/* Moves the members of `more` into `object` and returns it. If either is NULL, so is the result. */
json_t *describe_join(json_t *object, json_t *more);
