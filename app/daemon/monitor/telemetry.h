/* The firewall's figures under /weir/ in dpdk-telemetry.py. */
#pragma once

#include "daemon/control.h"

/* Once in a process. The commands answer null except between attach and detach. */
bool telemetry_register(struct error *error);
void telemetry_attach(struct control *control);
/* Waits for an answer that is under way. */
void telemetry_detach(void);
