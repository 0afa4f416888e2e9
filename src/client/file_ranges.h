/* From an open file to its disk, by sysfs, and to its blocks, by FIEMAP. */
#pragma once

#include <limits.h>
#include <shale.h>

#include "util/error.h"

struct file_ranges {
	int fd;
	bool syncs; /* without which what was written lately has no place yet */
	/* Gets the ranges of one object, in the file's order. An error ends the walk. */
	int (*take)(struct file_ranges *file, const struct shale_range *ranges, size_t count);

	char disk[NAME_MAX + 8];
	uint64_t start_bytes; /* of the filesystem, on the disk */
};

/* Fills in the last two fields. */
int file_ranges_find_disk(struct file_ranges *file, struct error *error);

/* Returns -ENODATA if the file has no blocks. */
int file_ranges_walk(struct file_ranges *file, struct error *error);
