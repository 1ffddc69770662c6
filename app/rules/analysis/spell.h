/* Writes parts of rules in the native language. */
#pragma once

#include <stdio.h>

#include "rules/analysis/search.h"

/* The fields that rules name, in the order in which matches read best. FIELD_COUNT at the end. */
enum field spell_order(unsigned position);

/* The word that starts a match on the field, such as "from" or "vlan". */
const char *spell_keyword(enum field field);
/*
 * One item of a list, or several with commas between them where the language has no ranges. Not for
 * port names. For FIELD_ICMP the family picks ICMP or ICMPv6.
 */
void spell_interval(FILE *out, enum field field, enum family family, struct interval values);
/* Writes SET/EXAMINED unless `out` is NULL. False if the disjoint values are not of that form. */
bool spell_bits(FILE *out, enum field field, const struct interval *values, size_t count);
/* As a unit, a count of 1 is left out: "min" for "1min". */
void spell_time(FILE *out, uint32_t seconds, bool as_unit);
void spell_operation(FILE *out, const struct policy *policy, const struct operation *operation);
/* To free(). NULL if memory runs out. */
char *operations_text(const struct policy *policy, const struct operation *operations, size_t count,
		      bool effects_only);
void spell_string(FILE *out, const char *text);
/* In quotes only if it needs them. */
void spell_name(FILE *out, const char *name);

void spell_place(FILE *out, const struct policy *policy, struct place place);
/* "a.rules:1, a.rules:2 and others". */
void spell_culprits(FILE *out, const struct policy *policy, const struct culprits *culprits);
