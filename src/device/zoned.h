/* The kernel's zoned block devices, through libzbd and around its traps. Every call blocks. */
#pragma once

#include "device/device.h"

/* Returns a descriptor for zoned_close(), or a negative errno. */
int zoned_open(const char *path, int flags);
void zoned_close(int fd);

/*
 * Fills in the zones' count, size, capacity and limit. `geometry->size_blocks` must be set.
 * `own_limit` is what the drive itself says, or 0: under NVMe multipath Linux 6.1 shows none.
 */
int zoned_measure(int fd, uint32_t own_limit, struct device_geometry *geometry);

/* Carries out a reset, a finish or a report. */
int zoned_command(int fd, const struct device_io *io);
