/* Writes values in the form that the readers take. */
#pragma once

#include <stdio.h>

#include "rules/model/intervals.h"

/* Addresses come out as a prefix where they are one. */
void print_address(FILE *out, enum family family, field_value address);
void print_addresses(FILE *out, enum family family, struct interval addresses);
void print_mac(FILE *out, uint64_t mac);
void print_bits(FILE *out, enum field field, uint8_t bits);
/* The bytes of the control character at `text`, or 0 if it is none. A tab is none. */
unsigned control_length(const char *text);
/* Writes control characters as \xNN, so that a file cannot command the terminal. */
void print_escaped(FILE *out, const char *text);
