/* The check that every way of entering an address shares: rule files, set files and `ctl`. */
#pragma once

#include "rules/model/model.h"

enum {
	ADDRESS_WARNING_SIZE = 256
};

/*
 * `text` has been read as `range`. Says whether it probably means something else than its author
 * thinks, and then writes why: it has host bits set, or is an IPv4 address in IPv6 form.
 */
bool address_warning(const char *text, struct range range, char warning[ADDRESS_WARNING_SIZE]);
