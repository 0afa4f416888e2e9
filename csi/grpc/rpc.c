#include "csi/grpc/rpc.h"

#include <endian.h>
#include <pthread.h>
#include <stdalign.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

#include "csi/grpc/screen.h"
#include "util/log.h"
#include "util/text.h"

#define PREFIX_BYTES 5 /* whether the message is compressed, and its length */
#define MOST_BACKLOG_BYTES (256 * KIB)

struct allocation {
	struct allocation *next;
	void (*undo)(void *argument);
	void *argument;
	size_t bytes;
	alignas(max_align_t) uint8_t data[];
};

struct rpc {
	const struct rpc_method *method;
	int wake_fd;

	/* The server's until the start, and then the handler's. */
	uint8_t prefix[PREFIX_BYTES], *request;
	size_t received_bytes; /* with the prefix */
	struct allocation *allocations;
	bool has_replied;
	char subject[160], explanation[1024];

	/* Under the lock. */
	pthread_cond_t drained;
	uint8_t *output;
	size_t output_start, output_end;
	enum grpc_code code;
	bool running, ended, closed;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint32_t open_count, running_count;

/* The driver has nothing to lose, so it meets a lack of memory by being started again. */
static void *must(void *memory)
{
	if (!memory) {
		log_error("out of memory");
		_Exit(EXIT_FAILURE);
	}
	return memory;
}

void *rpc_allocate(struct rpc *rpc, size_t bytes)
{
	struct allocation *const allocation = must(calloc(1, sizeof(*allocation) + bytes));

	allocation->next = rpc->allocations;
	allocation->bytes = bytes;
	rpc->allocations = allocation;
	return allocation->data;
}

void rpc_defer(struct rpc *rpc, void (*undo)(void *argument), void *argument)
{
	rpc_allocate(rpc, 0);
	rpc->allocations->undo = undo;
	rpc->allocations->argument = argument;
}

const void *rpc_mark(const struct rpc *rpc)
{
	return rpc->allocations;
}

void rpc_release(struct rpc *rpc, const void *mark)
{
	for (struct allocation *allocation; (allocation = rpc->allocations) != mark;
	     free(allocation)) {
		rpc->allocations = allocation->next;
		if (allocation->undo)
			allocation->undo(allocation->argument);
		explicit_bzero(allocation->data, allocation->bytes);
	}
}

void *rpc_new_message(struct rpc *rpc, const ProtobufCMessageDescriptor *type)
{
	void *const message = rpc_allocate(rpc, type->sizeof_message);

	protobuf_c_message_init(type, message);
	return message;
}

void *rpc_make_room(struct rpc *rpc, void *pointers, size_t count)
{
	if (!count)
		return rpc_allocate(rpc, sizeof(void *));
	if (!is_power_of_two(count))
		return pointers;
	return memcpy(rpc_allocate(rpc, 2 * count * sizeof(void *)), pointers,
		      count * sizeof(void *));
}

char *rpc_format(struct rpc *rpc, const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	if (vasprintf(&text, format, arguments) < 0)
		text = NULL;
	va_end(arguments);
	rpc_defer(rpc, free, must(text));
	return text;
}

/* What a client sent can then neither forge a line of the log nor be cut in mid-character. */
static void copy_printable(char *to, size_t to_bytes, const char *from)
{
	text_copy(to, to_bytes, from);
	for (size_t bytes; *to; to += bytes ?: 1) {
		bytes = text_character_bytes(to);
		if (!bytes || (unsigned char)*to < ' ' || *to == 0x7f)
			*to = '?';
	}
}

void rpc_explain(struct rpc *rpc, const char *format, ...)
{
	char text[sizeof(rpc->explanation)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	copy_printable(rpc->explanation, sizeof(rpc->explanation), text);
}

const char *rpc_explanation(const struct rpc *rpc)
{
	return rpc->explanation;
}

void rpc_set_subject(struct rpc *rpc, const char *subject)
{
	if (!*rpc->subject)
		copy_printable(rpc->subject, sizeof(rpc->subject), subject);
}

static void wake_server(const struct rpc *rpc)
{
	if (rpc->wake_fd >= 0)
		eventfd_write(rpc->wake_fd, 1);
}

static void append_output(struct rpc *rpc, const ProtobufCMessage *message)
{
	const size_t bytes = message ? protobuf_c_message_get_packed_size(message) : 0;
	const size_t backlog = rpc->output_end - rpc->output_start;
	const uint32_t length = htobe32((uint32_t)bytes);
	uint8_t *const output = must(calloc(1, backlog + PREFIX_BYTES + bytes));

	if (backlog)
		memcpy(output, rpc->output + rpc->output_start, backlog);
	memcpy(output + backlog + 1, &length, sizeof(length));
	if (message)
		protobuf_c_message_pack(message, output + backlog + PREFIX_BYTES);
	free(rpc->output);
	rpc->output = output;
	rpc->output_start = 0;
	rpc->output_end = backlog + PREFIX_BYTES + bytes;
}

int rpc_reply(struct rpc *rpc, const void *message)
{
	pthread_mutex_lock(&lock);
	while (!rpc->closed && rpc->output_end - rpc->output_start > MOST_BACKLOG_BYTES)
		pthread_cond_wait(&rpc->drained, &lock);

	const bool closed = rpc->closed;

	if (!closed)
		append_output(rpc, message);
	pthread_mutex_unlock(&lock);
	rpc->has_replied = true;
	wake_server(rpc);
	return closed ? rpc_fail(rpc, GRPC_CANCELLED, "the client has gone") : GRPC_OK;
}

struct rpc *rpc_open(int wake_fd)
{
	struct rpc *rpc = NULL;

	pthread_mutex_lock(&lock);
	if (open_count < RPC_MOST_CALLS) {
		open_count++;
		rpc = must(calloc(1, sizeof(*rpc)));
		rpc->wake_fd = wake_fd;
		pthread_cond_init(&rpc->drained, NULL);
	}
	pthread_mutex_unlock(&lock);
	return rpc;
}

static void destroy_if_unused(struct rpc *rpc)
{
	if (!rpc->closed || rpc->running)
		return;
	open_count--;
	rpc_release(rpc, NULL);
	pthread_cond_destroy(&rpc->drained);
	free(rpc->output);
	free(rpc);
}

/* A handler that has begun runs to its end, since a retry is to find its work done. */
void rpc_close(struct rpc *rpc)
{
	pthread_mutex_lock(&lock);
	rpc->closed = true;
	pthread_cond_signal(&rpc->drained);
	destroy_if_unused(rpc);
	pthread_mutex_unlock(&lock);
}

void rpc_refuse(struct rpc *rpc, enum grpc_code code, const char *reason)
{
	if (rpc->ended)
		return;
	rpc->code = rpc_fail(rpc, code, "%s", reason);
	rpc->ended = true;
}

static size_t request_bytes(const struct rpc *rpc)
{
	uint32_t length;

	memcpy(&length, rpc->prefix + 1, sizeof(length));
	return be32toh(length);
}

void rpc_receive(struct rpc *rpc, const uint8_t *bytes, size_t count)
{
	for (; count && rpc->received_bytes < PREFIX_BYTES; count--)
		rpc->prefix[rpc->received_bytes++] = *bytes++;
	if (rpc->ended || rpc->received_bytes < PREFIX_BYTES)
		return;
	if (rpc->prefix[0]) {
		rpc_refuse(rpc, GRPC_UNIMPLEMENTED, "messages must not be compressed");
	} else if (request_bytes(rpc) > RPC_MOST_REQUEST_BYTES) {
		rpc_refuse(rpc, GRPC_RESOURCE_EXHAUSTED, "a request may have 256 KiB at most");
	} else if (rpc->received_bytes + count > PREFIX_BYTES + request_bytes(rpc)) {
		rpc_refuse(rpc, GRPC_UNIMPLEMENTED, "a call takes exactly one message");
	} else {
		rpc->request = rpc->request ?: rpc_allocate(rpc, request_bytes(rpc));
		memcpy(rpc->request + rpc->received_bytes - PREFIX_BYTES, bytes, count);
		rpc->received_bytes += count;
	}
}

bool rpc_start(struct rpc *rpc, const struct rpc_method *method)
{
	if (rpc->received_bytes != PREFIX_BYTES + request_bytes(rpc))
		rpc_refuse(rpc, GRPC_INTERNAL, "the request was cut short");
	if (rpc->ended)
		return false;
	rpc->method = method;
	pthread_mutex_lock(&lock);
	rpc->running = true;
	running_count++;
	pthread_mutex_unlock(&lock);
	return true;
}

static void *allocate_for_parser(void *rpc, size_t bytes)
{
	return rpc_allocate(rpc, bytes);
}

static void free_for_parser(void *rpc, void *memory)
{
	(void)rpc;
	(void)memory;
}

static int handle(struct rpc *rpc)
{
	ProtobufCAllocator allocator = { allocate_for_parser, free_for_parser, rpc };
	const ProtobufCMessageDescriptor *const type = rpc->method->request;
	const char *const fault = screen_message(type, rpc->request, request_bytes(rpc));

	if (fault)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "%s", fault);

	const ProtobufCMessage *const request =
		protobuf_c_message_unpack(type, &allocator, request_bytes(rpc), rpc->request);

	if (!request)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, SCREEN_MALFORMED);
	return rpc->method->handle(rpc, request) ?: rpc->has_replied ? 0 : rpc_reply(rpc, NULL);
}

static void finish(struct rpc *rpc, enum grpc_code code)
{
	const char *const name = strrchr(rpc->method->path, '/') + 1;
	const char *const gap = *rpc->subject ? " " : "";

	if (code)
		log_warning("%s%s%s: %s", name, gap, rpc->subject, rpc->explanation);
	else if (rpc->method->logged)
		log_info("%s%s%s", name, gap, rpc->subject);
	rpc_release(rpc, NULL);
	pthread_mutex_lock(&lock);
	rpc->code = code;
	rpc->ended = true;
	rpc->running = false;
	running_count--;
	wake_server(rpc);
	destroy_if_unused(rpc);
	pthread_mutex_unlock(&lock);
}

void rpc_run(struct rpc *rpc)
{
	finish(rpc, handle(rpc));
}

void rpc_abandon(struct rpc *rpc, enum grpc_code code, const char *reason)
{
	finish(rpc, rpc_fail(rpc, code, "%s", reason));
}

uint32_t rpc_running_count(void)
{
	pthread_mutex_lock(&lock);

	const uint32_t count = running_count;

	pthread_mutex_unlock(&lock);
	return count;
}

struct rpc_progress rpc_progress(struct rpc *rpc)
{
	pthread_mutex_lock(&lock);

	const struct rpc_progress progress = { rpc->output_end > rpc->output_start, rpc->ended,
					       rpc->code };

	pthread_mutex_unlock(&lock);
	return progress;
}

size_t rpc_take_output(struct rpc *rpc, uint8_t *bytes, size_t room)
{
	pthread_mutex_lock(&lock);

	const size_t count = min_u64(room, rpc->output_end - rpc->output_start);

	if (count)
		memcpy(bytes, rpc->output + rpc->output_start, count);
	rpc->output_start += count;
	pthread_cond_signal(&rpc->drained);
	pthread_mutex_unlock(&lock);
	return count;
}
