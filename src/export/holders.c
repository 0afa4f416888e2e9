#include "export/holders.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "device/sysfs.h"
#include "export/host.h"
#include "util/text.h"

#define MAP_NAME_BYTES 128

struct search {
	const char *device; /* its path */
	struct error *error;
};

/* Compares names: stat(2) on another process's file could hang on a dead filesystem. */
static bool leads_to_device(const char *link, const char *device)
{
	char target[64] = "";
	const size_t length = strlen(device);

	return readlink(link, target, sizeof(target) - 1) > 0 &&
	       strncmp(target, device, length) == 0 && (!target[length] || target[length] == 'p');
}

/* The kernel has no call that tells who has a block device open. Returns 0 for nobody. */
static long find_opener(const char *device)
{
	glob_t links;
	long process = 0;

	if (glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &links) == 0)
		for (size_t i = 0; i < links.gl_pathc && !process; i++)
			if (leads_to_device(links.gl_pathv[i], device))
				process = strtol(links.gl_pathv[i] + strlen("/proc/"), NULL, 10);
	globfree(&links);
	return process;
}

/* LVM names a map GROUP-VOLUME, and doubles the hyphens within either. */
static void name_volume_group(const char *map, char group[MAP_NAME_BYTES])
{
	for (; *map && (*map != '-' || *++map == '-'); map++)
		*group++ = *map;
	*group = '\0';
}

static void explain_map(const struct search *search, dev_t number, const char *map)
{
	char uuid[MAP_NAME_BYTES + 8], group[MAP_NAME_BYTES];

	sysfs_text(number, "dm/uuid", uuid, sizeof(uuid));
	name_volume_group(map, group);
	if (text_starts_with(uuid, "LVM-"))
		error_set(
			search->error, -EBUSY,
			"%s is held by /dev/mapper/%s, of the LVM volume group %s; run 'vgchange -an %s' first, and attach with --no-scan to keep LVM out",
			search->device, map, group, group);
	else if (text_starts_with(uuid, "CRYPT-"))
		error_set(
			search->error, -EBUSY,
			"%s is held by the dm-crypt device /dev/mapper/%s; run 'cryptsetup close %s' first",
			search->device, map, map);
	else
		error_set(search->error, -EBUSY,
			  "%s is held by /dev/mapper/%s; run 'dmsetup remove %s' first",
			  search->device, map, map);
}

static bool explain_holder(const char *name, dev_t number, void *context)
{
	const struct search *const search = context;
	char map[MAP_NAME_BYTES];

	if (sysfs_text(number, "dm/name", map, sizeof(map)))
		explain_map(search, number, map);
	else if (text_starts_with(name, "md"))
		error_set(
			search->error, -EBUSY,
			"%s is held by the md array /dev/%s; run 'mdadm --stop /dev/%s' first, and attach with --no-scan to keep md out",
			search->device, name, name);
	else
		error_set(search->error, -EBUSY, "%s is held by /dev/%s; stop that device first",
			  search->device, name);
	return true;
}

static bool explain_partition(const char *name, dev_t number, void *context)
{
	const struct search *const whole = context;
	char path[NAME_MAX + 8];
	struct search search = { path, whole->error };

	snprintf(path, sizeof(path), "/dev/%s", name);
	return text_starts_with(path, whole->device) &&
	       sysfs_any_relative(number, "holders", explain_holder, &search);
}

static int check_claims(dev_t number, struct error *error)
{
	struct drive_summary drive;
	struct search search = { drive.path, error };

	if (!sysfs_summarize(number, &drive) || !drive.claimed)
		return 0;
	if (sysfs_any_relative(number, "holders", explain_holder, &search) ||
	    sysfs_any_relative(number, ".", explain_partition, &search))
		return -EBUSY;
	return error_set(error, -EBUSY, "%s%s %s; %s first", drive.path,
			 text_starts_with(drive.use, "partition") ? ":" : " is", drive.use,
			 strstr(drive.use, "mounted on") ? "unmount it" : "run swapoff");
}

int holders_check_unused(const char *device, struct error *error)
{
	const long process = find_opener(device);
	char path[PATH_MAX], command[32] = "";
	struct stat status;
	int fd;

	if (process) {
		if (!host_path(path, "/proc/%ld/comm", process))
			host_read_text(path, command, sizeof(command));
		return error_set(error, -EBUSY, "process %ld (%s) has %s open; end it first",
				 process, command, device);
	}
	fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
	if (fd >= 0)
		close(fd);
	if (fd >= 0 || errno != EBUSY)
		return 0;
	if (!stat(device, &status) && check_claims(status.st_rdev, error))
		return -EBUSY;
	return error_set(error, -EBUSY,
			 "%s is mounted in a container, or held by the kernel; unmount it first",
			 device);
}
