#include "client/file_ranges.h"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "format/limits.h"
#include "util/files.h"

#define BATCH_EXTENTS 256
#define SYSFS_SECTOR_BYTES 512

/* Such an extent has no blocks of its own, or not where it says. */
#define UNPLACED (FIEMAP_EXTENT_UNKNOWN | FIEMAP_EXTENT_ENCODED | FIEMAP_EXTENT_NOT_ALIGNED)

struct walk {
	struct file_ranges *file;
	struct error *error;
	size_t count;
	struct shale_range ranges[MAX_OBJECT_RANGES];
};

int file_ranges_find_disk(struct file_ranges *file, struct error *error)
{
	char path[64], folder[PATH_MAX], *start;
	struct stat status;
	size_t length;

	if (fstat(file->fd, &status))
		return error_set(error, -errno, "cannot examine the file: %m");
	if (!S_ISREG(status.st_mode))
		return error_set(error, -EINVAL, "only a regular file can be hinted");

	const int used = snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(status.st_dev),
				  minor(status.st_dev));

	if (!realpath(path, folder))
		return error_set(
			error, -ENODEV,
			"the file's filesystem does not lie on one block device, as ext4 and XFS do; give the volume and the ranges instead");

	/* Only a partition has a start, and its folder lies in that of its disk. */
	snprintf(path + used, sizeof(path) - used, "/start");

	const int result = files_read(path, 32, &start, &length);

	if (result && result != -ENOENT)
		return error_set(error, result, "cannot read %s: %s", path, strerror(-result));
	if (!result) {
		file->start_bytes = strtoull(start, NULL, 10) * SYSFS_SECTOR_BYTES;
		*strrchr(folder, '/') = '\0';
		free(start);
	}
	snprintf(file->disk, sizeof(file->disk), "/dev%s", strrchr(folder, '/'));
	return 0;
}

static int hand_over(struct walk *walk)
{
	const size_t count = walk->count;

	walk->count = 0;
	return walk->file->take(walk->file, walk->ranges, count);
}

/* A file in more pieces than one object may have becomes several objects. */
static int take_extent(struct walk *walk, const struct fiemap_extent *extent)
{
	const struct shale_range range = { walk->file->start_bytes + extent->fe_physical,
					   extent->fe_length };
	struct shale_range *const last = walk->count ? &walk->ranges[walk->count - 1] : NULL;

	if (extent->fe_flags & UNPLACED)
		return 0;
	if (last && last->offset_bytes + last->length_bytes == range.offset_bytes) {
		last->length_bytes += range.length_bytes;
		return 0;
	}

	const int result = walk->count == MAX_OBJECT_RANGES ? hand_over(walk) : 0;

	walk->ranges[walk->count++] = range;
	return result;
}

static int walk_extents(struct walk *walk, struct fiemap *map)
{
	int result = 0;

	for (uint64_t offset = 0; !result;) {
		*map = (struct fiemap){ .fm_start = offset,
					.fm_length = FIEMAP_MAX_OFFSET - offset,
					.fm_flags =
						walk->file->syncs && !offset ? FIEMAP_FLAG_SYNC : 0,
					.fm_extent_count = BATCH_EXTENTS };
		if (ioctl(walk->file->fd, FS_IOC_FIEMAP, map))
			return error_set(
				walk->error, -errno,
				"the filesystem does not say where the file lies (%m); give the volume and the ranges instead");
		for (uint32_t i = 0; i < map->fm_mapped_extents && !result; i++) {
			result = take_extent(walk, &map->fm_extents[i]);
			offset = map->fm_extents[i].fe_logical + map->fm_extents[i].fe_length;
		}
		if (map->fm_mapped_extents < BATCH_EXTENTS)
			break;
	}
	if (!result && !walk->count)
		return error_set(
			walk->error, -ENODATA,
			"the file has no blocks yet; give it its size with fallocate first");
	return result ?: hand_over(walk);
}

int file_ranges_walk(struct file_ranges *file, struct error *error)
{
	struct walk *const walk = calloc(1, sizeof(*walk));
	struct fiemap *const map =
		calloc(1, sizeof(*map) + BATCH_EXTENTS * sizeof(map->fm_extents[0]));
	int result;

	if (walk && map) {
		walk->file = file;
		walk->error = error;
		result = walk_extents(walk, map);
	} else {
		result = error_set(error, -ENOMEM, "out of memory");
	}
	free(map);
	free(walk);
	return result;
}
