/* The list of engines, and the choice of one by name. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/engine.h"

extern const struct engine forest_engine, gfilter_engine, rbrp_engine, hdcuts_engine, flcbv_engine,
	dimcut_engine, linear_engine;

static const struct engine *const engines[] = {
	&forest_engine, &gfilter_engine, &rbrp_engine,	 &hdcuts_engine,
	&flcbv_engine,	&dimcut_engine,	 &linear_engine,
};

const struct engine *engine_at(size_t index)
{
	return index < sizeof engines / sizeof engines[0] ? engines[index] : NULL;
}

const char *weir_engine_name(size_t index)
{
	return engine_at(index) ? engine_at(index)->name : NULL;
}

/* Part of a specification, and the names that it was compared with, for the error message. */
struct setting_word {
	const char *text;
	int length;
	char choices[128];
};

static bool word_is(struct setting_word *word, const char *name)
{
	size_t used = strlen(word->choices);

	snprintf(word->choices + used, sizeof word->choices - used, "%s%s", used ? ", " : "", name);
	return strncmp(word->text, name, word->length) == 0 && !name[word->length];
}

static bool parse_value(struct build *build, const struct engine_setting *setting,
			struct setting_word *word, double *value)
{
	char *end;

	if (setting->words) {
		for (size_t i = 0; setting->words[i]; i++) {
			*value = (double)i;
			if (word_is(word, setting->words[i]))
				return true;
		}
		return build_fail(build, "%s must be one of %s, not '%.*s'", setting->name,
				  word->choices, word->length, word->text);
	}
	*value = strtod(word->text, &end);
	if (word->length && end == word->text + word->length && *value >= setting->min &&
	    *value <= setting->max && (setting->real || *value == floor(*value)))
		return true;
	return build_fail(build, "%s must be a %snumber from %.10g to %.10g, not '%.*s'",
			  setting->name, setting->real ? "" : "whole ", setting->min, setting->max,
			  word->length, word->text);
}

static bool parse_setting(struct build *build, const struct engine *engine, const char *text)
{
	struct setting_word name = {.text = text, .length = (int)strcspn(text, "=:")};
	const char *rest = text + name.length + (text[name.length] == '=');
	struct setting_word value = {.text = rest, .length = (int)strcspn(rest, ":")};

	for (size_t i = 0; engine->settings && engine->settings[i].name; i++)
		if (word_is(&name, engine->settings[i].name))
			return parse_value(build, &engine->settings[i], &value,
					   &build->settings[i]);
	return build_fail(build, "unknown setting '%.*s'; the engine has %s", name.length, text,
			  *name.choices ? name.choices : "none");
}

const struct engine *engine_select(struct build *build, const char *specification)
{
	struct setting_word name = {specification, (int)strcspn(specification, ":"), ""};
	const struct engine *engine;

	for (size_t i = 0; (engine = engine_at(i)) && !word_is(&name, engine->name); i++)
		;
	if (!engine && word_is(&name, "auto")) {
		build_fail(build, "auto takes no settings; name an engine to set them");
		return NULL;
	}
	if (!engine) {
		build_fail(build, "unknown engine '%.*s'; the engines are %s", name.length,
			   specification, name.choices);
		return NULL;
	}
	build->name = engine->name;
	for (size_t i = 0; engine->settings && engine->settings[i].name; i++)
		build->settings[i] = engine->settings[i].initial;
	for (const char *at = strchr(specification, ':'); at; at = strchr(at + 1, ':'))
		if (!parse_setting(build, engine, at + 1))
			return NULL;
	return engine;
}
