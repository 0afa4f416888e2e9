/* NBD sessions on sockets: the public one, and the private ones that attachments bring. */
#pragma once

#include "export/published.h"

/* On the public socket: in all, and yet to choose a volume. Further clients are closed at once. */
#define NBD_SERVER_MAX_CLIENTS (2 * PUBLISHED_MAX_CLIENTS)
#define NBD_SERVER_MAX_NEWCOMERS 256
#define NBD_SERVER_HANDSHAKE_NS (30 * SECOND_NS)

int nbd_server_start(const char *path, struct error *error);

/* Waits. Closes the public socket and its connections. */
void nbd_server_stop(void);

/*
 * Opens a private connection to an attached volume, and returns the client's end of it, or a
 * negative errno. With `negotiated` it starts after the handshake.
 */
int nbd_server_connect(struct published *published, bool negotiated);

/*
 * Both wait until the volume has no private connection, if `own`, or else no client, and so no
 * request of theirs is in flight. The first cuts them off; the second gives up after the timeout.
 */
void nbd_server_disconnect(const struct published *published, bool own);
void nbd_server_await_close(const struct published *published, bool own, uint64_t timeout_ns);
