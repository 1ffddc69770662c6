/* Lists the rules and the run-time changes as they were at the request, however slow the client. */
#include <math.h>
#include <stdlib.h>

#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "daemon/api/requests.h"

struct rule_stream {
	struct stream stream;
	struct edition *edition;
	size_t next, count;
	uint32_t order[];
};

static bool next_rule(struct stream *stream, json_t **item)
{
	struct rule_stream *rules = (struct rule_stream *)stream;

	if (rules->next == rules->count)
		return false;
	*item = describe_rule(rules->edition, rules->order[rules->next++]);
	return true;
}

static void close_rules(struct stream *stream)
{
	edition_release(((struct rule_stream *)stream)->edition);
	free(stream);
}

bool list_rules(struct request *request)
{
	struct edition *edition = request->control->book.current;
	size_t count = edition_rule_count(edition);
	struct rule_stream *rules = malloc(sizeof *rules + count * sizeof *rules->order);

	if (!rules)
		return fail_no_memory(&request->error);
	*rules = (struct rule_stream){
		{next_rule, close_rules, NULL}, edition_hold(edition), 0, count};
	overlay_order(edition->base->ruleset, edition->overlay, rules->order);
	client_stream(request->client, &rules->stream);
	return true;
}

struct change_stream {
	struct stream stream;
	change_list changes;
	size_t next;
	/* The replaced lists, which come first. */
	json_t *lists;
	void *list;
};

static bool next_change(struct stream *stream, json_t **item)
{
	struct change_stream *list = (struct change_stream *)stream;

	if (list->list) {
		const json_t *file = json_object_get(json_object_iter_value(list->list), "file");

		*item = json_pack("{s:s, s:o, s:o, s:n}", "op", "set-replace", "name",
				  protocol_text(json_object_iter_key(list->list)), "text",
				  protocol_text(json_string_value(file)), "ttl");
		list->list = json_object_iter_next(list->lists, list->list);
		return true;
	}
	if (list->next == list->changes.count)
		return false;
	const struct change *change = &list->changes.items[list->next++];

	*item = json_pack("{s:s, s:o, s:o, s:b, s:b, s:o}", "op", change_op(change), "name",
			  protocol_text(change->name), "text", protocol_text(change->text),
			  "on_trial", change->on_trial, "skipped", change->skipped, "ttl",
			  change->expires && !change->expired
				  ? json_real(fmax(0, change->expires - journal_clock()))
				  : json_null());
	return true;
}

static void close_changes(struct stream *stream)
{
	journal_free(&((struct change_stream *)stream)->changes);
	json_decref(((struct change_stream *)stream)->lists);
	free(stream);
}

static bool copy_changes(struct errand *errand)
{
	struct change_stream *list = (struct change_stream *)errand->stream;
	struct rulebook *book = &errand->control->book;
	const struct origin *origin = errand->edition->base->origin;

	pthread_mutex_lock(&book->lock);
	bool copied = journal_copy(&list->changes, book->journal.items, book->journal.count);

	pthread_mutex_unlock(&book->lock);
	journal_compact(&list->changes, origin->source);
	list->lists = json_incref(json_object_get(origin->record, "lists"));
	list->list = json_object_iter(list->lists);
	return copied;
}

bool list_changes(struct request *request)
{
	struct change_stream *list = malloc(sizeof *list);

	if (!list)
		return fail_no_memory(&request->error);
	*list = (struct change_stream){.stream = {next_change, close_changes}};
	return errand_start(request, copy_changes, &list->stream);
}
