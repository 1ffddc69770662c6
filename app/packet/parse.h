#pragma once

#include "packet/burst.h"
#include "packet/non_ip.h"

/* Fills in the headers of the burst's frames, and gives a verdict to those that are not valid IP.
 */
void parse_burst(struct burst *burst, const struct non_ip_policy *non_ip);
/* The type behind any VLAN tags, and where its header starts. False if the frame ends first. */
bool parse_link(const struct frame *frame, uint16_t *type, uint32_t *offset);
