/*
 * A vhost-user-blk socket for one virtual machine at a time. Nothing of it needs to outlive the
 * daemon: the front end connects again, and brings the in-flight log with it.
 */
#include "export/route.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "export/host.h"
#include "export/listener.h"
#include "export/vhost/device.h"
#include "export/vhost/wire.h"
#include "runtime/loop.h"
#include "runtime/timer.h"
#include "util/log.h"

#define EVENTS_AT_ONCE 32

struct port {
	struct listener listener;
	struct published *published;
	struct condition changed; /* the device became idle, or the connection ended */
	struct loop_deferred service;

	/* The connection. */
	struct vhost_device *device; /* NULL if there is none */
	int fd;
	struct vhost_message message;
	size_t received_bytes;
};

static void schedule(void *context)
{
	loop_defer(&((struct port *)context)->service);
}

static void service(struct loop_deferred *deferred)
{
	struct port *const port = CONTAINER_OF(deferred, struct port, service);

	vhost_device_advance(port->device);
	if (vhost_device_idle(port->device))
		condition_broadcast(&port->changed);
}

static void quiesce(struct port *port)
{
	vhost_device_pause(port->device, true);
	volume_hurry(port->published->volume, true);
	while (!vhost_device_idle(port->device))
		condition_wait(&port->changed);
	volume_hurry(port->published->volume, false);
}

static int take_message(struct port *port)
{
	struct vhost_message reply;
	int result =
		vhost_wire_receive(port->fd, &port->message, &port->received_bytes, MSG_DONTWAIT);

	if (result)
		return result == -EAGAIN ? 0 : result;
	quiesce(port);
	result = vhost_device_handle(port->device, &port->message, &reply);
	if (reply.header.flags && vhost_wire_send(port->fd, &reply) && !result)
		result = -ECONNRESET;
	vhost_wire_close_fds(&reply);
	if (result)
		return result;
	port->message = (struct vhost_message){ 0 };
	port->received_bytes = 0;
	vhost_device_pause(port->device, false);
	return 0;
}

static int take_events(struct port *port)
{
	const int events_fd = vhost_device_events_fd(port->device);
	struct epoll_event events[EVENTS_AT_ONCE];
	int count;

	loop_wait_fd(events_fd, POLLIN, TIMER_NEVER);
	count = epoll_wait(events_fd, events, EVENTS_AT_ONCE, 0);
	schedule(port);
	for (int i = 0; i < count; i++)
		if (events[i].data.fd == port->fd)
			return take_message(port);
	return 0;
}

static void serve(void *argument)
{
	struct port *const port = argument;
	struct epoll_event event = { .events = EPOLLIN, .data.fd = port->fd };
	int result = 0;

	if (epoll_ctl(vhost_device_events_fd(port->device), EPOLL_CTL_ADD, port->fd, &event))
		result = -errno;
	while (!result)
		result = take_events(port);
	if (result != -ECONNRESET)
		log_warning("dropped the vhost-user front end of %s at its message %u: %s",
			    port->published->name, port->message.header.request, strerror(-result));
	quiesce(port);
	vhost_wire_close_fds(&port->message);
	vhost_device_destroy(port->device);
	list_remove(&port->service.link);
	close(port->fd);
	port->device = NULL;
	condition_broadcast(&port->changed);
}

static bool has_hung_up(int fd)
{
	struct pollfd check = { .fd = fd, .events = POLLRDHUP };

	return poll(&check, 1, 0) > 0;
}

static void accept_front_end(struct listener *listener, int fd)
{
	struct port *const port = CONTAINER_OF(listener, struct port, listener);

	/* A machine that is restarted may connect before its last connection has wound down. */
	while (port->device && has_hung_up(port->fd))
		condition_wait(&port->changed);
	if (port->device) {
		log_warning("refused a second virtual machine on %s", port->published->name);
		close(fd);
		return;
	}
	port->device = vhost_device_create(port->published, schedule, port);
	if (!port->device) {
		close(fd);
		return;
	}
	port->fd = fd;
	port->message = (struct vhost_message){ 0 };
	port->received_bytes = 0;
	wait_spawn(serve, port);
}

/* The folder says who may connect, so that its owner and mode outlast the socket. */
static int make_folder(void *path)
{
	return host_make_parents(path, 0700);
}

static int attach(struct attachment *attachment, struct error *error)
{
	char path[PATH_MAX];
	struct port *port;
	int result = route_user_path(attachment, path);

	if (!result)
		result = loop_offload(make_folder, path);
	if (result)
		return error_set(error, result,
				 "cannot make the folder of %s: %s; check its parent", path,
				 strerror(-result));
	port = calloc(1, sizeof(*port));
	if (!port)
		return error_set(error, -ENOMEM, "out of memory; free some and try again");
	port->listener.accepted = accept_front_end;
	port->listener.guarded_by_folder = true;
	port->published = attachment->published;
	port->service.run = service;
	condition_init(&port->changed);
	strand_enter(port->published->strand);
	result = listener_start(&port->listener, path, error);
	strand_leave();
	if (result)
		free(port);
	else
		attachment->state = port;
	return result;
}

static void pause_serving(struct attachment *attachment)
{
	struct port *const port = attachment->state;

	strand_enter(port->published->strand);
	listener_stop(&port->listener);
	if (port->device)
		shutdown(port->fd, SHUT_RDWR);
	while (port->device)
		condition_wait(&port->changed);
	strand_leave();
	free(port);
	attachment->state = NULL;
}

static int check_unused(struct attachment *attachment, struct error *error)
{
	const struct port *const port = attachment->state;

	if (port && port->device)
		return error_set(
			error, -EBUSY,
			"a virtual machine is connected; stop it or unplug the disk first");
	return 0;
}

static int announce_size(struct attachment *attachment)
{
	const struct port *const port = attachment->state;

	return port->device ? vhost_device_announce_config(port->device) : 0;
}

static int detach(struct attachment *attachment, struct error *error)
{
	(void)error;
	if (attachment->state)
		pause_serving(attachment);
	return 0;
}

const struct route route_vhost_user = {
	.name = "vhost-user",
	.attach = attach,
	.resume = attach,
	.pause = pause_serving,
	.check_unused = check_unused,
	.announce_size = announce_size,
	.detach = detach,
};
