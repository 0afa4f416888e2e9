/*
 * A lean NBD load generator. fio's nbd engine tops out near 60,000 requests a second on two cores
 * whatever the server does; this one batches its system calls, so the server is the limit.
 *
 *   nbd-load [-r RATE] SOCKET EXPORT PATTERN BLOCK DEPTH SPAN SECONDS [COUNT]
 *
 * The patterns are read, write, randread, randwrite; syncwrite, which is randwrite with FUA;
 * zipfwrite:EXPONENT; and objectwrite:WRITERS:REQUESTS, in which each writer picks an object of
 * that many requests at random, and writes it in order.
 *
 * Sizes are in bytes. 0 seconds means COUNT requests, by default the span's worth. Prints
 * requests a second, the latency in microseconds at 50%, 99% and 99.9%, and the number of requests.
 *
 * With a RATE, requests fall due evenly, that many a second, and latency counts from when each was
 * due, however late it could be sent. A sixth figure is then the answers in the slowest whole
 * second.
 */
#include <err.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>

#include "export/nbd/protocol.h"
#include "pattern.h"

#define MAX_DEPTH 256
#define MAX_NAME_BYTES 4096
#define MAX_LATENCY_MICROSECONDS 2000000
#define PATIENCE_SECONDS 30

/* A ring of whole messages. `moved_bytes` is a position in the stream. */
struct stream {
	uint8_t *ring;
	size_t message_bytes, ring_bytes;
	uint64_t moved_bytes;
};

struct load {
	int fd;
	bool writing, fua;
	struct pattern pattern;
	uint64_t block_bytes, blocks, count;
	struct stream out, in;
	uint64_t start_ns, duration_ns, rate, issued;
	uint64_t second, answers_in_second, fewest_answers;
	size_t free_count;
	uint64_t free_cookies[MAX_DEPTH], issued_ns[MAX_DEPTH];
	uint32_t latencies[MAX_LATENCY_MICROSECONDS + 1];
};

static uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

static void receive_all(int fd, void *to, size_t bytes)
{
	if (bytes && recv(fd, to, bytes, MSG_WAITALL) != (ssize_t)bytes)
		errx(1, "the server hung up");
}

static int open_export(const char *path, const char *name)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const size_t length = strnlen(name, MAX_NAME_BYTES);
	const int fd = socket(AF_UNIX, SOCK_STREAM, 0), room_bytes = 4 * MIB;
	uint8_t buffer[2 * MAX_NAME_BYTES], *end;

	strncpy(address.sun_path, path, sizeof(address.sun_path) - 1);
	setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &room_bytes, sizeof(room_bytes));
	if (connect(fd, (struct sockaddr *)&address, sizeof(address)))
		err(1, "%s", path);
	receive_all(fd, buffer, 18);
	end = nbd_put(nbd_put(buffer, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES, 4), NBD_MAGIC_OPTION, 8);
	end = nbd_put(nbd_put(nbd_put(end, NBD_OPTION_GO, 4), length + 6, 4), length, 4);
	end = nbd_put(mempcpy(end, name, length), 0, 2);
	send(fd, buffer, end - buffer, 0);
	for (uint32_t type = 0; type != NBD_ANSWER_ACK;) {
		receive_all(fd, buffer, NBD_OPTION_REPLY_HEADER_BYTES);
		type = nbd_get(buffer + 12, 4);
		if (type >> 31 || nbd_get(buffer + 16, 4) > sizeof(buffer))
			errx(1, "export '%s' was refused", name);
		receive_all(fd, buffer, nbd_get(buffer + 16, 4));
	}
	return fd;
}

static void stream_init(struct stream *stream, size_t message_bytes, size_t depth)
{
	*stream = (struct stream){ malloc(message_bytes * depth), message_bytes,
				   message_bytes * depth, 0 };
	if (!stream->ring)
		err(1, "malloc");
	for (size_t i = 0; i < stream->ring_bytes; i++)
		stream->ring[i] = (uint8_t)lrand48();
}

static uint8_t *stream_message(const struct stream *stream, uint64_t number)
{
	return stream->ring + number * stream->message_bytes % stream->ring_bytes;
}

static uint64_t next_due_ns(const struct load *load, uint64_t time_ns)
{
	return load->rate ? load->start_ns + load->issued * SECOND_NS / load->rate : time_ns;
}

static bool wants_more(const struct load *load, uint64_t time_ns)
{
	return load->duration_ns ? next_due_ns(load, time_ns) - load->start_ns < load->duration_ns
				 : load->issued < load->count;
}

static void issue(struct load *load, uint64_t time_ns)
{
	const uint64_t block = pattern_next(&load->pattern);
	const uint64_t cookie = load->free_cookies[--load->free_count];
	uint8_t *at = nbd_put(stream_message(&load->out, load->issued++), NBD_MAGIC_REQUEST, 4);

	at = nbd_put(at, load->fua ? NBD_WITH_FUA : 0, 2);
	at = nbd_put(nbd_put(at, load->writing ? NBD_COMMAND_WRITE : NBD_COMMAND_READ, 2), cookie,
		     8);
	nbd_put(nbd_put(at, block * load->block_bytes, 8), load->block_bytes, 4);
	load->issued_ns[cookie] = time_ns;
}

/* Returns whether some is left to send. */
static bool send_some(struct load *load)
{
	struct stream *const out = &load->out;
	const size_t at = out->moved_bytes % out->ring_bytes;
	const uint64_t end = load->issued * out->message_bytes;
	const size_t bytes = min_u64(end - out->moved_bytes, out->ring_bytes - at);
	const ssize_t sent = bytes ? send(load->fd, out->ring + at, bytes, MSG_DONTWAIT) : 0;

	out->moved_bytes += sent > 0 ? sent : 0;
	return out->moved_bytes < end;
}

static void count_answer(struct load *load, uint64_t time_ns)
{
	for (; time_ns - load->start_ns >= (load->second + 1) * SECOND_NS; load->second++) {
		load->fewest_answers = min_u64(load->fewest_answers, load->answers_in_second);
		load->answers_in_second = 0;
	}
	load->answers_in_second++;
}

static void take_reply(struct load *load, const uint8_t *reply, uint64_t time_ns)
{
	const uint64_t cookie = nbd_get(reply + 8, 8);

	if (nbd_get(reply, 4) != NBD_MAGIC_SIMPLE_REPLY || nbd_get(reply + 4, 4) ||
	    cookie >= MAX_DEPTH)
		errx(1, "a request failed");
	count_answer(load, time_ns);
	load->free_cookies[load->free_count++] = cookie;
	load->latencies[min_u64((time_ns - load->issued_ns[cookie]) / MICROSECOND_NS,
				MAX_LATENCY_MICROSECONDS)]++;
}

/* Waits for the socket, or for the next request to fall due. */
static void await_turn(const struct load *load, bool more_to_send)
{
	struct pollfd wait = { load->fd, POLLIN | (more_to_send ? POLLOUT : 0), 0 };

	if (load->rate && load->free_count && wants_more(load, 0)) {
		const uint64_t due_ns = next_due_ns(load, 0),
			       left_ns = due_ns - min_u64(due_ns, now_ns());

		ppoll(&wait, 1,
		      &(struct timespec){ (time_t)(left_ns / SECOND_NS),
					  (long)(left_ns % SECOND_NS) },
		      NULL);
	} else if (poll(&wait, 1, PATIENCE_SECONDS * 1000) == 0) {
		errx(1, "no reply in %d s", PATIENCE_SECONDS);
	}
}

/* Returns the time. */
static uint64_t receive_some(struct load *load, bool more_to_send)
{
	struct stream *const in = &load->in;
	const size_t at = in->moved_bytes % in->ring_bytes;
	const ssize_t got = recv(load->fd, in->ring + at, in->ring_bytes - at, MSG_DONTWAIT);
	uint64_t number = in->moved_bytes / in->message_bytes, time_ns;

	if (got == 0 || (got < 0 && errno != EAGAIN))
		errx(1, "the server hung up");
	if (got < 0)
		await_turn(load, more_to_send);
	in->moved_bytes += got > 0 ? got : 0;
	for (time_ns = now_ns(); number < in->moved_bytes / in->message_bytes; number++)
		take_reply(load, stream_message(in, number), time_ns);
	return time_ns;
}

static uint32_t latency_at(const struct load *load, double fraction)
{
	uint32_t microseconds = 0;

	for (uint64_t seen = load->latencies[0]; (double)seen < fraction * (double)load->issued;)
		seen += load->latencies[++microseconds];
	return microseconds;
}

static void run(struct load *load, size_t depth)
{
	uint64_t time_ns = load->start_ns = now_ns();

	load->fewest_answers = UINT64_MAX;
	for (;;) {
		while (load->free_count && wants_more(load, time_ns) &&
		       next_due_ns(load, time_ns) <= time_ns)
			issue(load, next_due_ns(load, time_ns));
		if (load->free_count == depth && !wants_more(load, time_ns))
			break;
		time_ns = receive_some(load, send_some(load));
	}
	printf("%.0f %u %u %u %" PRIu64,
	       (double)load->issued * 1e9 / (double)(time_ns - load->start_ns),
	       latency_at(load, 0.5), latency_at(load, 0.99), latency_at(load, 0.999),
	       load->issued);
	if (load->rate)
		printf(" %" PRIu64, load->second ? load->fewest_answers
						 : load->issued * SECOND_NS /
							   max_u64(time_ns - load->start_ns, 1));
	putchar('\n');
}

int main(int argc, char **argv)
{
	static struct load load;
	size_t depth;

	if (argc > 2 && strcmp(argv[1], "-r") == 0) {
		load.rate = strtoull(argv[2], NULL, 10);
		prctl(PR_SET_TIMERSLACK, 1);
		argc -= 2;
		argv += 2;
	}
	if (argc != 8 && argc != 9)
		errx(2,
		     "usage: nbd-load [-r RATE] SOCKET EXPORT PATTERN BLOCK DEPTH SPAN SECONDS [COUNT]");
	load.writing = strstr(argv[3], "write");
	load.fua = strstr(argv[3], "sync");

	load.block_bytes = strtoull(argv[4], NULL, 10);
	depth = strtoull(argv[5], NULL, 10);
	load.blocks = load.block_bytes ? strtoull(argv[6], NULL, 10) / load.block_bytes : 0;
	load.count = argc == 9 ? strtoull(argv[8], NULL, 10) : load.blocks;

	if (!load.blocks || !load.count || !depth || depth > MAX_DEPTH)
		errx(2, "the span must hold a block, and the depth be from 1 to %d", MAX_DEPTH);
	if (!pattern_init(&load.pattern, argv[3], load.blocks))
		errx(2, "the numbers of pattern %s are out of range", argv[3]);
	/* Each run must pick new blocks, or reads would find just what the last run wrote. */
	srand48((long)now_ns());
	stream_init(&load.out, NBD_REQUEST_BYTES + (load.writing ? load.block_bytes : 0), depth);
	stream_init(&load.in, NBD_SIMPLE_REPLY_BYTES + (load.writing ? 0 : load.block_bytes),
		    depth);
	for (; load.free_count < depth; load.free_count++)
		load.free_cookies[load.free_count] = load.free_count;
	load.fd = open_export(argv[1], argv[2]);
	load.duration_ns = (uint64_t)(strtod(argv[7], NULL) * 1e9);
	run(&load, depth);
	return 0;
}
