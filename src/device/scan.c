#include "device/scan.h"

#include <fcntl.h>
#include <libudev.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "device/nvme.h"
#include "device/open.h"
#include "device/sysfs.h"
#include "runtime/loop.h"

struct listing {
	struct drive_summary *drives;
	uint32_t count;
};

struct health_query {
	const char *path;
	struct drive_health *health;
};

struct identity_query {
	const char *path;
	struct drive_identity *identity;
};

static int add_drive(struct listing *listing, struct udev *udev, const char *system_path)
{
	struct udev_device *const device = udev_device_new_from_syspath(udev, system_path);
	struct drive_summary drive, *larger;

	if (!device)
		return device_is_shortage(-errno) ? -errno : 0;
	errno = 0;

	const dev_t number = udev_device_get_devnum(device);
	const int failure = number ? 0 : -errno;

	udev_device_unref(device);
	if (device_is_shortage(failure))
		return failure;
	if (!number || !sysfs_is_candidate(number) || !sysfs_summarize(number, &drive))
		return 0;
	identity_read(number, &drive.identity);
	larger = reallocarray(listing->drives, listing->count + 1, sizeof(drive));
	if (!larger)
		return -ENOMEM;
	listing->drives = larger;
	listing->drives[listing->count++] = drive;
	return 0;
}

static int compare_paths(const void *a, const void *b)
{
	const struct drive_summary *const one = a, *const other = b;

	return strverscmp(one->path, other->path);
}

static int list_drives(void *argument)
{
	struct listing *const listing = argument;
	struct udev *const udev = udev_new();
	struct udev_enumerate *const search = udev ? udev_enumerate_new(udev) : NULL;
	int result = search ? udev_enumerate_add_match_subsystem(search, "block") : -ENOMEM;
	struct udev_list_entry *entry;

	sysfs_take_shortage();
	if (result >= 0)
		result = udev_enumerate_scan_devices(search);
	if (result >= 0)
		udev_list_entry_foreach(entry, udev_enumerate_get_list_entry(search))
			result =
				add_drive(listing, udev, udev_list_entry_get_name(entry)) ?: result;
	udev_enumerate_unref(search);
	udev_unref(udev);
	if (listing->count)
		qsort(listing->drives, listing->count, sizeof(*listing->drives), compare_paths);
	return result < 0 ? result : sysfs_take_shortage();
}

int scan_list(struct drive_summary **drives, uint32_t *count, struct error *error)
{
	struct listing listing = { 0 };
	const int result = loop_offload(list_drives, &listing);

	if (result) {
		free(listing.drives);
		listing = (struct listing){ 0 };
		error_set(error, result, "cannot list the drives: %s; %s", strerror(-result),
			  device_is_shortage(result) ? "try again" : "check that /sys is mounted");
	}
	*drives = listing.drives;
	*count = listing.count;
	return result;
}

static int read_health(void *argument)
{
	const struct health_query *const query = argument;
	const int fd = open(query->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	*query->health = (struct drive_health){ 0 };
	if (fd < 0)
		return -errno;
	nvme_drive_health(fd, query->health);
	return close(fd);
}

void scan_read_health(const char *path, struct drive_health *health)
{
	struct health_query query = { path, health };

	loop_offload(read_health, &query);
}

/* 0 for anything but a block device. */
static dev_t number_of(const char *path)
{
	struct stat status;

	return !stat(path, &status) && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

static int read_identity(void *argument)
{
	const struct identity_query *const query = argument;
	const dev_t number = number_of(query->path);

	*query->identity = (struct drive_identity){ 0 };
	if (number)
		identity_read(number, query->identity);
	return 0;
}

void scan_read_identity(const char *path, struct drive_identity *identity)
{
	struct identity_query query = { path, identity };

	loop_offload(read_identity, &query);
}

static int is_for_multipath(void *path)
{
	const dev_t number = number_of(path);
	struct udev *const udev = number ? udev_new() : NULL;
	struct udev_device *const device =
		udev ? udev_device_new_from_devnum(udev, 'b', sysfs_whole_drive(number)) : NULL;
	const char *const mark =
		device ? udev_device_get_property_value(device, "DM_MULTIPATH_DEVICE_PATH") : NULL;
	const bool marked = mark && strcmp(mark, "1") == 0;

	udev_device_unref(device);
	udev_unref(udev);
	return marked;
}

bool scan_is_for_multipath(const char *path)
{
	return loop_offload(is_for_multipath, (void *)path) > 0;
}

static int try_claim(void *path)
{
	const int fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);

	return fd < 0 ? -errno : close(fd);
}

/* Only a drive that looks blank is claimed, for an instant, so no mount can fail because of us. */
static void find_use(struct drive_summary *drive, struct device *device)
{
	char contents[96];
	const int found = device_find_contents(device, contents, sizeof(contents));

	if (found == 1)
		snprintf(drive->use, sizeof(drive->use), "holds %s", contents);
	else if (found)
		snprintf(drive->use, sizeof(drive->use), "cannot be read: %s", strerror(-found));
	else if (loop_offload(try_claim, drive->path))
		snprintf(drive->use, sizeof(drive->use), "held by a running pool or program");
	else
		drive->free = true;
}

void scan_examine(struct drive_summary *drive)
{
	struct device *device;
	const int result = device_open(drive->path, DEVICE_PEEK, &device, NULL);

	scan_read_health(drive->path, &drive->health);
	if (!result)
		drive->geometry = device->geometry;
	if (!drive->claimed && !result)
		find_use(drive, device);
	else if (!drive->claimed && result == -ENOSPC)
		snprintf(drive->use, sizeof(drive->use), "too small");
	else if (!drive->claimed)
		snprintf(drive->use, sizeof(drive->use), "cannot be opened: %s", strerror(-result));
	device_close(device);
}
