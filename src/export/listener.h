/* A listening Unix socket, served by a task of its own. */
#pragma once

#include <sys/un.h>

#include "runtime/wait.h"
#include "util/error.h"

/* Starts zeroed, with the first two fields set. */
struct listener {
	/* Takes over the descriptor. Runs in the listener's task, and may wait. */
	void (*accepted)(struct listener *listener, int fd);
	/* If not, only the daemon's own user and root get in. */
	bool guarded_by_folder;

	int fd;
	bool stopping;
	struct countdown task;
	struct sockaddr_un address;
};

/* Replaces a socket that is already at `path`. */
int listener_start(struct listener *listener, const char *path, struct error *error);

/* Waits. Removes the socket. */
void listener_stop(struct listener *listener);
