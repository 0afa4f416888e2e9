/*
 * The back end for block devices. Transfers go through the ring. Zone commands and discards can
 * only block, so a task takes a drive's to another thread, one at a time.
 */
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

#include "device/drive_probe.h"
#include "device/host.h"
#include "device/zoned.h"
#include "runtime/loop.h"
#include "runtime/timer.h"
#include "runtime/wait.h"
#include "util/log.h"

struct drive {
	struct host_device host;
	struct drive_probe probe;
	struct list errands;
	struct countdown runner; /* it has one while there are errands */
	struct timer retry;
	char path[];
};

/* A command to carry out, or a failed transfer to look into. Lives in `device_io.backend`. */
struct __attribute__((may_alias)) errand {
	struct list link;
	int failure;
};

struct opening {
	struct drive *drive;
	enum device_access access;
	struct error *error;
};

static struct drive *drive_of(struct device *device)
{
	return CONTAINER_OF(device, struct drive, host.device);
}

static int discard_zone(int fd, const struct device_io *io)
{
	const uint64_t zone_bytes = io->device->geometry.zone_size_blocks * BLOCK_BYTES;
	const uint64_t range[2] = { io->zone * zone_bytes, zone_bytes };

	return ioctl(fd, BLKDISCARD, range) ? -errno : 0;
}

static int do_errand(void *argument)
{
	struct device_io *const io = argument;
	const struct drive_probe *const probe = &drive_of(io->device)->probe;
	const int failure = ((const struct errand *)io->backend)->failure;
	const bool discarding = !failure && probe->geometry.software_zones;
	int result = failure;

	if (!failure)
		result = discarding ? discard_zone(probe->fd, io) : zoned_command(probe->fd, io);
	if (result && drive_probe_gone(probe))
		return -ENODEV;
	/* SCSI's way to refuse what NVMe refuses with EIO. */
	if (result == -EREMOTEIO)
		result = -EIO;
	/* A discard is advice: the zone can be written again whatever became of it. */
	return discarding ? 0 : result;
}

static int run_errand(struct device_io *io)
{
	const bool is_command = !((const struct errand *)io->backend)->failure;
	int result;

	while ((result = loop_offload(do_errand, io)) == -ENOMEM && is_command)
		wait_for_memory();
	return result;
}

static void run_errands(void *argument)
{
	struct drive *const drive = argument;

	for (struct list *link; (link = list_pop(&drive->errands));) {
		struct device_io *const io = CONTAINER_OF(link, struct device_io, backend);
		const int result = drive->host.gone ? -ENODEV : run_errand(io);

		if (result == -ENODEV && !drive->host.gone) {
			log_error("%s has gone from this machine", drive->path);
			drive->host.gone = true;
		}
		device_complete(io, result);
	}
	countdown_done(&drive->runner);
}

/* The runner is made anew, since a drive is opened on one strand and used on another. */
static void start_runner(struct timer *retry)
{
	struct drive *const drive = CONTAINER_OF(retry, struct drive, retry);

	if (task_spawn(run_errands, drive))
		timer_start(retry, MILLISECOND_NS);
}

static void add_errand(struct drive *drive, struct device_io *io, int failure)
{
	struct errand *const errand = (struct errand *)io->backend;

	errand->failure = failure;
	list_append(&drive->errands, &errand->link);
	if (drive->runner.pending)
		return;
	countdown_add(&drive->runner);
	start_runner(&drive->retry);
}

/* The kernel fails I/O on a vanished drive in several ways, none of them peculiar to that. */
static void end_transfer(struct device_io *io, int result)
{
	if (result)
		add_errand(drive_of(io->device), io, result);
	else
		device_complete(io, 0);
}

static void end_append(struct device_io *io, int result)
{
	if (result == -EOPNOTSUPP && io->device->geometry.appends) {
		log_warning("%s refuses Zone Append, so it gets ordinary writes", io->device->path);
		io->device->geometry.appends = false;
	}
	end_transfer(io, result);
}

static bool needs_drive(const struct drive *drive, const struct device_io *io)
{
	return !drive->probe.geometry.software_zones ||
	       (io->operation == DEVICE_RESET && drive->probe.discards);
}

static void answer_for_software_zones(struct device_io *io)
{
	for (uint32_t i = 0; io->operation == DEVICE_REPORT && i < io->count; i++)
		io->reports[i] = (struct zone_report){ ZONE_CONVENTIONAL, 0 };
	device_complete(io, 0);
}

static void submit(struct device *device, struct device_io *io)
{
	struct drive *const drive = drive_of(device);
	const int refusal = host_check(&drive->host, io);

	if (refusal)
		device_complete(io, refusal);
	else if (io->append)
		passthrough_append(&drive->probe.passthrough, io);
	else if (host_uses_channel(io))
		channel_submit(&drive->host.channel, io, 0);
	else if (needs_drive(drive, io))
		add_errand(drive, io, 0);
	else
		answer_for_software_zones(io);
}

static int close_probe(void *argument)
{
	drive_probe_close(argument);
	return 0;
}

static void close_drive(struct device *device)
{
	struct drive *const drive = drive_of(device);

	watch_stop(device);
	countdown_wait(&drive->runner);
	loop_offload(close_probe, &drive->probe);
	free(drive);
}

static int open_probe(void *argument)
{
	const struct opening *const opening = argument;

	return drive_probe_open(&opening->drive->probe, opening->drive->path, opening->access,
				opening->error);
}

int drive_open(const char *path, enum device_access access, struct device **device,
	       struct error *error)
{
	static const struct device_backend backend = { submit, close_drive, watch_remeasure };
	const size_t path_bytes = strlen(path) + 1;
	struct drive *const drive = calloc(1, sizeof(*drive) + path_bytes);
	struct opening opening = { drive, access, error };
	int result;

	if (!drive)
		return host_explain_open(path, -ENOMEM, error);
	memcpy(drive->path, path, path_bytes);
	result = loop_offload(open_probe, &opening);
	if (result) {
		free(drive);
		return result;
	}
	drive->host = (struct host_device){
		.device = { .backend = &backend, .path = drive->path, .geometry = drive->probe.geometry },
		.channel = {
			.fd = drive->probe.fd,
			.ordered_blocks = drive->probe.unsplit_blocks,
			.ended = end_transfer,
		},
		.is_drive = true,
		.writable = access == DEVICE_READ_WRITE,
	};
	drive->host.device.geometry.appends &= loop_has_wide_entries();
	drive->probe.passthrough.ended = end_append;
	list_init(&drive->errands);
	drive->retry.expired = start_runner;
	*device = &drive->host.device;
	if (access != DEVICE_PEEK && drive->probe.geometry.software_zones)
		watch_start(*device);
	return 0;
}
