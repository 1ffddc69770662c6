/* The firewall's figures in Prometheus's text format. docs/monitoring.md lists them. */
#pragma once

#include <jansson.h>

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* `report` comes from report_all(). Returns text to free(), or NULL when memory runs out. */
char *metrics_render(const json_t *report);
