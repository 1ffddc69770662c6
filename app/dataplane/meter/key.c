#include "dataplane/meter/key.h"

static bool takes_two_words(enum field field, enum family family)
{
	return is_address(field) && family == FAMILY_IPV6;
}

unsigned key_words(const struct selector *selector, enum family family)
{
	unsigned count = 1;

	for (unsigned i = 0; i < selector->count; i++)
		count += 1 + takes_two_words(selector->fields[i], family);
	return count + count % 2;
}

bool key_of_range(enum family family, struct interval *range, struct key *key)
{
	unsigned host_bits = 0;
	field_value hosts = 0;

	while (host_bits < 128 && !(range->low >> host_bits & 1) &&
	       (range->low | hosts << 1 | 1) <= range->high) {
		hosts = hosts << 1 | 1;
		host_bits++;
	}
	key_of_prefix(family, range->low, host_bits, key);
	if ((range->low | hosts) == range->high)
		return false;
	range->low += hosts + 1;
	return true;
}

void key_of_values(const struct selector *selector, enum family family, const field_value *values,
		   struct key *key)
{
	uint64_t *word = key->words;

	*word++ = 0;
	for (unsigned i = 0; i < selector->count; i++) {
		field_value value = values[i];

		if (is_address(selector->fields[i])) {
			key->words[0] = family;
			value = network_of(value, selector->host_bits[i][family]);
		}
		*word++ = value;
		if (takes_two_words(selector->fields[i], family))
			*word++ = value >> 64;
	}
	*word = 0;
	key->count = (word - key->words + 1) / 2 * 2;
}

enum family key_values(const struct selector *selector, const struct key *key, field_value *values)
{
	const uint64_t *word = key->words + 1;

	for (unsigned i = 0; i < selector->count; i++) {
		values[i] = *word++;
		if (takes_two_words(selector->fields[i], key_family(key)))
			values[i] |= (field_value)*word++ << 64;
	}
	return key_family(key);
}

void key_of_fields(const struct selector *selector, const struct burst *burst, unsigned packet,
		   struct key *key)
{
	field_value values[MAX_SELECTED];

	for (unsigned i = 0; i < selector->count; i++)
		values[i] = burst_field(burst, packet, selector->fields[i]);
	key_of_values(selector, burst_family(burst, packet), values, key);
}
