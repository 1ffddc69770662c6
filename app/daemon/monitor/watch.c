#include "daemon/monitor/watch.h"

#include <rte_errno.h>
#include <rte_pdump.h>

#include "daemon/api/report.h"
#include "daemon/log.h"
#include "daemon/monitor/metrics.h"
#include "daemon/monitor/telemetry.h"

bool watch_open(struct watch *watch, const union endpoint_address *metrics, struct error *error)
{
	return telemetry_register(error) && (metrics->any.sa_family == AF_UNSPEC ||
					     endpoint_bind(&watch->endpoint, metrics, error));
}

static char *render(void *control)
{
	json_t *report = report_all(control);
	char *text = report ? metrics_render(report) : NULL;

	json_decref(report);
	return text;
}

bool watch_start(struct watch *watch, struct control *control, struct error *error)
{
	/* A signal came while the first tables were being built. */
	if (!control->forwarder.running)
		return true;
	telemetry_attach(control);
	watch->offers_capture = rte_pdump_init() == 0;
	if (!watch->offers_capture)
		log_warning("dpdk-dumpcap will not work: %s", rte_strerror(rte_errno));
	if (watch->endpoint.bound) {
		if (!endpoint_serve(&watch->endpoint, render, control, error))
			return false;
		log_info("metrics at %s", watch->endpoint.url);
	}
	service_start(&watch->service, control);
	return true;
}

void watch_tick(struct watch *watch, const struct control *control)
{
	service_tick(&watch->service, control);
}

void watch_close(struct watch *watch)
{
	service_stop(&watch->service);
	endpoint_close(&watch->endpoint);
	telemetry_detach();
	if (watch->offers_capture)
		rte_pdump_uninit();
	watch->offers_capture = false;
}
