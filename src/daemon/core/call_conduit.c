#include "daemon/core/call_conduit.h"

#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>

#include "daemon/core/daemon.h"
#include "runtime/loop.h"
#include "runtime/platform.h"

/* So that streams, which last, leave connections for other calls. */
#define MOST_CONDUITS (PROTOCOL_MAX_CONNECTIONS * 3 / 4)
#define MOST_PARTS 8
#define SOCKET_BYTES (2 * MIB)
/* A link that has died without a word must not keep the next receive out for ever. */
#define SILENCE_MINUTES 10

static uint32_t open_conduits;

static int await_socket(const struct call_conduit *own, uint32_t events, struct error *error)
{
	const bool *const cancelled = own->conduit.cancelled;
	const uint64_t began_ns = platform_now_ns();

	while (loop_wait_fd(own->call->fd, events, CALL_TICK_NS) < 0) {
		if (daemon_check_running(error) || (cancelled && *cancelled))
			return -ESHUTDOWN;
		if (cancelled && events == POLLIN &&
		    platform_now_ns() - began_ns > SILENCE_MINUTES * (60 * SECOND_NS))
			return error_set(error, -ETIMEDOUT,
					 "the stream has stood still for %u minutes",
					 SILENCE_MINUTES);
	}
	return 0;
}

/* A client that does not read these is sent no more of them. */
static int report_progress(struct call_conduit *own, struct error *error)
{
	struct pollfd client = { .fd = own->call->fd, .events = POLLOUT };

	if (own->conduit.done_bytes && platform_now_ns() - own->reported_ns >= CALL_TICK_NS &&
	    poll(&client, 1, 0) > 0) {
		json_object *const report = json_object_new_object();

		own->reported_ns = platform_now_ns();
		document_add_number(report, "done", own->conduit.done_bytes);
		document_add_number(report, "total",
				    max_u64(own->conduit.total_bytes, own->conduit.done_bytes));
		call_send(own->call, "progress", report);
	}
	return daemon_check_running(error);
}

static void drop_sent(struct msghdr *message, size_t bytes)
{
	for (; message->msg_iovlen && bytes >= message->msg_iov->iov_len; message->msg_iovlen--)
		bytes -= message->msg_iov++->iov_len;
	if (!bytes)
		return;
	message->msg_iov->iov_base = (uint8_t *)message->msg_iov->iov_base + bytes;
	message->msg_iov->iov_len -= bytes;
}

static int write_piece(struct conduit *conduit, const struct iovec *parts, uint32_t count,
		       struct error *error)
{
	struct call_conduit *const own = CONTAINER_OF(conduit, struct call_conduit, conduit);
	struct iovec all[1 + MOST_PARTS];
	struct msghdr message = { .msg_iov = all, .msg_iovlen = 1 + count };
	size_t bytes = 0;
	char line[40];
	int result = report_progress(own, error);

	if (result)
		return result;
	ASSERT(count <= MOST_PARTS);
	for (uint32_t i = 0; i < count; i++) {
		all[1 + i] = parts[i];
		bytes += parts[i].iov_len;
	}
	all[0] = (struct iovec){ line, (size_t)sprintf(line, "{\"data\":%zu}\n", bytes) };
	while (message.msg_iovlen && !result) {
		const ssize_t sent = sendmsg(own->call->fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT);

		if (sent >= 0)
			drop_sent(&message, (size_t)sent);
		else if (errno == EAGAIN)
			result = await_socket(own, POLLOUT, error);
		else
			result = error_set(error, -EPIPE, "the client has gone");
	}
	/* After part of a piece, an answer would be taken for data. */
	own->call->broken |= result != 0;
	own->bytes += bytes;
	wait_pace(bytes / 256);
	return result;
}

static ssize_t read_some(struct conduit *conduit, void *buffer, size_t bytes, struct error *error)
{
	struct call_conduit *const own = CONTAINER_OF(conduit, struct call_conduit, conduit);
	int result = report_progress(own, error);

	while (!result) {
		const ssize_t count = recv(own->call->fd, buffer, bytes, MSG_DONTWAIT);

		if (count >= 0 || errno != EAGAIN) {
			own->bytes += count > 0 ? (uint64_t)count : 0;
			return count > 0 ? count : 0;
		}
		result = await_socket(own, POLLIN, error);
	}
	return result;
}

int call_conduit_open(struct call_conduit *conduit, struct call *call)
{
	const int bytes = SOCKET_BYTES;

	if (open_conduits == MOST_CONDUITS)
		return error_set(
			&call->error, -EBUSY,
			"shaled is sending and receiving %d streams, its limit; try again later",
			MOST_CONDUITS);
	open_conduits++;
	*conduit =
		(struct call_conduit){ { .write = write_piece, .read = read_some }, .call = call };
	if (setsockopt(call->fd, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes)))
		setsockopt(call->fd, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
	return 0;
}

void call_conduit_close(void)
{
	open_conduits--;
	daemon_announce();
}
