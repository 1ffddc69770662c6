#include "tools/acl/engines.h"

#include <string.h>

#include "tools/acl/table.h"

int engines_is_acl(const char *engine)
{
	return engine && strncmp(engine, "acl", 3) == 0 && (!engine[3] || engine[3] == ':');
}

/* The library's list of engines lacks the one that it does not know. */
static struct weir_table *mention_acl(struct weir_table *table, struct weir_error *error)
{
	static const char unknown[] = "unknown engine";

	if (!table && error && strncmp(error->message, unknown, sizeof unknown - 1) == 0)
		strncat(error->message, ", acl",
			sizeof error->message - strlen(error->message) - 1);
	return table;
}

static struct weir_table *acl_build(const struct box_list *list, const struct weir_options *options,
				    struct weir_error *error)
{
	struct acl_tries *tries = acl_tries_build(list, options, error);
	struct weir_table *table = tries ? acl_table(tries, options->isa, error) : NULL;

	acl_tries_release(tries);
	return table;
}

struct weir_table *engines_build(const struct weir_box *boxes, size_t count,
				 const struct weir_options *options, struct weir_error *error)
{
	if (options && engines_is_acl(options->engine))
		return acl_build(&(struct box_list){.boxes = boxes, .count = count}, options,
				 error);
	return mention_acl(weir_build(boxes, count, options, error), error);
}

struct weir_table *engines_build6(const struct weir_box6 *boxes, size_t count,
				  const struct weir_options *options, struct weir_error *error)
{
	if (options && engines_is_acl(options->engine))
		return acl_build(&(struct box_list){.ipv6 = true, .boxes6 = boxes, .count = count},
				 options, error);
	return mention_acl(weir_build6(boxes, count, options, error), error);
}

bool engines_check(const char *engine, struct error *error)
{
	struct weir_error problem;
	struct weir_table *empty =
		engines_build(NULL, 0, &(struct weir_options){.engine = engine}, &problem);

	if (!empty)
		return fail(error, "%s", problem.message);
	weir_table_free(empty);
	return true;
}
