/* The names of protocols, services and the like. They are built in, so every host agrees. */
#pragma once

#include "rules/formats/reader.h"

struct name {
	const char *text;
	uint16_t low, high;
};

/* Each ends with a zeroed element. Of two names for one value, the preferred one is first. */
extern const struct name protocol_names[], service_names[], icmp_names[], icmp6_names[],
	tcp_flag_names[], state_names[];

/* Both return NULL if there is none. */
const struct name *name_find(const struct name *names, struct word word);
const char *name_of(const struct name *names, unsigned low, unsigned high);
