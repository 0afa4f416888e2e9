#include "device/open.h"

#include <string.h>
#include <sys/stat.h>

#include "device/host.h"
#include "device/sysfs.h"
#include "runtime/loop.h"

struct lookup {
	const char *path;
	struct stat status;
};

static int look_up(void *argument)
{
	struct lookup *const lookup = argument;

	return stat(lookup->path, &lookup->status) ? -errno : 0;
}

int device_open(const char *path, enum device_access access, struct device **device,
		struct error *error)
{
	struct lookup lookup = { .path = path };
	const int result = loop_offload(look_up, &lookup);

	*device = NULL;
	if (result)
		return host_explain_open(path, result, error);
	if (S_ISREG(lookup.status.st_mode))
		return image_open(path, access, device, error);
	if (S_ISBLK(lookup.status.st_mode))
		return drive_open(path, access, device, error);
	return error_set(
		error, -ENOTBLK,
		"%s is neither a block device nor an image file; 'shale device list' shows the drives here",
		path);
}

/* What a path leads to: a file, or a block device and perhaps the drive and file beneath it. */
struct place {
	dev_t number, whole; /* both 0 for a file */
	dev_t filesystem;
	ino_t inode; /* 0 for a drive that rests on no file */
	uint64_t offset_bytes;
};

static bool locate(const char *path, struct place *place)
{
	struct stat status;

	*place = (struct place){ 0 };
	if (stat(path, &status))
		return false;
	if (S_ISBLK(status.st_mode)) {
		place->number = status.st_rdev;
		place->whole = sysfs_whole_drive(status.st_rdev);
		if (!sysfs_loop_file(place->whole, &status, &place->offset_bytes))
			return true;
	}
	place->filesystem = status.st_dev;
	place->inode = status.st_ino;
	return true;
}

static bool overlap_by_another_path(dev_t a, dev_t b)
{
	struct drive_identity one, other;

	identity_read(a, &one);
	identity_read(b, &other);
	return identity_same_disk(&one, &other) &&
	       (one.partition == other.partition || !one.partition || !other.partition);
}

bool device_paths_overlap(const char *a, const char *b)
{
	struct place one, other;

	if (!locate(a, &one) || !locate(b, &other))
		return strcmp(a, b) == 0;
	if (one.number && one.whole == other.whole)
		return one.number == other.number || one.number == one.whole ||
		       other.number == other.whole;
	if (one.number && other.number && overlap_by_another_path(one.number, other.number))
		return true;
	if (one.number && other.number && one.offset_bytes != other.offset_bytes)
		return false;
	return one.inode && one.inode == other.inode && one.filesystem == other.filesystem;
}
