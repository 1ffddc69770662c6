#include "rules/formats/load.h"

#include <string.h>

#include "rules/formats/native/native.h"
#include "rules/formats/validate.h"
#include "rules/model/intervals.h"
#include "rules/model/text.h"

/* In the order of detection. A file that fits none is read as native, for its error messages. */
static const struct format *const formats[] = {&classbench_format, &nftables_format, &native_format,
					       &iptables_format,   &cisco_format,    NULL};

static const struct format *find_format(const char *name)
{
	if (strcasecmp(name, "l3fwd") == 0)
		return &classbench_format;
	for (size_t i = 0; formats[i]; i++)
		if (strcasecmp(formats[i]->name, name) == 0)
			return formats[i];
	return NULL;
}

bool policy_format_exists(const char *name, struct error *error)
{
	if (find_format(name))
		return true;
	fail(error, "'%s' is not one of the formats: l3fwd", name);
	for (size_t i = 0; formats[i] && error->text; i++)
		fail(error, "%s, %s", error->text, formats[i]->name);
	return false;
}

static const struct format *choose_format(struct reader *reader)
{
	struct cursor start = reader->cursor;

	if (reader->options->format)
		return find_format(reader->options->format);
	for (size_t i = 0; formats[i]; i++) {
		bool fits = formats[i]->detect(reader);

		reader->cursor = start;
		if (fits)
			return formats[i];
	}
	return &native_format;
}

static bool fail_file(struct reader *reader, uint32_t file, const char *hint, const char *what,
		      const char *name)
{
	return policy_fail(reader->policy, (struct place){.file = file}, reader->error, hint,
			   "%s%s", what, name);
}

/* An option that the format has no use for must not look as if it had taken effect. */
static bool apply_options(struct reader *reader, const struct format *format, uint32_t file)
{
	const struct load_options *options = reader->options;
	struct policy *policy = reader->policy;

	if (options->default_action) {
		memset(policy->default_action,
		       options->default_action == CHOICE_DROP ? ACTION_DROP : ACTION_FORWARD,
		       sizeof policy->default_action);
		policy->default_place = (struct place){0};
	}
	if (options->chain && format == &native_format) {
		policy->entry =
			intern_find(&policy->chain_names, options->chain, strlen(options->chain));
		if (policy->entry == INTERN_NONE)
			return fail_file(reader, file, "--chain names a chain of this file",
					 "there is no chain ", options->chain);
	}
	const char *unused = options->chain && format == &classbench_format ? "--chain"
			     : options->acl && format != &cisco_format	    ? "--acl"
			     : options->match_action && format != &classbench_format
				     ? "--match-action"
				     : NULL;

	if (unused)
		policy_warn(policy, WARNING_GENERAL, (struct place){.file = file},
			    "%s has no effect on %s rules", unused, format->name);
	return true;
}

static bool read_policy(struct reader *reader)
{
	struct policy *policy = reader->policy;
	const struct format *format = choose_format(reader);
	uint32_t file = reader->cursor.place.file;

	if (!format)
		return policy_format_exists(reader->options->format, reader->error);
	policy->format = format->name;
	if (!format->read(reader) || reader->error_count)
		return false;
	if (!policy->rules.count && !policy->bases.count && !policy->default_place.line &&
	    (format == &native_format || format == &classbench_format))
		return fail_file(reader, file, "to drop everything, write 'default drop'",
				 "the file is empty: it has no rules", "");
	for (size_t i = 0; i < policy->sets.count; i++)
		address_set_normalise(&policy->sets.items[i].addresses);
	return apply_options(reader, format, file) && validate_policy(reader);
}

/* With `bytes` NULL, `name` is the file to read. */
static struct policy *load(const char *name, const void *bytes, size_t size,
			   const struct load_options *options, struct error *error)
{
	static const struct load_options defaults;
	struct reader reader = {
		.policy = policy_new(), .options = options ? options : &defaults, .error = error};

	if (!reader.policy) {
		fail_no_memory(error);
		return NULL;
	}
	if ((!reader.options->ipset || read_set_file(&reader, reader.options->ipset, NO_INDEX)) &&
	    (bytes ? reader_open_bytes(&reader, name, bytes, size)
		   : reader_open_file(&reader, name)) &&
	    read_policy(&reader))
		return reader.policy;
	policy_free(reader.policy);
	return NULL;
}

struct policy *policy_load(const char *path, const struct load_options *options,
			   struct error *error)
{
	return load(path, NULL, 0, options, error);
}

struct policy *policy_load_bytes(const char *name, const void *bytes, size_t size,
				 const struct load_options *options, struct error *error)
{
	return load(name, size ? bytes : "", size, options, error);
}
