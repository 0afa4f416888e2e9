#include "csi/grpc/server.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <unistd.h>

#include "csi/grpc/http2.h"
#include "util/log.h"
#include "util/text.h"

#define MOST_CONNECTIONS 128
#define STACK_BYTES (512 * KIB)
#define GRACE_SECONDS 20 /* Kubernetes allows 30 */

enum {
	SLOT_LISTENER,
	SLOT_SIGNALS,
	SLOT_GRACE,
	SLOT_WAKE,
	FIRST_CONNECTION,
	SLOTS = FIRST_CONNECTION + MOST_CONNECTIONS
};

struct server {
	const char *path;
	struct http2_host host;
	struct pollfd slots[SLOTS]; /* with an fd of -1 where there is none */
	struct http2 *connections[SLOTS];
	uint64_t round, heard[SLOTS]; /* the last round in which each had input */
};

static void *run_call(void *rpc)
{
	rpc_run(rpc);
	return NULL;
}

static void launch(struct rpc *rpc)
{
	pthread_attr_t attributes;
	pthread_t thread;

	pthread_attr_init(&attributes);
	pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);

	const int failure = pthread_create(&thread, &attributes, run_call, rpc);

	pthread_attr_destroy(&attributes);
	if (failure)
		rpc_abandon(rpc, GRPC_UNAVAILABLE, "shale-csi cannot start another thread");
}

static ssize_t send_to_client(void *context, const uint8_t *bytes, size_t count)
{
	const struct pollfd *const slot = context;
	const ssize_t sent = send(slot->fd, bytes, count, MSG_NOSIGNAL);

	return sent < 0 && errno == EAGAIN ? 0 : sent;
}

static int make_socket(void)
{
	return socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

/* Only a socket that nobody listens on is taken over. */
static int clear_path(const struct sockaddr_un *address, struct error *error)
{
	const char *const path = address->sun_path;
	struct stat status;

	if (lstat(path, &status))
		return 0;
	if (!S_ISSOCK(status.st_mode))
		return error_set(error, -EEXIST, "%s is not a socket; choose another path", path);

	const int fd = make_socket();
	const bool is_stale = connect(fd, (const struct sockaddr *)address, sizeof(*address)) &&
			      errno == ECONNREFUSED;

	close(fd);
	if (!is_stale)
		return error_set(error, -EADDRINUSE, "another program listens on %s; stop it first",
				 path);
	unlink(path);
	return 0;
}

static int listen_at(int fd, const char *path, struct error *error)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	if (!text_copy(address.sun_path, sizeof(address.sun_path), path))
		return error_set(error, -ENAMETOOLONG, "a socket's path may have %zu bytes at most",
				 sizeof(address.sun_path) - 1);
	if (clear_path(&address, error))
		return error->code;
	/* The file gets the socket's mode, so there is no moment at which others could connect. */
	if (fchmod(fd, 0600) || bind(fd, (const struct sockaddr *)&address, sizeof(address)) ||
	    listen(fd, SOMAXCONN))
		return error_set(error, -errno, "cannot listen on %s: %m", path);
	return 0;
}

static void close_slot(struct server *server, size_t slot)
{
	if (server->connections[slot])
		http2_close(server->connections[slot]);
	if (server->slots[slot].fd >= 0)
		close(server->slots[slot].fd);
	server->connections[slot] = NULL;
	server->slots[slot] = (struct pollfd){ .fd = -1 };
}

/* If none is free, the connection that has been idle longest ends. Its client can come back. */
static size_t free_a_slot(struct server *server)
{
	size_t oldest = SLOTS;

	for (size_t slot = FIRST_CONNECTION; slot < SLOTS; slot++) {
		if (!server->connections[slot])
			return slot;
		if (!http2_is_busy(server->connections[slot]) &&
		    (oldest == SLOTS || server->heard[slot] < server->heard[oldest]))
			oldest = slot;
	}
	if (oldest < SLOTS)
		close_slot(server, oldest);
	return oldest;
}

static void accept_client(struct server *server)
{
	const int fd =
		accept4(server->slots[SLOT_LISTENER].fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	if (fd < 0)
		return;

	const size_t slot = free_a_slot(server);

	if (slot < SLOTS)
		server->connections[slot] = http2_open(&server->host, &server->slots[slot]);
	if (slot < SLOTS && server->connections[slot]) {
		server->slots[slot] = (struct pollfd){ .fd = fd };
		server->heard[slot] = server->round;
	} else {
		log_warning("refused a connection; there may be %d at most", MOST_CONNECTIONS);
		close(fd);
	}
}

static bool receive_from_client(struct http2 *connection, int fd)
{
	uint8_t bytes[16 * KIB];
	const ssize_t count = recv(fd, bytes, sizeof(bytes), 0);

	if (count <= 0)
		return count < 0 && errno == EAGAIN;

	const bool is_sound = http2_receive(connection, bytes, (size_t)count);

	explicit_bzero(bytes, (size_t)count);
	return is_sound;
}

static void serve_client(struct server *server, size_t index)
{
	struct http2 *const connection = server->connections[index];
	struct pollfd *const slot = &server->slots[index];
	const bool has_input = slot->revents & ~POLLOUT;

	if (has_input)
		server->heard[index] = server->round;
	if ((has_input && !receive_from_client(connection, slot->fd)) || !http2_send(connection))
		close_slot(server, index);
	else
		slot->events = POLLIN | (http2_has_output(connection) ? POLLOUT : 0);
}

static void begin_stopping(struct server *server)
{
	const struct itimerspec grace = { .it_value.tv_sec = GRACE_SECONDS };

	unlink(server->path);
	close_slot(server, SLOT_LISTENER);
	close_slot(server, SLOT_SIGNALS);
	timerfd_settime(server->slots[SLOT_GRACE].fd, 0, &grace, NULL);
}

/* Calls that have ended before a round are answered in it. */
static void run(struct server *server)
{
	struct pollfd *const slots = server->slots;
	eventfd_t wakes;

	for (bool is_last = false; !is_last; server->round++) {
		if (poll(slots, SLOTS, -1) < 0)
			continue;
		if (slots[SLOT_WAKE].revents)
			eventfd_read(slots[SLOT_WAKE].fd, &wakes);
		if (slots[SLOT_LISTENER].revents)
			accept_client(server);
		if (slots[SLOT_SIGNALS].revents)
			begin_stopping(server);
		is_last = slots[SLOT_LISTENER].fd < 0 &&
			  (!rpc_running_count() || slots[SLOT_GRACE].revents);
		for (size_t slot = FIRST_CONNECTION; slot < SLOTS; slot++)
			if (server->connections[slot])
				serve_client(server, slot);
	}
}

static int open_slots(struct server *server, struct error *error)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	pthread_sigmask(SIG_BLOCK, &signals, NULL);
	for (size_t slot = 0; slot < SLOTS; slot++)
		server->slots[slot] = (struct pollfd){ .fd = -1, .events = POLLIN };
	server->slots[SLOT_LISTENER].fd = make_socket();
	server->slots[SLOT_SIGNALS].fd = signalfd(-1, &signals, SFD_CLOEXEC);
	server->slots[SLOT_GRACE].fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
	server->slots[SLOT_WAKE].fd = server->host.wake_fd = eventfd(0, EFD_CLOEXEC);
	for (size_t slot = 0; slot < FIRST_CONNECTION; slot++)
		if (server->slots[slot].fd < 0)
			return error_set(error, -errno, "cannot set up the server: %m");
	return listen_at(server->slots[SLOT_LISTENER].fd, server->path, error);
}

int grpc_serve(const char *path, const struct rpc_method *methods, struct error *error)
{
	struct server server = {
		.path = path,
		.host = { .methods = methods, .launch = launch, .send = send_to_client },
	};
	const int result = open_slots(&server, error);

	if (result)
		return result;
	log_info("listening on %s", path);
	run(&server);
	for (size_t slot = FIRST_CONNECTION; slot < SLOTS; slot++)
		close_slot(&server, slot);
	return 0;
}
