/* The back end of one vhost-user connection, with no socket in it: a transport brings messages. */
#pragma once

#include "export/published.h"
#include "export/vhost/message.h"

struct vhost_device;

/* `changed` must only arrange for vhost_device_advance(). Returns NULL for lack of resources. */
struct vhost_device *vhost_device_create(struct published *published,
					 void (*changed)(void *context), void *context);

/* Only while it is idle. */
void vhost_device_destroy(struct vhost_device *device);

/* An epoll descriptor, edge-triggered on the guest's kicks. The transport may add its own. */
int vhost_device_events_fd(const struct vhost_device *device);

void vhost_device_advance(struct vhost_device *device);

/* Asks the front end to read the configuration again. Returns 0 or a negative errno. */
int vhost_device_announce_config(const struct vhost_device *device);

/* A paused device takes no new requests, and so becomes idle. */
void vhost_device_pause(struct vhost_device *device, bool paused);
bool vhost_device_idle(const struct vhost_device *device);

/*
 * Only while it is idle, since a message may take away memory that a request uses. Takes over the
 * message's descriptors. The caller sends `reply` if it has flags, then closes its descriptor.
 * After an error the connection must end.
 */
int vhost_device_handle(struct vhost_device *device, struct vhost_message *message,
			struct vhost_message *reply);
