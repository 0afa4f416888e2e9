/* Tells of drives as they come and go. */
#include <libudev.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "device/scan.h"
#include "device/sysfs.h"
#include "device/watch.h"
#include "runtime/loop.h"
#include "runtime/wait.h"

/* The kernel speaks even when udevd is not running; udevd speaks once its links are made. */
static const char *const source_names[] = { "kernel", "udev" };

struct source {
	struct drive_monitor *monitor;
	struct udev_monitor *socket;
	struct loop_op poll;
	bool polling;
};

struct drive_monitor {
	drive_event_fn *notify;
	void *context;
	struct udev *udev;
	struct source sources[ARRAY_COUNT(source_names)];
	struct condition changed;
	struct countdown running; /* the task, and the polls in flight */
	bool stopping;
};

static void end_poll(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct source *const source = CONTAINER_OF(op, struct source, poll);

	(void)result;
	(void)flags;
	source->polling = false;
	condition_broadcast(&source->monitor->changed);
	countdown_done(&source->monitor->running);
}

static void start_poll(struct source *source)
{
	source->polling = true;
	countdown_add(&source->monitor->running);
	io_uring_prep_poll_add(loop_prepare(&source->poll), udev_monitor_get_fd(source->socket),
			       POLLIN);
}

/* In doubt it is one: an event is only a reason to look. */
static int is_candidate(void *number)
{
	sysfs_take_shortage();
	return sysfs_is_candidate(*(const dev_t *)number) || sysfs_take_shortage();
}

static void pass_on(const struct drive_monitor *monitor, struct udev_device *device)
{
	const char *const action = udev_device_get_action(device);
	const char *const path = udev_device_get_devnode(device);
	dev_t number = udev_device_get_devnum(device);

	if (!action || !path)
		return;
	if (udev_device_get_property_value(device, "RESIZE"))
		watch_request();
	if (strcmp(action, "remove") == 0)
		monitor->notify(monitor->context, DRIVE_WENT, path);
	else if (loop_offload(is_candidate, &number))
		monitor->notify(monitor->context, DRIVE_CAME, path);
}

/* One at a time, so that neither source can starve the other. */
static void take_event(struct source *source)
{
	const struct drive_monitor *const monitor = source->monitor;
	struct udev_device *const device = udev_monitor_receive_device(source->socket);

	if (device)
		pass_on(monitor, device);
	else if (errno == ENOBUFS)
		monitor->notify(monitor->context, DRIVE_EVENTS_LOST, NULL);
	udev_device_unref(device);
	if (!monitor->stopping)
		start_poll(source);
}

static void watch(void *argument)
{
	struct drive_monitor *const monitor = argument;

	while (!monitor->stopping) {
		bool idle = true;

		for (size_t i = 0; i < ARRAY_COUNT(monitor->sources) && !monitor->stopping; i++)
			if (!monitor->sources[i].polling) {
				idle = false;
				take_event(&monitor->sources[i]);
			}
		if (idle)
			condition_wait(&monitor->changed);
	}
	countdown_done(&monitor->running);
}

static int open_source(struct drive_monitor *monitor, size_t index)
{
	struct source *const source = &monitor->sources[index];
	int result;

	source->monitor = monitor;
	source->poll.completed = end_poll;
	source->socket = udev_monitor_new_from_netlink(monitor->udev, source_names[index]);
	if (!source->socket)
		return -errno;
	result = udev_monitor_filter_add_match_subsystem_devtype(source->socket, "block", NULL);
	return result < 0 ? result : udev_monitor_enable_receiving(source->socket);
}

static int open_monitor(struct drive_monitor *monitor)
{
	condition_init(&monitor->changed);
	monitor->udev = udev_new();
	if (!monitor->udev)
		return -ENOMEM;
	for (size_t i = 0; i < ARRAY_COUNT(monitor->sources); i++) {
		const int result = open_source(monitor, i);

		if (result < 0)
			return result;
	}
	return 0;
}

int scan_start_monitor(drive_event_fn *notify, void *context, struct drive_monitor **monitor,
		       struct error *error)
{
	struct drive_monitor *const made = calloc(1, sizeof(*made));
	const int result = made ? open_monitor(made) : -ENOMEM;

	*monitor = NULL;
	if (result) {
		scan_stop_monitor(made);
		return error_set(
			error, result,
			"cannot watch for drives: %s; start pools with 'shale pool start' when their drives come late",
			strerror(-result));
	}
	made->notify = notify;
	made->context = context;
	countdown_add(&made->running);
	wait_spawn(watch, made);
	*monitor = made;
	return 0;
}

void scan_stop_monitor(struct drive_monitor *monitor)
{
	if (!monitor)
		return;
	monitor->stopping = true;
	for (size_t i = 0; i < ARRAY_COUNT(monitor->sources); i++)
		if (monitor->sources[i].polling)
			loop_cancel(&monitor->sources[i].poll);
	condition_broadcast(&monitor->changed);
	countdown_wait(&monitor->running);
	for (size_t i = 0; i < ARRAY_COUNT(monitor->sources); i++)
		udev_monitor_unref(monitor->sources[i].socket);
	udev_unref(monitor->udev);
	free(monitor);
}
