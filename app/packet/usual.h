/*
 * The fast parsers, for the usual packet: whole and valid, with at most one 802.1Q tag, and without
 * options or extension headers. No branch depends on its protocol, which traffic mixes at random.
 * They accept nothing that ip_parse() would read differently, and may leave anything to it.
 */
#pragma once

#include "packet/burst.h"

/* Sets `ipv4` and `ipv6` to the packets that it has parsed. */
void parse_usual(struct burst *burst);

#ifdef __x86_64__
/* Adds to both sets. The CPU must have AVX2. */
void parse_usual_avx2(struct burst *burst);
#endif
