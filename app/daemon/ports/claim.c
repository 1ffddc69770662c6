#include "daemon/ports/claim.h"

#include <errno.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "daemon/log.h"

enum {
	/* The holder may be about to listen, or about to end. */
	TRIES = 20,
	RETRY_MICROSECONDS = 5000,
};

bool claim_take(const char *device, int *claim, struct error *error)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	struct ucred holder = {.uid = -1};

	snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "weir/port/%s", device);
	socklen_t size = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(address.sun_path + 1);

	for (int try = 0; try < TRIES && holder.uid == (uid_t)-1; try++) {
		*claim = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
		if (*claim < 0)
			return fail(error, "cannot make a socket: %m");
		if (bind(*claim, (struct sockaddr *)&address, size) == 0 &&
		    listen(*claim, SOMAXCONN) == 0)
			return true;
		if (connect(*claim, (struct sockaddr *)&address, size) == 0)
			getsockopt(*claim, SOL_SOCKET, SO_PEERCRED, &holder,
				   &(socklen_t){sizeof holder});
		else
			usleep(RETRY_MICROSECONDS);
		close(*claim);
	}
	*claim = -1;
	/* Anyone can bind an abstract socket, and not just anyone may keep the firewall down. */
	if (holder.uid != 0 && holder.uid != geteuid()) {
		log_warning("cannot tell whether another Weir uses %s: another user holds @%s",
			    device, address.sun_path + 1);
		return true;
	}
	if (!holder.pid)
		return fail(error, "another 'weir run' uses %s, from another PID namespace",
			    device);
	return fail(error, "another 'weir run' uses %s: process %d", device, holder.pid);
}

void claim_tidy(int claim)
{
	int caller = claim < 0 ? -1 : accept4(claim, NULL, NULL, SOCK_CLOEXEC);

	if (caller >= 0)
		close(caller);
}
