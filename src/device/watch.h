/*
 * Looks at the files of the open devices, with no I/O. An image that is deleted or shortened goes
 * on taking writes, so nothing else would find out before the pool's next start. This sets a
 * device's `defect`, and keeps a conventional device's size up to date.
 *
 * It looks a second after any change to a file, and else sleeps. Without inotify it looks every
 * second.
 */
#pragma once

#include "device/device.h"
#include "runtime/mapping.h"

/* A part of `struct host_device`. Starts zeroed. */
struct watch {
	struct list link;
	struct countdown looks;
	const struct mapping *header; /* of an image */
	uint64_t needed_blocks;	      /* the size that a pool may have come to rely on */
};

/* Both wait. The second does nothing to a device that is not watched. */
void watch_start(struct device *device);
void watch_stop(struct device *device);

/* Has every device looked at soon. */
void watch_request(void);

/* Both back ends' `remeasure`. */
void watch_remeasure(struct device *device);
