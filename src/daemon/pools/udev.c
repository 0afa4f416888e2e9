#include "daemon/pools/udev.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "daemon/core/daemon.h"
#include "export/host.h"
#include "pool/pool.h"
#include "runtime/loop.h"
#include "util/files.h"

struct description {
	const char *device;			  /* such as /dev/ublkb0 */
	char properties[EXPORT_NAME_BYTES + 128]; /* empty to take them away */
};

static int take_lock(void *unused)
{
	char path[PATH_MAX];
	int fd = -1;

	(void)unused;
	if (!host_path(path, "%s/udev/lock", daemon_paths()->run_folder) &&
	    !host_make_parents(path, 0755))
		fd = open(path, O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
	if (fd >= 0)
		flock(fd, LOCK_SH);
	return fd;
}

int udev_hold_events(void)
{
	return daemon_paths()->rooted ? -1 : loop_offload(take_lock, NULL);
}

void udev_release_events(int hold)
{
	if (hold >= 0)
		close(hold);
}

static int raise_change(const char *uevent)
{
	const int fd = open(uevent, O_WRONLY | O_CLOEXEC);

	if (fd < 0)
		return -errno;
	dprintf(fd, "change");
	return close(fd);
}

static void for_each_match(const char *pattern, int (*visit)(const char *path))
{
	glob_t found;

	if (glob(pattern, 0, NULL, &found))
		return;
	for (size_t i = 0; i < found.gl_pathc; i++)
		visit(found.gl_pathv[i]);
	globfree(&found);
}

/*
 * The kernel's sequence number is in the file's name, so that one left by a crash cannot describe
 * the next user of the same device.
 */
static int write_properties(void *argument)
{
	const struct description *const description = argument;
	const char *const name = basename(description->device);
	const size_t length = strlen(description->properties);
	char path[PATH_MAX], sequence[32] = "*";
	int result = 0;

	snprintf(path, sizeof(path), "/sys/block/%s/diskseq", name);
	if (length)
		host_read_text(path, sequence, sizeof(sequence));
	snprintf(path, sizeof(path), "%s/udev/%s-%s", daemon_paths()->run_folder, name, sequence);
	if (length)
		result = files_replace(path, description->properties, length);
	else
		for_each_match(path, unlink);
	host_set_attribute(description->device, "uevent", "change");
	snprintf(path, sizeof(path), "/sys/block/%s/%sp*/uevent", name, name);
	for_each_match(path, raise_change);
	return result;
}

static void tell(struct description *description)
{
	const int result = *description->device && !daemon_paths()->rooted
				   ? loop_offload(write_properties, description)
				   : 0;

	if (result)
		log_warning("cannot tell udev about %s: %s", description->device,
			    strerror(-result));
}

/* A snapshot can only repeat what its volume holds, so the host is never to act on it unasked. */
void udev_describe(const struct export_attachment *attachment)
{
	struct description description = { .device = attachment->device };
	const bool is_snapshot = strchr(attachment->name, '@');
	const uint32_t depth = pool_clone_depth(attachment->volume);
	char copy[32] = "";

	if (is_snapshot)
		snprintf(copy, sizeof(copy), "SHALE_COPY=snapshot\n");
	else if (depth)
		snprintf(copy, sizeof(copy), "SHALE_COPY=%u\n", depth);
	snprintf(description.properties, sizeof(description.properties),
		 "SHALE_VOLUME=%s\nSHALE_SCAN=%d\nSHALE_PARTITION_LINKS=%d\n%s", attachment->name,
		 !attachment->no_scan && !is_snapshot, attachment->links_partitions, copy);
	tell(&description);
}

void udev_forget(const struct export_attachment *attachment)
{
	tell(&(struct description){ .device = attachment->device });
}

static int announce_drive(void *path)
{
	struct stat status;
	char uevent[64];

	if (stat(path, &status) || !S_ISBLK(status.st_mode))
		return 0;
	snprintf(uevent, sizeof(uevent), "/sys/dev/block/%u:%u/uevent", major(status.st_rdev),
		 minor(status.st_rdev));
	return raise_change(uevent);
}

void udev_announce_drive(const char *path)
{
	if (!daemon_paths()->rooted)
		loop_offload(announce_drive, (void *)path);
}
