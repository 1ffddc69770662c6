#include "cli/address_options.h"

#include <stdlib.h>

#include "dataplane/route/offline.h"

const struct cli_option address_options[] = {
	{"address", "NAME=ADDRESS/LENGTH", "an address of a routing box; give it once for each",
	 cli_add_to_list, offsetof(struct address_settings, texts)},
	{0},
};

static bool add_name(struct address_settings *settings, const char *name, size_t length,
		     uint16_t *interface, struct error *error)
{
	uint32_t number = intern_add(&settings->index, name, length);

	*interface = number;
	if (number == INTERN_NONE ||
	    (number == settings->names.count &&
	     !vector_push(&settings->names, intern_get(&settings->index, number))))
		return fail_no_memory(error);
	return number < MAX_INTERFACES ||
	       fail(error, "there may be at most %d interfaces", MAX_INTERFACES);
}

bool address_settings_open(struct address_settings *settings, const char *in, const char *out,
			   struct error *error)
{
	size_t count = settings->texts.count, length;
	uint16_t unused;

	if (!count)
		return true;
	struct box_address *addresses = calloc(count, sizeof *addresses);
	bool read = (addresses || fail_no_memory(error)) &&
		    (!in || add_name(settings, in, strlen(in), &unused, error)) &&
		    (!out || add_name(settings, out, strlen(out), &unused, error));

	for (size_t i = 0; addresses && read && i < count; i++) {
		const char *text = settings->texts.items[i];

		read = (box_address_parse(text, &addresses[i], &length, error) &&
			add_name(settings, text, length, &addresses[i].interface, error)) ||
		       fail(error, "--address: %s", error_text(error));
	}
	if (read)
		settings->router =
			router_of_addresses(addresses, count, settings->names.count, error);
	settings->box = (struct named_router){.router = settings->router,
					      .names = settings->names.items,
					      .count = settings->names.count};
	free(addresses);
	return settings->router;
}

void address_settings_close(struct address_settings *settings)
{
	router_free(settings->router);
	intern_free(&settings->index);
	free(settings->names.items);
	free(settings->texts.items);
}
