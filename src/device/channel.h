/*
 * Carries reads, writes and flushes to one descriptor, for images and drives alike. A transfer that
 * the kernel cuts short is continued, so it ends whole or with an error.
 */
#pragma once

#include "device/device.h"

struct channel {
	int fd;

	/* The file is memory: there is no device to wait for, and no cache to flush. */
	bool in_memory;

	/*
	 * If not 0, writes must reach the device in order: each goes in pieces of at most this many
	 * blocks, one after another.
	 */
	uint32_t ordered_blocks;

	/* Runs once for each I/O, perhaps at once. `io->backend` is free again by then. */
	void (*ended)(struct device_io *io, int result);
};

/* `base_bytes` is where zone 0 starts in the file. */
void channel_submit(const struct channel *channel, struct device_io *io, uint64_t base_bytes);
