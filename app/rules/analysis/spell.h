/* Writes parts of rules in the native language. */
#pragma once

#include <stdio.h>

#include "rules/analysis/search.h"

enum {
	SPELT_FIELDS = 13
};

/* The order in which matches read best. FIELD_FRAGMENT is last. */
extern const enum field spell_order[SPELT_FIELDS];

/* The word that starts a match on the field, such as "from" or "vlan". */
const char *spell_keyword(enum field field);
/*
 * One item of a list, or several with commas between them where the language has no ranges. Not for
 * port names. For FIELD_ICMP the family picks ICMP or ICMPv6.
 */
void spell_interval(FILE *out, enum field field, enum family family, struct interval values);
/* Writes SET/EXAMINED unless `out` is NULL. False if the disjoint values are not of that form. */
bool spell_flags(FILE *out, const struct interval *values, size_t count);
void spell_limit(FILE *out, const struct limit *limit);
void spell_string(FILE *out, const char *text);
/* In quotes only if it needs them. */
void spell_name(FILE *out, const char *name);

void spell_place(FILE *out, const struct policy *policy, struct place place);
/* "a.rules:1, a.rules:2 and others". */
void spell_culprits(FILE *out, const struct policy *policy, const struct culprits *culprits);
