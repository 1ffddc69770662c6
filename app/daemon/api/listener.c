#include "daemon/api/listener.h"

#include <errno.h>
#include <grp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/api/protocol.h"

/* Removes what a killed Weir left behind, and nothing else. */
static bool clear_path(const char *path, struct error *error)
{
	struct stat status;

	if (lstat(path, &status))
		return true;
	if (!S_ISSOCK(status.st_mode))
		return fail(error, "%s: this file exists and is not a socket", path);
	int channel = protocol_connect(path, error);

	if (channel >= 0) {
		close(channel);
		return fail(error, "%s: another process listens on this socket", path);
	}
	if (errno != ECONNREFUSED)
		return false;
	error_clear(error);
	return unlink(path) == 0 || fail(error, "%s: cannot remove the old socket: %m", path);
}

int listener_open(const char *path, const char *group, struct error *error)
{
	const struct group *members = group ? getgrnam(group) : NULL;
	struct sockaddr_un address;

	if (group && !members) {
		fail(error, "%s: there is no group '%s'", path, group);
		return -1;
	}
	if (!protocol_address(path, &address, error) || !clear_path(path, error))
		return -1;
	int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	bool bound = listener >= 0 && !bind(listener, (struct sockaddr *)&address, sizeof address);

	/* Nobody can connect before listen(), so the mode is in place in time. */
	if (bound && !(members && chown(path, (uid_t)-1, members->gr_gid)) &&
	    !chmod(path, members ? 0660 : 0600) && !listen(listener, SOMAXCONN))
		return listener;
	fail(error, "%s: cannot open the control socket: %m", path);
	if (bound)
		unlink(path);
	if (listener >= 0)
		close(listener);
	return -1;
}
