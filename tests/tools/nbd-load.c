/*
 * A lean NBD load generator. fio's nbd engine tops out near 60,000 requests a second on two cores
 * whatever the server does; this one batches its system calls, so the server is the limit.
 *
 *   nbd-load [-r RATE] SOCKET EXPORT PATTERN BLOCK DEPTH SPAN SECONDS [COUNT]
 *
 * load.h explains the arguments and the output. A durable write has FUA.
 */
#include <err.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "export/nbd/protocol.h"
#include "load.h"

#define MAX_NAME_BYTES 4096

/* A ring of whole messages. `moved_bytes` is a position in the stream. */
struct stream {
	uint8_t *ring;
	size_t message_bytes, ring_bytes;
	uint64_t moved_bytes;
};

static struct {
	int fd;
	struct load_shape shape;
	struct stream out, in;
	uint64_t issued;
} client;

static void receive_all(void *to, size_t bytes)
{
	if (bytes && recv(client.fd, to, bytes, MSG_WAITALL) != (ssize_t)bytes)
		errx(1, "the server hung up");
}

static void negotiate(const char *name)
{
	const size_t length = strnlen(name, MAX_NAME_BYTES);
	uint8_t buffer[2 * MAX_NAME_BYTES], *end;

	receive_all(buffer, 18);
	end = nbd_put(nbd_put(buffer, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES, 4), NBD_MAGIC_OPTION, 8);
	end = nbd_put(nbd_put(nbd_put(end, NBD_OPTION_GO, 4), length + 6, 4), length, 4);
	end = nbd_put(mempcpy(end, name, length), 0, 2);
	send(client.fd, buffer, end - buffer, 0);
	for (uint32_t type = 0; type != NBD_ANSWER_ACK;) {
		receive_all(buffer, NBD_OPTION_REPLY_HEADER_BYTES);
		type = nbd_get(buffer + 12, 4);
		if (type >> 31 || nbd_get(buffer + 16, 4) > sizeof(buffer))
			errx(1, "export '%s' was refused", name);
		receive_all(buffer, nbd_get(buffer + 16, 4));
	}
}

static void stream_init(struct stream *stream, size_t message_bytes, size_t depth)
{
	*stream = (struct stream){ malloc(message_bytes * depth), message_bytes,
				   message_bytes * depth, 0 };
	if (!stream->ring)
		err(1, "malloc");
	load_fill_randomly(stream->ring, stream->ring_bytes);
}

static uint8_t *stream_message(const struct stream *stream, uint64_t number)
{
	return stream->ring + number * stream->message_bytes % stream->ring_bytes;
}

static void open_export(char *const *address, const struct load_shape *shape)
{
	client.shape = *shape;
	stream_init(&client.out, NBD_REQUEST_BYTES + (shape->writing ? shape->block_bytes : 0),
		    shape->depth);
	stream_init(&client.in, NBD_SIMPLE_REPLY_BYTES + (shape->writing ? 0 : shape->block_bytes),
		    shape->depth);
	client.fd = load_connect(address[0]);
	negotiate(address[1]);
}

static void issue(uint32_t cookie, uint64_t offset_bytes)
{
	uint8_t *at = nbd_put(stream_message(&client.out, client.issued++), NBD_MAGIC_REQUEST, 4);

	at = nbd_put(at, client.shape.durable ? NBD_WITH_FUA : 0, 2);
	at = nbd_put(at, client.shape.writing ? NBD_COMMAND_WRITE : NBD_COMMAND_READ, 2);
	nbd_put(nbd_put(nbd_put(at, cookie, 8), offset_bytes, 8), client.shape.block_bytes, 4);
}

/* Returns whether some is left to send. */
static bool send_some(void)
{
	struct stream *const out = &client.out;
	const size_t at = out->moved_bytes % out->ring_bytes;
	const uint64_t end = client.issued * out->message_bytes;
	const size_t bytes = min_u64(end - out->moved_bytes, out->ring_bytes - at);
	const ssize_t sent = bytes ? send(client.fd, out->ring + at, bytes, MSG_DONTWAIT) : 0;

	out->moved_bytes += sent > 0 ? sent : 0;
	return out->moved_bytes < end;
}

static void take_reply(const uint8_t *reply, uint64_t time_ns)
{
	if (nbd_get(reply, 4) != NBD_MAGIC_SIMPLE_REPLY || nbd_get(reply + 4, 4))
		errx(1, "a request failed");
	load_answered(nbd_get(reply + 8, 8), time_ns);
}

static void exchange(void)
{
	const bool more_to_send = send_some();
	struct stream *const in = &client.in;
	const size_t at = in->moved_bytes % in->ring_bytes;
	const ssize_t got = recv(client.fd, in->ring + at, in->ring_bytes - at, MSG_DONTWAIT);
	uint64_t number = in->moved_bytes / in->message_bytes;

	if (got == 0 || (got < 0 && errno != EAGAIN))
		errx(1, "the server hung up");
	if (got < 0) {
		load_wait(client.fd, POLLIN | (more_to_send ? POLLOUT : 0));
		return;
	}
	in->moved_bytes += got;
	for (const uint64_t time_ns = load_now_ns(); number < in->moved_bytes / in->message_bytes;
	     number++)
		take_reply(stream_message(in, number), time_ns);
}

int main(int argc, char **argv)
{
	static const struct load_transport nbd = { "nbd-load [-r RATE] SOCKET EXPORT", 2,
						   open_export, issue, exchange };

	return load_main(&nbd, argc, argv);
}
