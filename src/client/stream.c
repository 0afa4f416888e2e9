/* Send streams, between a caller's descriptor and its connection to the daemon. */
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/client.h"

#define BUFFER_BYTES (256 * KIB)
#define SOCKET_BYTES (2 * MIB)

static int make_buffer(struct client_stream *stream, struct error *error)
{
	stream->buffer = stream->buffer ?: malloc(BUFFER_BYTES);
	return stream->buffer ? 0 : error_set(error, -ENOMEM, "out of memory");
}

/* The caller's descriptor may be one that does not block. */
static int write_all(int fd, const uint8_t *bytes, size_t count, struct error *error)
{
	for (size_t done = 0; done < count;) {
		const ssize_t written = write(fd, bytes + done, count - done);

		if (written >= 0)
			done += (size_t)written;
		else if (errno == EAGAIN)
			poll(&(struct pollfd){ .fd = fd, .events = POLLOUT }, 1, -1);
		else if (errno != EINTR)
			return error_set(error, -errno, "cannot write the stream: %m");
	}
	return 0;
}

int client_stream_pour(struct client_stream *stream, int socket, uint64_t bytes,
		       struct error *error)
{
	int result = make_buffer(stream, error);

	while (bytes && !result) {
		/* A pipe takes the socket's pages as they are. */
		ssize_t count =
			stream->copies ? -1 : splice(socket, NULL, stream->fd, NULL, bytes, 0);

		stream->copies = count < 0;
		if (stream->copies)
			count = recv(socket, stream->buffer, min_u64(bytes, BUFFER_BYTES), 0);
		if (count < 0 && errno == EINTR)
			continue;
		if (count <= 0)
			return error_set(
				error, -ECONNRESET,
				"the stream is cut short, because shaled or its pool has stopped");
		if (stream->copies)
			result = write_all(stream->fd, stream->buffer, (size_t)count, error);
		bytes -= (uint64_t)count;
	}
	return result;
}

static int take_input(struct client_stream *stream, int socket, struct error *error)
{
	const ssize_t count = read(stream->fd, stream->buffer, BUFFER_BYTES);

	if (count < 0)
		return errno == EINTR || errno == EAGAIN
			       ? 0
			       : error_set(error, -errno, "cannot read the stream: %m");
	stream->start = 0;
	stream->end = (size_t)count;
	stream->feeding = count;
	if (!count)
		shutdown(socket, SHUT_WR);
	return 0;
}

/* A daemon that takes no more has said why. */
static void give_output(struct client_stream *stream, int socket)
{
	const ssize_t count = send(socket, stream->buffer + stream->start,
				   stream->end - stream->start, MSG_NOSIGNAL | MSG_DONTWAIT);

	if (count >= 0)
		stream->start += (size_t)count;
	else if (errno != EAGAIN && errno != EINTR)
		stream->feeding = false;
}

int client_stream_begin_feeding(struct client_stream *stream, int socket, struct error *error)
{
	const int bytes = SOCKET_BYTES;

	if (setsockopt(socket, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes)))
		setsockopt(socket, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
	stream->feeding = true;
	return make_buffer(stream, error);
}

int client_stream_feed(struct client_stream *stream, int socket, struct error *error)
{
	int result = 0;

	while (stream->feeding && !result) {
		const bool has_output = stream->start < stream->end;
		struct pollfd ends[] = {
			{ .fd = socket, .events = has_output ? POLLIN | POLLOUT : POLLIN },
			{ .fd = has_output ? -1 : stream->fd, .events = POLLIN },
		};

		if (poll(ends, ARRAY_COUNT(ends), -1) <= 0)
			continue;
		if (ends[0].revents & ~POLLOUT)
			break;
		if (!has_output)
			result = take_input(stream, socket, error);
		if (stream->start < stream->end)
			give_output(stream, socket);
	}
	return result;
}
