/* The `include` statement. */
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "rules/formats/nftables/script/script.h"
#include "rules/model/text.h"

enum {
	/* As in nft. */
	MAX_INCLUDE_DEPTH = 16,
	MAX_INCLUDED_FILES = 10000,
	MAX_INCLUDED_BYTES = 1 << 30,
};

/* Looks for `name` in the folder of `neighbour`. Returns as glob() does. */
static int find_beside(const char *neighbour, struct word name, glob_t *found)
{
	const char *slash = *name.text == '/' ? NULL : strrchr(neighbour, '/');
	char pattern[2 * PATH_MAX];
	size_t length = 0;

	for (const char *at = neighbour; slash && at <= slash && length < PATH_MAX; at++) {
		if (strchr("*?[\\", *at))
			pattern[length++] = '\\';
		pattern[length++] = *at;
	}
	if (length + name.length >= sizeof pattern)
		return GLOB_NOMATCH;
	snprintf(pattern + length, sizeof pattern - length, "%.*s", (int)name.length, name.text);
	return glob(pattern, GLOB_MARK, NULL, found);
}

static int find_files(const struct script *script, struct token name, glob_t *found)
{
	const struct policy *policy = script->reader->policy;
	const char *neighbours[] = {policy_string(policy, script->first_file),
				    policy_string(policy, name.place.file), "/etc/"};
	int result = GLOB_NOMATCH;

	for (size_t i = 0; i < sizeof neighbours / sizeof *neighbours && result == GLOB_NOMATCH;
	     i++)
		result = find_beside(neighbours[i], name.word, found);
	return result;
}

static bool read_file(struct script *script, struct lexer *outer, struct token name,
		      const char *path, struct object *object, statement_reader *read)
{
	struct reader *reader = lexer_reader(outer, name);
	struct error problem = {0};
	struct lexer lexer;
	char *bytes;
	size_t size;

	if (script->include_depth == MAX_INCLUDE_DEPTH)
		return lexer_fail(outer, name, "does a file include itself?",
				  "includes nest deeper than the limit of %d", MAX_INCLUDE_DEPTH);
	if (++script->included_files > MAX_INCLUDED_FILES)
		return lexer_fail(outer, name, NULL, "over the limit of %d included files",
				  MAX_INCLUDED_FILES);
	if (!reader_read_file(reader, path, &bytes, &size, &problem)) {
		lexer_fail(outer, name, NULL, "%s", error_text(&problem));
		error_clear(&problem);
		return false;
	}
	script->included_bytes += size;
	bool ok = script->included_bytes <= MAX_INCLUDED_BYTES
			  ? reader_open_bytes(reader, path, bytes, size)
			  : lexer_fail(outer, name, NULL,
				       "over the limit of %d MiB of included files",
				       MAX_INCLUDED_BYTES >> 20);

	free(bytes);
	if (!ok)
		return false;
	lexer_start(&lexer, reader, &script->variables, (struct source){.cursor = reader->cursor},
		    false);
	script->include_depth++;
	ok = script_read_statements(script, &lexer, object, read);
	script->include_depth--;
	return ok && (lexer.token.kind == TOKEN_END ||
		      lexer_fail(&lexer, lexer.token, NULL, "this '}' closes nothing"));
}

bool script_include(struct script *script, struct lexer *lexer, struct object *object,
		    statement_reader *read)
{
	struct source source = lexer_source(lexer);
	struct token name = lexer->token;
	glob_t found;

	if (name.kind != TOKEN_STRING || !name.word.length)
		return lexer_expected(lexer, "a path in quotes");
	lexer_take(lexer);
	int result = find_files(script, name, &found);
	bool ok = true;

	if (result == GLOB_NOMATCH && strcspn(name.word.text, "*?[") < name.word.length) {
		policy_warn(script->reader->policy, WARNING_GENERAL, name.place,
			    "no file matches \"%.*s\"", WORD(name.word));
		return true;
	}
	if (result == GLOB_NOMATCH && object && object->kind != OBJECT_TABLE &&
	    (object->kind != OBJECT_CHAIN || object->hook.kind || object->contents.first))
		return entry_insert(script, &object->contents, object->contents.last,
				    ENTRY_MISSING_FILE, source);
	if (result == GLOB_NOMATCH)
		return script_fail_missing(lexer, name);
	if (result)
		return reader_no_memory(script->reader);
	for (size_t i = 0; i < found.gl_pathc && ok; i++)
		if (strchr(found.gl_pathv[i], 0)[-1] != '/')
			ok = read_file(script, lexer, name, found.gl_pathv[i], object, read);
	globfree(&found);
	return ok;
}

bool script_fail_missing(struct lexer *lexer, struct token path)
{
	return lexer_fail(lexer, path,
			  "a relative path starts from this file's folder, or from /etc",
			  "there is no file \"%.*s\" to include", WORD(path.word));
}
