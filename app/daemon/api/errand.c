#include <stdlib.h>

#include "daemon/api/requests.h"

static void work(void *user)
{
	struct errand *errand = user;

	errand->succeeded = errand->run(errand);
	edition_release(errand->edition);
}

static void answer(void *user)
{
	struct errand *errand = user;

	if (!errand->succeeded) {
		client_refuse(errand->client, error_text(&errand->error));
		json_decref(errand->result);
		if (errand->stream) {
			json_decref(errand->stream->result);
			errand->stream->close(errand->stream);
		}
	} else if (errand->stream) {
		client_stream(errand->client, errand->stream);
	} else {
		client_reply(errand->client, errand->result);
	}
	json_decref(errand->arguments);
	error_clear(&errand->error);
	free(errand);
}

bool errand_start(struct request *request, bool (*run)(struct errand *errand),
		  struct stream *stream)
{
	struct errand *errand = malloc(sizeof *errand);

	if (!errand) {
		if (stream)
			stream->close(stream);
		return fail_no_memory(&request->error);
	}
	*errand = (struct errand){.control = request->control,
				  .edition = edition_hold(request->control->book.current),
				  .arguments = json_incref(request->arguments),
				  .stream = stream,
				  .client = request->client,
				  .run = run,
				  .job = {work, answer, errand}};
	if (!job_start(&request->control->jobs, &errand->job, &errand->error)) {
		edition_release(errand->edition);
		answer(errand);
	}
	return true;
}
