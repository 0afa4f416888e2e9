/* The block device of an attached volume, by its path. */
#pragma once

#include <sys/types.h>

#include "util/error.h"

/* Before Linux 6.16, a ublk device keeps the size that it started with. */
bool blockdev_ublk_grows(void);

/* 0 if there is no such device. */
dev_t blockdev_number(const char *path);

int blockdev_size(const char *path, uint64_t *bytes, struct error *error);

/* Whether its first block can be read. This would wait for a device that is paused. */
bool blockdev_answers(const char *path);

/* Whether it is neither mounted, in any namespace, nor held by another device. */
bool blockdev_is_free(const char *path);

/* Writes out what the kernel has cached for it. */
int blockdev_flush(const char *path, struct error *error);

/*
 * A read-only mount does not stop writes to a device, so readers get a view: a read-only loop
 * device on top of it. The kernel keeps the view's name, by which it is found again.
 */
int blockdev_open_view(const char *path, const char *name, dev_t *view, struct error *error);

/* These do nothing if there is no such view. */
int blockdev_grow_view(const char *name, struct error *error);
int blockdev_close_view(const char *name, struct error *error);
