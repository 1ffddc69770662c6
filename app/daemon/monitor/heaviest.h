/* The addresses and ports with the most packets in the last second, from the workers' samples. */
#pragma once

#include <jansson.h>

struct datapath;

/* An array of `verdict`, `by`, `key`, `pps` and `mbps`. NULL means out of memory. */
json_t *heaviest_report(const struct datapath *datapath);
