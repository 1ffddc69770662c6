/* Finds the known word that a misspelt one most likely meant. */
#pragma once

#include <stddef.h>

/* Set `word`, offer each known word, then read `best`. It stays NULL if none is close. */
struct suggestion {
	const char *word;
	const char *best;
	size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);
