#include "daemon/api/protocol.h"

#include <bsd/string.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

bool protocol_address(const char *path, struct sockaddr_un *address, struct error *error)
{
	*address = (struct sockaddr_un){.sun_family = AF_UNIX};
	if (strlcpy(address->sun_path, path, sizeof address->sun_path) < sizeof address->sun_path)
		return true;
	errno = ENAMETOOLONG;
	return fail(error, "%s: a socket's path may have at most %zu bytes", path,
		    sizeof address->sun_path - 1);
}

int protocol_connect(const char *path, struct error *error)
{
	struct sockaddr_un address;

	if (!protocol_address(path, &address, error))
		return -1;
	int channel = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	if (channel >= 0 && connect(channel, (struct sockaddr *)&address, sizeof address) == 0)
		return channel;
	int cause = errno;

	fail(error, "%s: cannot connect: %m", path);
	if (channel >= 0)
		close(channel);
	errno = cause;
	return -1;
}

json_t *protocol_text(const char *text)
{
	if (!text)
		return json_null();
	json_t *string = json_string(text);
	char *ascii = string ? NULL : strdup(text);

	if (!ascii)
		return string;
	for (char *byte = ascii; *byte; byte++)
		if ((unsigned char)*byte > 127)
			*byte = '?';
	string = json_string(ascii);
	free(ascii);
	return string;
}
