/* gRPC on one HTTP/2 connection: bytes in, calls started, bytes out. It does no I/O itself. */
#pragma once

#include <sys/types.h>

#include "csi/grpc/rpc.h"

struct http2;

struct http2_host {
	const struct rpc_method *methods; /* up to one with no path */
	void (*launch)(struct rpc *rpc);  /* sees to rpc_run() */
	int wake_fd;

	/* How much it took: 0 to be asked again later, and less to end the connection. */
	ssize_t (*send)(void *context, const uint8_t *bytes, size_t count);
};

/* NULL for lack of memory. */
struct http2 *http2_open(const struct http2_host *host, void *context);
void http2_close(struct http2 *connection);

/* Both return false when the connection is over. */
bool http2_receive(struct http2 *connection, const uint8_t *bytes, size_t count);
bool http2_send(struct http2 *connection);

bool http2_has_output(struct http2 *connection);

/* Whether some request has arrived whole, and has yet to be answered in full. */
bool http2_is_busy(struct http2 *connection);
