/* shale_file_hint(): from an open file to its disk, by sysfs, and to its blocks, by FIEMAP. */
#include <limits.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "client/client.h"
#include "format/limits.h"
#include "util/files.h"

#define BATCH_EXTENTS 256
#define SYSFS_SECTOR_BYTES 512

/* Such an extent has no blocks of its own, or not where it says. */
#define UNPLACED (FIEMAP_EXTENT_UNKNOWN | FIEMAP_EXTENT_ENCODED | FIEMAP_EXTENT_NOT_ALIGNED)

struct file_hint {
	struct shale *shale;
	enum shale_lifetime lifetime;
	char disk[NAME_MAX + 8];
	uint64_t start_bytes; /* of the filesystem, on the disk */
	size_t count;
	struct shale_range ranges[MAX_OBJECT_RANGES];
};

static int find_disk(struct file_hint *hint, int fd)
{
	struct error *const error = &hint->shale->error;
	char path[64], folder[PATH_MAX], *start;
	struct stat status;
	size_t length;

	if (fstat(fd, &status))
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
		hint->start_bytes = strtoull(start, NULL, 10) * SYSFS_SECTOR_BYTES;
		*strrchr(folder, '/') = '\0';
		free(start);
	}
	snprintf(hint->disk, sizeof(hint->disk), "/dev%s", strrchr(folder, '/'));
	return 0;
}

static int send_ranges(struct file_hint *hint)
{
	const size_t count = hint->count;

	hint->count = 0;
	return client_hint(hint->shale, "device", hint->disk, hint->ranges, count, hint->lifetime);
}

/* A file in more pieces than one object may have becomes several objects. */
static int take_extent(struct file_hint *hint, const struct fiemap_extent *extent)
{
	const struct shale_range range = { hint->start_bytes + extent->fe_physical,
					   extent->fe_length };
	struct shale_range *const last = hint->count ? &hint->ranges[hint->count - 1] : NULL;

	if (extent->fe_flags & UNPLACED)
		return 0;
	if (last && last->offset_bytes + last->length_bytes == range.offset_bytes) {
		last->length_bytes += range.length_bytes;
		return 0;
	}

	const int result = hint->count == MAX_OBJECT_RANGES ? send_ranges(hint) : 0;

	hint->ranges[hint->count++] = range;
	return result;
}

static int walk_extents(struct file_hint *hint, int fd, struct fiemap *map)
{
	int result = 0;

	for (uint64_t offset = 0; !result;) {
		/* Without a sync, what was written lately has no place yet. */
		*map = (struct fiemap){ .fm_start = offset,
					.fm_length = FIEMAP_MAX_OFFSET - offset,
					.fm_flags = offset ? 0 : FIEMAP_FLAG_SYNC,
					.fm_extent_count = BATCH_EXTENTS };
		if (ioctl(fd, FS_IOC_FIEMAP, map))
			return error_set(
				&hint->shale->error, -errno,
				"the filesystem does not say where the file lies (%m); give the volume and the ranges instead");
		for (uint32_t i = 0; i < map->fm_mapped_extents && !result; i++) {
			result = take_extent(hint, &map->fm_extents[i]);
			offset = map->fm_extents[i].fe_logical + map->fm_extents[i].fe_length;
		}
		if (map->fm_mapped_extents < BATCH_EXTENTS)
			break;
	}
	if (!result && !hint->count)
		return error_set(
			&hint->shale->error, -ENODATA,
			"the file has no blocks yet; give it its size with fallocate first");
	return result ?: send_ranges(hint);
}

int shale_file_hint(struct shale *shale, int fd, enum shale_lifetime lifetime)
{
	struct file_hint *const hint = calloc(1, sizeof(*hint));
	struct fiemap *const map =
		calloc(1, sizeof(*map) + BATCH_EXTENTS * sizeof(map->fm_extents[0]));
	int result;

	if (hint && map) {
		hint->shale = shale;
		hint->lifetime = lifetime;
		result = find_disk(hint, fd) ?: walk_extents(hint, fd, map);
	} else {
		result = error_set(&shale->error, -ENOMEM, "out of memory");
	}
	free(map);
	free(hint);
	return result;
}
