/* The values that every rule format spells alike. Each read_ call reports its own failure. */
#pragma once

#include <stdio.h>

#include "rules/formats/reader.h"
#include "rules/model/print.h"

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
/* One value of any field that is a number, a name or a MAC address. A name may stand for a range.
 */
bool read_field_value(struct reader *reader, enum field field, struct word word,
		      struct range *range);
/* Names of a field's bits, with commas between them. */
bool read_bits(struct reader *reader, enum field field, struct word word, uint8_t *bits);

struct time_unit {
	const char *name, *short_name;
	uint32_t seconds;
};

/* From the shortest, and ending with a zeroed element. */
extern const struct time_unit time_units[];

/* "90", "90s", "10min", "2hours". */
bool read_time(struct reader *reader, struct word word, uint32_t *seconds);
/* A number of packets, or of bits: "1500bit", "2.5gbit". */
bool read_amount(struct reader *reader, struct word word, const char *what, uint64_t *amount,
		 bool *bits);
/* "100/s", "3/min", "1/hour", "5/day", "20/10s", "10mbit/s", "10mbit". Leaves the burst alone. */
bool read_rate(struct reader *reader, struct word word, struct rate *rate);
