/* Opens a block device and learns its shape. Every call blocks. */
#pragma once

#include "device/open.h"
#include "device/other_paths.h"
#include "device/passthrough.h"

struct drive_probe {
	int fd; /* O_DIRECT; also O_EXCL, unless only peeking */
	dev_t number;
	uint64_t sequence; /* tells this drive from a later one with its number */
	struct device_geometry geometry;
	struct other_paths other_paths;
	struct passthrough passthrough;
	uint32_t unsplit_blocks; /* the largest write that the kernel sends as one command */
	bool discards;		 /* conventional flash, which gains by hearing of a reset */
};

int drive_probe_open(struct drive_probe *probe, const char *path, enum device_access access,
		     struct error *error);
void drive_probe_close(struct drive_probe *probe);

/* Whether the drive was unplugged, or the kernel has given it up. */
bool drive_probe_gone(const struct drive_probe *probe);
