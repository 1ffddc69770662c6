/* Lets dpdk-dumpcap attach. */
#include <rte_errno.h>
#include <rte_pdump.h>

#include "daemon/feature.h"
#include "daemon/log.h"

static bool offer(void *self, struct control *control, struct error *error)
{
	bool *offered = self;

	(void)control, (void)error;
	*offered = rte_pdump_init() == 0;
	if (!*offered)
		log_warning("dpdk-dumpcap will not work: %s", rte_strerror(rte_errno));
	return true;
}

static void withdraw(void *self, struct control *control)
{
	(void)control;
	if (*(bool *)self)
		rte_pdump_uninit();
}

const struct feature dumpcap_feature = {.size = sizeof(bool), .ready = offer, .stopping = withdraw};
