#include "export/listener.h"

#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runtime/loop.h"
#include "runtime/timer.h"
#include "util/log.h"

#define SHORTAGE_PAUSE_NS (100 * MILLISECOND_NS)

static bool admits(const struct listener *listener, int fd)
{
	struct ucred peer;
	socklen_t bytes = sizeof(peer);

	if (listener->guarded_by_folder)
		return true;
	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &bytes))
		return false;
	if (peer.uid == 0 || peer.uid == geteuid())
		return true;
	log_warning("refused user %u on %s", peer.uid, listener->address.sun_path);
	return false;
}

static void accept_clients(void *argument)
{
	struct listener *const listener = argument;

	while (!listener->stopping) {
		const int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC);

		if (fd < 0 && errno != EAGAIN)
			wait_ns(SHORTAGE_PAUSE_NS);
		else if (fd >= 0 && admits(listener, fd))
			listener->accepted(listener, fd);
		else if (fd >= 0)
			close(fd);
		loop_wait_fd(listener->fd, POLLIN, TIMER_NEVER);
	}
	countdown_done(&listener->task);
}

static int bind_and_listen(struct listener *listener)
{
	const char *const path = listener->address.sun_path;
	struct stat status;

	if (lstat(path, &status) == 0 && S_ISSOCK(status.st_mode))
		unlink(path);
	if (bind(listener->fd, (const void *)&listener->address, sizeof(listener->address)) ||
	    chmod(path, listener->guarded_by_folder ? 0666 : 0600) ||
	    listen(listener->fd, SOMAXCONN))
		return -errno;
	return task_spawn(accept_clients, listener);
}

int listener_start(struct listener *listener, const char *path, struct error *error)
{
	const size_t length = strlen(path);
	int result;

	if (length >= sizeof(listener->address.sun_path))
		return error_set(
			error, -ENAMETOOLONG,
			"the path %s is too long for a socket, which allows %zu bytes; use shorter names or a shorter SHALE_ROOT",
			path, sizeof(listener->address.sun_path) - 1);
	listener->address.sun_family = AF_UNIX;
	memcpy(listener->address.sun_path, path, length + 1);
	listener->stopping = false;
	listener->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	result = listener->fd < 0 ? -errno : bind_and_listen(listener);
	if (!result) {
		countdown_add(&listener->task);
		return 0;
	}
	if (listener->fd >= 0)
		close(listener->fd);
	return error_set(error, result,
			 "cannot listen on %s: %s; check the folder and its permissions", path,
			 strerror(-result));
}

void listener_stop(struct listener *listener)
{
	listener->stopping = true;
	unlink(listener->address.sun_path);
	shutdown(listener->fd, SHUT_RDWR);
	countdown_wait(&listener->task);
	close(listener->fd);
}
