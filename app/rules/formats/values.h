/* The values that every rule format spells alike. Each read_ call reports its own failure. */
#pragma once

#include <stdio.h>

#include "rules/formats/reader.h"

/* Decimal, or hexadecimal after "0x". `what` names the value in an error: "port". */
bool read_number(struct reader *reader, struct word word, const char *what, uint64_t max,
		 uint64_t *number);
/* One address of either family, as a range of one. */
bool read_address(struct reader *reader, struct word word, struct range *address);
/* An address, ADDRESS/LENGTH, ADDRESS/NETMASK or FIRST-LAST. Warns about host bits. */
bool read_addresses(struct reader *reader, struct word word, struct range *range);
bool read_address_range(struct reader *reader, struct word first, struct word second,
			struct range *range);
bool read_mac(struct reader *reader, struct word word, uint64_t *mac);
/* A number or a name. */
bool read_protocol(struct reader *reader, struct word word, uint8_t *proto);
bool read_port(struct reader *reader, struct word word, uint16_t *port);
/* A name, TYPE or TYPE/CODE, as a range of FIELD_ICMP. The family picks ICMP or ICMPv6. */
bool read_icmp(struct reader *reader, struct word word, enum family family, struct range *range);
/* Names with commas between them, "all" (the six classic flags) or "none". */
bool read_tcp_flags(struct reader *reader, struct word word, uint8_t *flags);
bool read_state(struct reader *reader, struct word word, uint8_t *state);
/* "100/s", "3/min", "1/hour", "5/day". Sets `packets` and `seconds`. */
bool read_rate(struct reader *reader, struct word word, struct limit *limit);

/* These write what the calls above read. Addresses come out as a prefix where they are one. */
void print_address(FILE *out, enum family family, field_value address);
void print_addresses(FILE *out, enum family family, struct interval addresses);
void print_mac(FILE *out, uint64_t mac);
void print_tcp_flags(FILE *out, uint8_t flags);
/* The bytes of the control character at `text`, or 0 if it is none. A tab is none. */
unsigned control_length(const char *text);
/* Writes control characters as \xNN, so that a file cannot command the terminal. */
void print_escaped(FILE *out, const char *text);
