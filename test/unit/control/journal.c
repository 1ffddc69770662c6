/* The journal against a plain model: expiry, compaction and the state file keep its meaning. */
#include <stdlib.h>
#include <string.h>

#include "daemon/state/state_file.h"
#include "unit.h"

enum {
	HOSTS = 48,
	NAMES = 8,
	ROUNDS = 300,
	STEPS = 60,
};

/* The last byte of the addresses in the set, and the rules' one-letter names in order. */
struct model {
	bool in_set[HOSTS];
	char rules[NAMES + 1];
};

static const char file[] = "set s { 0.0.0.4-0.0.0.9, 0.0.0.20 }\ndrop from @s name \"a\"\n";

static struct model file_model(void)
{
	struct model model = {.rules = "a"};

	for (unsigned host = 0; host < HOSTS; host++)
		model.in_set[host] = (host >= 4 && host <= 9) || host == 20;
	return model;
}

static void apply(struct model *model, const struct change *change)
{
	char *own = strchr(model->rules, *change->name);

	if (change->kind == CHANGE_DELETE && own) {
		memmove(own, own + 1, strlen(own));
	} else if (change->kind == CHANGE_ADD) {
		char *place = change->anchor ? strchr(model->rules, *change->anchor) : model->rules;

		if (!place || own)
			fail_msg("rule %s cannot be added to %s", change->name, model->rules);
		memmove(place + 1, place, strlen(place) + 1);
		*place = *change->name;
	} else if (change->kind != CHANGE_DELETE) {
		for (field_value host = change->addresses.low; host <= change->addresses.high;
		     host++)
			model->in_set[(size_t)host] = change->kind == CHANGE_SET_ADD;
	}
}

static void apply_journal(struct model *model, const change_list *journal, size_t first,
			  const struct policy *source)
{
	change_list list = {0};

	assert_true(journal_replay(journal, first, source, &list));
	for (size_t i = 0; i < list.count; i++)
		apply(model, &list.items[i]);
	free(list.items);
}

static void assert_replays_as(const struct model *expected, const change_list *journal,
			      const struct policy *source)
{
	struct model model = file_model();

	apply_journal(&model, journal, 0, source);
	assert_string_equal(model.rules, expected->rules);
	assert_memory_equal(model.in_set, expected->in_set, HOSTS);
}

static json_t *random_change(const struct model *model, unsigned now, unsigned *seed)
{
	char name[] = {'a' + rand_r(seed) % NAMES, 0}, anchor[] = {'a' + rand_r(seed) % NAMES, 0};
	json_t *expires = rand_r(seed) % 2 ? json_integer(now + 1 + rand_r(seed) % 20) : NULL;
	unsigned low = rand_r(seed) % (HOSTS - 8),
		 high = low + (rand_r(seed) % 4 ? 0 : rand_r(seed) % 8);
	unsigned kind = rand_r(seed) % 3;

	if (kind == 0 && !strchr(model->rules, *name))
		return json_pack("[{s:s, s:s, s:s, s:s*, s:o*}]", "op", "add", "rule", "drop",
				 "name", name, "before",
				 strchr(model->rules, *anchor) ? anchor : NULL, "expires", expires);
	if (kind != 1) {
		json_decref(expires);
		expires = NULL;
	}
	if (kind == 0)
		return json_pack("[{s:s, s:s}]", "op", "delete", "name", name);
	return json_pack("[{s:s, s:s, s:[o], s:o*}]", "op", kind == 1 ? "set-add" : "set-delete",
			 "set", "s", "addresses", json_sprintf("0.0.0.%u-0.0.0.%u", low, high),
			 "expires", expires);
}

static void push(change_list *journal, json_t *changes)
{
	struct error error = {0};
	size_t first = journal->count;

	assert_true(journal_parse(journal, changes, &error));
	journal_settle(journal, first);
	json_decref(changes);
}

static void run_round(const struct policy *source, unsigned seed)
{
	struct error error = {0};
	change_list journal = {0}, never_compacted = {0}, saved = {0};
	struct model model = file_model();

	remove("changes.jsonl");
	struct state_file *state = state_file_open(".", &journal, &error);

	assert_non_null(state);
	for (unsigned now = 1; now <= STEPS; now++) {
		json_t *changes = random_change(&model, now, &seed);
		size_t first = journal.count;

		push(&never_compacted, json_deep_copy(changes));
		push(&journal, changes);
		assert_true(state_file_append(state, journal.items + first, journal.count - first,
					      now - 1, &error));
		journal_expire(&never_compacted, now);
		journal_expire(&journal, now);
		apply_journal(&model, &journal, first, source);
		if (rand_r(&seed) % 10 == 0) {
			journal_compact(&journal, source);
			assert_true(state_file_trim(state, source, now, &error));
		}
		assert_replays_as(&model, &journal, source);
		assert_replays_as(&model, &never_compacted, source);
	}
	state_file_close(state);
	state_file_close(state_file_open(".", &saved, &error));
	assert_null(error.text);
	journal_expire(&saved, STEPS);
	assert_replays_as(&model, &saved, source);
	journal_free(&journal);
	journal_free(&never_compacted);
	journal_free(&saved);
}

/* The test needs the file's contents, not their durability, which is slow. */
int fdatasync(int descriptor);
int fdatasync(int descriptor __attribute__((unused)))
{
	return 0;
}

TEST(random_journals_keep_their_meaning)
{
	struct error error = {0};
	struct policy *source =
		policy_load_bytes("file", file, strlen(file), &(struct load_options){0}, &error);

	assert_non_null(source);
	for (unsigned round = 0; round < ROUNDS; round++)
		run_round(source, round);
	policy_free(source);
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(random_journals_keep_their_meaning)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
