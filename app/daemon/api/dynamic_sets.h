/*
 * The dynamic sets of the rules in force, for the control thread. Their entries are traffic's
 * state, like flows: a change to them takes effect at once, and is in no journal.
 */
#pragma once

#include "daemon/api/requests.h"
#include "dataplane/meter/sets.h"

/* They last until the next edition is published. */
const set_holds *dynamic_sets_in_force(const struct control *control);
/* NULL if there is none. A `recent` list gives way to a set of its name. */
const struct set_hold *dynamic_set_named(const struct control *control, const char *name);

/* These three answer a request. The first streams the entries: `entry`, and `expires_seconds` or
 * null. */
bool dynamic_set_list(struct request *request, const struct set_hold *hold);
/* `text` is an address, or all values of a key with commas between them. */
bool dynamic_set_test(struct request *request, const struct set_hold *hold, const char *text);

/* Whether any of a transaction's changes names a dynamic set. If so, it is for dynamic_change(). */
bool dynamic_sets_concern(const struct control *control, json_t *changes);
bool dynamic_change(struct request *request, json_t *changes);
