/* What the two back ends on a real machine, images and drives, have in common. */
#pragma once

#include "device/channel.h"
#include "device/open.h"
#include "device/watch.h"

/* Both embed this. Every device that device_open() gives is one. */
struct host_device {
	struct device device;
	struct channel channel;
	struct watch watch;
	uint64_t base_bytes; /* where zone 0 starts in the file */
	bool is_drive;
	bool writable;
	bool gone;
};

static inline struct host_device *host_device_of(struct device *device)
{
	return CONTAINER_OF(device, struct host_device, device);
}

static inline bool host_uses_channel(const struct device_io *io)
{
	return io->operation == DEVICE_READ || io->operation == DEVICE_WRITE ||
	       io->operation == DEVICE_FLUSH;
}

/* Whether to refuse an I/O at once: 0, or a negative errno. */
static inline int host_check(const struct host_device *host, const struct device_io *io)
{
	const bool changes = io->operation == DEVICE_WRITE || io->operation == DEVICE_RESET ||
			     io->operation == DEVICE_FINISH || io->operation == DEVICE_RESET_ALL;

	if (host->gone)
		return -ENODEV;
	if (changes && !host->writable)
		return -EROFS;
	if (io->append && !host->device.geometry.appends)
		return -EOPNOTSUPP;
	if (io->operation == DEVICE_REPORT &&
	    io->count > host->device.geometry.zone_count - io->zone)
		return -EINVAL;
	return 0;
}

/* The sentence for a path that the kernel would not open. Returns `code`. */
int host_explain_open(const char *path, int code, struct error *error);

/* As device_open(), for a regular file and for a block device. Both wait. */
int image_open(const char *path, enum device_access access, struct device **device,
	       struct error *error);
int drive_open(const char *path, enum device_access access, struct device **device,
	       struct error *error);
