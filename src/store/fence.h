/*
 * The fence between a pool and its devices. Writes, flushes and changes to zones pass only while
 * the host's lease on the pool lasts, and otherwise wait here until it is extended. Reads always
 * pass. Once the fence is closed, all that would wait fails instead.
 */
#pragma once

#include "device/device.h"

/* Zeroed, it encloses nothing. */
struct fence {
	struct device_filter filter;
	uint64_t lease_end_ns; /* on the scale of platform_boot_ns() */
	struct list held;
	bool closed;
};

/* The lease starts out lapsed. */
void fence_raise(struct fence *fence);

/* These two do nothing unless the fence has been raised, and take NULL for the device. */
void fence_enclose(struct fence *fence, struct device *device);
void fence_exclude(const struct fence *fence, struct device *device);

bool fence_is_open(const struct fence *fence);
/* Never shortens the lease. What was held goes on. */
void fence_extend_lease(struct fence *fence, uint64_t end_ns);
/* For good. */
void fence_close(struct fence *fence);

static inline bool fence_is_closed(const struct fence *fence)
{
	return fence->closed;
}
