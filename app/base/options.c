#include "base/options.h"

#include <bsd/stdlib.h>
#include <ctype.h>
#include <limits.h>
#include <math.h>
#include <string.h>
#include <strings.h>

#include "weir.h"

bool cli_set_string(void *target, const char *value, struct error *error)
{
	if (!*value)
		return fail(error, "the value is empty");
	*(const char **)target = value;
	return true;
}

bool cli_add_to_list(void *target, const char *value, struct error *error)
{
	cli_list *list = target;

	return cli_set_string(&value, value, error) &&
	       (vector_push(list, value) || fail_no_memory(error));
}

bool cli_set_switch(void *target, const char *value, struct error *error)
{
	static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};

	for (size_t i = 0; i < sizeof words / sizeof *words; i++) {
		if (strcasecmp(value, words[i]) == 0) {
			*(bool *)target = i % 2;
			return true;
		}
	}
	return fail(error, "'%s' is neither yes nor no", value);
}

bool cli_set_between(unsigned *target, const char *value, unsigned low, unsigned high,
		     struct error *error)
{
	const char *problem;
	long long number = strtonum(value, low, high, &problem);

	if (problem)
		return fail(error, "'%s' is not a whole number from %u to %u", value, low, high);
	*target = (unsigned)number;
	return true;
}

bool cli_set_unsigned(void *target, const char *value, struct error *error)
{
	return cli_set_between(target, value, 0, UINT_MAX, error);
}

bool cli_set_seconds(void *target, const char *value, struct error *error)
{
	char *end;
	double seconds = strtod(value, &end);

	if (*end || !(seconds > 0 && seconds < 1e9))
		return fail(error, "'%s' is not a number of seconds above 0", value);
	*(double *)target = seconds;
	return true;
}

bool cli_set_size(void *target, const char *value, struct error *error)
{
	static const char units[] = "KMGT";
	char *end;
	double size = strtod(value, &end);
	const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;

	if (unit) {
		size = ldexp(size, 10 * (int)(unit - units + 1));
		end += end[1] == 'i' ? 2 : 1;
	}
	if ((*end && strcasecmp(end, "B") != 0) || !(size >= 1 && size < 0x1p62))
		return fail(error, "'%s' is not a size such as 512M or 2G", value);
	*(size_t *)target = (size_t)size;
	return true;
}

bool cli_set_isa(void *target, const char *value, struct error *error)
{
	static const char *const names[] = {[WEIR_ISA_SCALAR] = "scalar",
					    [WEIR_ISA_AVX2] = "avx2",
					    [WEIR_ISA_AVX512] = "avx512"};

	for (enum weir_isa isa = WEIR_ISA_SCALAR; isa <= WEIR_ISA_AVX512; isa++) {
		if (strcasecmp(value, names[isa]) == 0) {
			*(enum weir_isa *)target = isa;
			return true;
		}
	}
	return fail(error, "'%s' is not scalar, avx2 or avx512", value);
}
