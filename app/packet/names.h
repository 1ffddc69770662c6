/* The names of protocols, services and the like. They are built in, so every host agrees. */
#pragma once

#include <stdint.h>

#include "base/word.h"

struct name {
	const char *text;
	uint16_t low, high;
};

/* clang-format off */
#define NAME(text, value) {text, value, value}
#define NAME_OF_TYPE(text, type) {text, (type) << 8, (type) << 8 | 0xff}
#define NAME_OF_CODE(text, type, code) NAME(text, (type) << 8 | (code))
/* clang-format on */

/* Each ends with a zeroed element. Of two names for one value, the preferred one is first. */
extern const struct name protocol_names[], service_names[], icmp_names[], icmp6_names[],
	tcp_flag_names[], state_names[];
/* Linux's tools look here first, and then in `protocol_names`. */
extern const struct name linux_protocol_names[];

/* Both return NULL if there is none. */
const struct name *name_find(const struct name *names, struct word word);
const char *name_of(const struct name *names, unsigned low, unsigned high);
/* The keywords end with NULL. */
bool word_is_one_of(struct word word, const char *const *keywords);
