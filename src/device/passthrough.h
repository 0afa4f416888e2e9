/*
 * Zone Append on an NVMe drive. The block layer does not offer it to programs, so the command goes
 * on the ring to the namespace's character device, /dev/ngXnY.
 */
#pragma once

#include "device/device.h"

struct passthrough {
	int fd; /* -1 if the drive cannot be appended to */
	uint32_t namespace;

	/* As a channel's. -EOPNOTSUPP means that the kernel or the drive refuses such commands. */
	void (*ended)(struct device_io *io, int result);
};

/* For the zoned drive that is open as `block_fd`. Returns NULL, or why it cannot be. Blocks. */
const char *passthrough_open(struct passthrough *passthrough, int block_fd, dev_t number);
void passthrough_close(const struct passthrough *passthrough);

void passthrough_append(const struct passthrough *passthrough, struct device_io *io);
