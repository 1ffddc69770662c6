/* One packet as a line of text: "tcp 192.0.2.1:4000 > 198.51.100.7:443 in wan state new". */
#pragma once

#include <stdio.h>

#include "rules/model/walk.h"

/* What the text leaves out is that of a first packet: state new, and SYN or an echo request. */
bool parse_header(const char *text, struct named_header *packet, struct error *error);
/* Writes the key, and the context fields whose FIELD_BIT() is in `fields`. */
void print_header(FILE *out, const struct header *header, const struct intern *ports,
		  field_set fields);

/* An address, prefix or range that stands by itself, outside any file. */
bool parse_addresses(const char *text, struct range *range, struct error *error);
