/*
 * One gRPC call: its request, its replies, its status, and the memory that lasts as long as it
 * does. The server's thread feeds and drains it, and a thread of its own runs the handler.
 */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "util/base.h"

#define RPC_MOST_REQUEST_BYTES (256 * KIB)
#define RPC_MOST_CALLS 256 /* of all connections, from the first header until the handler ends */

enum grpc_code {
	GRPC_OK = 0,
	GRPC_CANCELLED = 1,
	GRPC_INVALID_ARGUMENT = 3,
	GRPC_NOT_FOUND = 5,
	GRPC_ALREADY_EXISTS = 6,
	GRPC_RESOURCE_EXHAUSTED = 8,
	GRPC_FAILED_PRECONDITION = 9,
	GRPC_ABORTED = 10,
	GRPC_OUT_OF_RANGE = 11,
	GRPC_UNIMPLEMENTED = 12,
	GRPC_INTERNAL = 13,
	GRPC_UNAVAILABLE = 14,
	GRPC_UNAUTHENTICATED = 16,
};

struct rpc;

/* Returns a code. One that succeeds without a reply has answered with an empty message. */
typedef int rpc_handler_fn(struct rpc *rpc, const void *message);

struct rpc_method {
	const char *path;
	const ProtobufCMessageDescriptor *request;
	rpc_handler_fn *handle;
	bool logged; /* also when it succeeds */
};

/* For handlers. */

/* Gives the sentence that goes with the code, should the handler return that. */
#define rpc_fail(rpc, code, ...) (rpc_explain(rpc, __VA_ARGS__), (code))
void rpc_explain(struct rpc *rpc, const char *format, ...) PRINTF_LIKE(2, 3);
const char *rpc_explanation(const struct rpc *rpc);

/* Says in the log what the call was about. */
void rpc_set_subject(struct rpc *rpc, const char *subject);

/* Takes any message. Waits while the client is behind, and fails once it has gone. */
int rpc_reply(struct rpc *rpc, const void *message);

/* This memory starts zeroed, and is wiped and freed when the handler returns. */
void *rpc_allocate(struct rpc *rpc, size_t bytes);
void *rpc_new_message(struct rpc *rpc, const ProtobufCMessageDescriptor *type);
char *rpc_format(struct rpc *rpc, const char *format, ...) PRINTF_LIKE(2, 3);

/* Adds a message to a repeated field that has got all its elements in this way. */
#define RPC_APPEND(rpc, message, field, element)                                                   \
	((message)->field = rpc_make_room(rpc, (message)->field, (message)->n_##field),            \
	 (message)->field[(message)->n_##field++] = (element))
void *rpc_make_room(struct rpc *rpc, void *pointers, size_t count);

/* Calls `undo` when the handler returns; the latest first. */
void rpc_defer(struct rpc *rpc, void (*undo)(void *argument), void *argument);

/* Does so now, for all that was allocated or deferred since the mark. */
const void *rpc_mark(const struct rpc *rpc);
void rpc_release(struct rpc *rpc, const void *mark);

/* For the server. */

/* NULL if there are too many. Another thread writes to `wake_fd` when there is something to send.
 */
struct rpc *rpc_open(int wake_fd);
void rpc_close(struct rpc *rpc);

/* Ends a call that has not been started. The first reason stands. */
void rpc_refuse(struct rpc *rpc, enum grpc_code code, const char *reason);
void rpc_receive(struct rpc *rpc, const uint8_t *bytes, size_t count);

/* Unless this returns false, one of the next two must follow, on any thread. */
bool rpc_start(struct rpc *rpc, const struct rpc_method *method);
void rpc_run(struct rpc *rpc);
void rpc_abandon(struct rpc *rpc, enum grpc_code code, const char *reason);
uint32_t rpc_running_count(void);

struct rpc_progress {
	bool has_output, has_ended;
	enum grpc_code code; /* once it has ended */
};

struct rpc_progress rpc_progress(struct rpc *rpc);
size_t rpc_take_output(struct rpc *rpc, uint8_t *bytes, size_t room);
