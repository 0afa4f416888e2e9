/* vhost-user messages and their descriptors on a socket, for either end. */
#pragma once

#include "export/vhost/message.h"

/*
 * Reads on from `*received_bytes`, which starts at 0 with a zeroed message. Returns 0 once it is
 * whole, -EAGAIN if the socket has no more for now, -ECONNRESET at its end, or -EMSGSIZE.
 */
int vhost_wire_receive(int fd, struct vhost_message *message, size_t *received_bytes, int flags);

/* Never blocks: a peer that leaves the socket full gets -EAGAIN. */
int vhost_wire_send(int fd, struct vhost_message *message);

void vhost_wire_close_fds(struct vhost_message *message);
