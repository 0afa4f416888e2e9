#include "device/watch.h"

#include <poll.h>
#include <stdio.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device/host.h"
#include "device/image_header.h"
#include "runtime/loop.h"
#include "util/log.h"

#define PAUSE_NS SECOND_NS

struct look {
	const struct host_device *host;
	uint64_t needed_blocks, size_blocks;
	enum device_defect defect;
	bool armed; /* the next change to the file will be reported */
};

/* All this is the main strand's. */
static struct list watched = { &watched, &watched };
static struct condition changed = { { &changed.waiters, &changed.waiters } };
static bool running, requested, polling;
static int notices_fd = -1;
static void (*report_defect)(void);

void device_report_defects_to(void (*notify)(void))
{
	report_defect = notify;
}

static bool has_moved(const char *path, const struct stat *file)
{
	struct stat found;

	if (stat(path, &found))
		return errno == ENOENT || errno == ENOTDIR;
	return found.st_dev != file->st_dev || found.st_ino != file->st_ino;
}

/* Needs no new descriptor. Whatever fails here says nothing about the image. */
static int look_at_image(struct look *look)
{
	const struct host_device *const host = look->host;
	struct stat file;

	if (fstat(host->channel.fd, &file))
		return -errno;

	const uint64_t file_bytes = (uint64_t)file.st_size;

	look->size_blocks = (file_bytes - min_u64(file_bytes, host->base_bytes)) / BLOCK_BYTES;
	if (!look->size_blocks)
		look->defect = DEVICE_EMPTIED;
	else if (look->size_blocks < look->needed_blocks)
		look->defect = DEVICE_SHORTENED;
	else if (!file.st_nlink)
		look->defect = DEVICE_DELETED;
	else if (has_moved(host->device.path, &file))
		look->defect = DEVICE_MOVED;
	return 0;
}

static int look_at_drive(struct look *look)
{
	const off_t bytes = lseek(look->host->channel.fd, 0, SEEK_END);

	if (bytes < 0)
		return -errno;
	look->size_blocks = (uint64_t)bytes / BLOCK_BYTES;
	return 0;
}

/* For one notice only, or each of the pool's own writes would make one. */
static int arm_and_look(void *argument)
{
	struct look *const look = argument;
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", look->host->channel.fd);
	look->armed = inotify_add_watch(notices_fd, path,
					IN_ATTRIB | IN_MODIFY | IN_MOVE_SELF | IN_ONESHOT) >= 0;
	return look->host->is_drive ? look_at_drive(look) : look_at_image(look);
}

static void note_defect(struct host_device *host, enum device_defect defect)
{
	struct device *const device = &host->device;

	if (defect == device->defect || (defect < device->defect && device->defect != DEVICE_MOVED))
		return;
	device->defect = defect;
	host->gone |= defect == DEVICE_EMPTIED;
	if (defect)
		log_error("%s was %s while in use", device->path, device_defect_name(defect));
	if (report_defect)
		report_defect();
}

static void note_size(struct host_device *host, uint64_t size_blocks)
{
	struct device_geometry *const geometry = &host->device.geometry;

	if (!geometry->software_zones)
		return;
	geometry->size_blocks = max_u64(size_blocks, host->watch.needed_blocks);
	device_set_software_zones(&host->device, geometry->zone_size_blocks);
}

/* Returns whether the device can be left alone until a notice comes. */
static bool look_at(struct host_device *host)
{
	struct look look = { .host = host, .needed_blocks = host->watch.needed_blocks };

	countdown_add(&host->watch.looks);
	if (!loop_offload(arm_and_look, &look)) {
		if (!host->is_drive && !image_header_has_magic(host->watch.header->memory))
			look.defect = DEVICE_EMPTIED;
		note_defect(host, look.defect);
		note_size(host, look.size_blocks);
	}
	countdown_done(&host->watch.looks);
	return look.armed;
}

static void end_poll(struct loop_op *op, int32_t result, uint32_t flags)
{
	(void)op;
	(void)result;
	(void)flags;
	polling = false;
	condition_broadcast(&changed);
}

static void await_notice(void)
{
	struct loop_op poll = { .completed = end_poll };

	polling = true;
	io_uring_prep_poll_add(loop_prepare(&poll), notices_fd, POLLIN);
	while (polling && !requested && !list_empty(&watched))
		condition_wait(&changed);
	if (polling)
		loop_cancel(&poll);
	while (polling)
		condition_wait(&changed);
}

static void drop_notices(void)
{
	char notices[4096];

	requested = false;
	if (notices_fd < 0 && !list_empty(&watched))
		notices_fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
	while (read(notices_fd, notices, sizeof(notices)) > 0)
		continue;
}

/* The kernel takes some milliseconds over it. */
static int close_descriptor(void *fd)
{
	return close(*(const int *)fd);
}

static void close_notices(void)
{
	int fd = notices_fd;

	notices_fd = -1;
	loop_offload(close_descriptor, &fd);
}

/* A device stays in the list until its look has ended, and this task has gone on. */
static void run(void *unused)
{
	(void)unused;
	while (!list_empty(&watched)) {
		bool armed = true;

		condition_wait_for(&changed, PAUSE_NS);
		drop_notices();
		list_for_each(link, &watched)
			armed &= look_at(CONTAINER_OF(link, struct host_device, watch.link));
		if (armed)
			await_notice();
		if (list_empty(&watched))
			close_notices();
	}
	running = false;
	condition_broadcast(&changed);
}

void watch_request(void)
{
	requested = true;
	if (polling)
		condition_broadcast(&changed);
}

void watch_start(struct device *device)
{
	struct watch *const watch = &host_device_of(device)->watch;

	watch->needed_blocks = device->geometry.size_blocks;
	list_append(&watched, &watch->link);
	if (running) {
		watch_request();
		return;
	}
	running = true;
	wait_spawn(run, NULL);
}

static void stop(void *argument)
{
	struct watch *const watch = argument;

	countdown_wait(&watch->looks);
	list_remove(&watch->link);
	if (list_empty(&watched))
		condition_broadcast(&changed);
	while (running && list_empty(&watched))
		condition_wait(&changed);
}

void watch_stop(struct device *device)
{
	struct watch *const watch = &host_device_of(device)->watch;

	if (list_linked(&watch->link))
		loop_call_main(stop, watch);
}

static void remeasure(void *argument)
{
	struct host_device *const host = argument;

	look_at(host);
	host->watch.needed_blocks = host->device.geometry.size_blocks;
}

void watch_remeasure(struct device *device)
{
	loop_call_main(remeasure, host_device_of(device));
}
