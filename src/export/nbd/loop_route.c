/*
 * A block device where the kernel has neither ublk nor NBD: nbdfuse shows the volume as a file,
 * over a private connection, and a loop device sits on that file. nbdfuse cannot reconnect, so once
 * the daemon has gone all that is left to do is to clear both away.
 *
 * Nor can nbdfuse resize its file. So the connection shows the largest size that a volume may have,
 * and the loop device's limit follows the real one.
 */
#include <fcntl.h>
#include <linux/loop.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "export/holders.h"
#include "export/host.h"
#include "export/nbd/server.h"
#include "export/route.h"
#include "runtime/loop.h"

#define POLL_MICROSECONDS 10000
#define START_POLLS 6000
#define CLEAR_POLLS 200
#define FREE_DEVICE_TRIES 64

struct fuse {
	struct attachment *attachment;
	struct error *error;
	char folder[PATH_MAX], file[PATH_MAX], log[PATH_MAX];
	uint64_t size_bytes;
	uint32_t sector_bytes;
	bool read_only;
	int socket_fd;
	pid_t process; /* 0 if it is not this daemon's child */
};

static int fuse_init(struct fuse *fuse, struct attachment *attachment)
{
	char run_folder[PATH_MAX];

	*fuse = (struct fuse){ .attachment = attachment };
	/* The kernel names a loop device's file by its real path. */
	if (!realpath(attachment->settings->run_folder, run_folder))
		return -errno;
	if (host_path(fuse->folder, "%s/fuse/%s", run_folder, route_uuid(attachment).text) ||
	    host_path(fuse->file, "%s/volume", fuse->folder))
		return -ENAMETOOLONG;
	return host_path(fuse->log, "%s.log", fuse->folder);
}

static bool is_bound(const struct fuse *fuse)
{
	return host_attribute_is(route_device(fuse->attachment).text, "loop/backing_file",
				 fuse->file);
}

static int open_if_bound(const struct fuse *fuse)
{
	return is_bound(fuse) ? open(route_device(fuse->attachment).text, O_RDONLY | O_CLOEXEC)
			      : -1;
}

static void unmount(struct fuse *fuse)
{
	umount2(fuse->folder, MNT_DETACH | UMOUNT_NOFOLLOW);
	if (fuse->process > 0) {
		kill(fuse->process, SIGKILL);
		waitpid(fuse->process, NULL, 0);
	}
	fuse->process = 0;
	rmdir(fuse->folder);
	unlink(fuse->log);
}

static int await_mount(struct fuse *fuse)
{
	char message[256];

	for (int polls = 0; polls < START_POLLS && fuse->process; polls++) {
		if (access(fuse->file, F_OK) == 0)
			return 0;
		if (waitpid(fuse->process, NULL, WNOHANG))
			fuse->process = 0;
		usleep(POLL_MICROSECONDS);
	}
	host_read_text(fuse->log, message, sizeof(message));
	return error_set(fuse->error, -EIO,
			 "nbdfuse did not start (%s); check that FUSE works here", message);
}

static int mount_volume(struct fuse *fuse)
{
	const char *const arguments[] = { "nbdfuse", fuse->file, "--fd", "3", NULL };
	int result;

	umount2(fuse->folder, MNT_DETACH | UMOUNT_NOFOLLOW);
	result = host_make_parents(fuse->file, 0700);
	if (result)
		return error_set(fuse->error, result, "cannot make %s: %s; check its parent",
				 fuse->folder, strerror(-result));
	fuse->process = host_spawn(arguments, fuse->socket_fd, fuse->log);
	if (fuse->process < 0)
		return error_set(fuse->error, -ENOTSUP,
				 "cannot run nbdfuse: %s; install libnbd-bin and fuse3",
				 strerror(-fuse->process));
	return await_mount(fuse);
}

static int set_size(int device_fd, uint64_t size_bytes)
{
	struct loop_info64 info;

	if (ioctl(device_fd, LOOP_GET_STATUS64, &info))
		return -errno;
	info.lo_offset = 0;
	info.lo_sizelimit = size_bytes;
	if (ioctl(device_fd, LOOP_SET_STATUS64, &info))
		return -errno;
	return lseek(device_fd, 0, SEEK_END) == (off_t)size_bytes ? 0 : -ENOTSUP;
}

/* Returns -EBUSY if someone else took the free device first. */
static int bind_free_device(struct fuse *fuse, int control_fd, int file_fd)
{
	const struct loop_config config = {
		.fd = (uint32_t)file_fd,
		.block_size = fuse->sector_bytes,
		/* It starts empty, so that binding reads no partition table. */
		.info.lo_offset = (uint64_t)lseek(file_fd, 0, SEEK_END),
		.info.lo_flags = LO_FLAGS_DIRECT_IO | LO_FLAGS_PARTSCAN,
	};
	const int index = ioctl(control_fd, LOOP_CTL_GET_FREE);
	int fd, result;

	if (index < 0)
		return -errno;
	fuse->attachment->index = (uint32_t)index;
	fd = open(route_device(fuse->attachment).text, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	result = ioctl(fd, LOOP_CONFIGURE, &config) ? -errno : 0;
	if (!result) {
		result = set_size(fd, fuse->size_bytes);
		if (result)
			ioctl(fd, LOOP_CLR_FD);
	}
	close(fd);
	return result;
}

static int bind_device(struct fuse *fuse, int control_fd)
{
	const int file_fd = open(fuse->file, (fuse->read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC);
	int result = file_fd < 0 ? -errno : -EBUSY;

	for (int tries = 0; tries < FREE_DEVICE_TRIES && result == -EBUSY; tries++)
		result = bind_free_device(fuse, control_fd, file_fd);
	if (file_fd >= 0)
		close(file_fd);
	if (!result)
		return 0;
	return error_set(fuse->error, result,
			 "cannot set up a loop device: %s; see 'losetup --list'",
			 strerror(-result));
}

static int set_up(void *argument)
{
	struct fuse *const fuse = argument;
	const int control_fd = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	int result;

	if (control_fd < 0)
		return error_set(
			fuse->error, -ENOTSUP,
			"cannot use loop devices: %s; run shaled as root, or give your program the address from 'shale volume uri'",
			strerror(errno));
	result = mount_volume(fuse);
	if (!result)
		result = bind_device(fuse, control_fd);
	if (result)
		unmount(fuse);
	close(control_fd);
	return result;
}

/* A device that is still open unbinds itself at its last close. */
static int tear_down(void *argument)
{
	struct fuse *const fuse = argument;
	const int fd = open_if_bound(fuse);

	if (fd >= 0) {
		ioctl(fd, LOOP_CLR_FD);
		close(fd);
	}
	for (int polls = 0; polls < CLEAR_POLLS && is_bound(fuse); polls++)
		usleep(POLL_MICROSECONDS);
	unmount(fuse);
	return 0;
}

static int attach(struct attachment *attachment, struct error *error)
{
	const struct volume *const volume = attachment->published->volume;
	struct fuse *const fuse = malloc(sizeof(*fuse));
	int result = fuse ? fuse_init(fuse, attachment) : -ENOMEM;

	if (!result)
		result = nbd_server_connect(attachment->published, false);
	if (result < 0) {
		free(fuse);
		return error_set(error, result, "cannot prepare for nbdfuse: %s",
				 strerror(-result));
	}
	fuse->socket_fd = result;
	fuse->error = error;
	fuse->size_bytes = volume_size_bytes(volume);
	fuse->sector_bytes = volume_sector_bytes(volume);
	fuse->read_only = volume_read_only(volume);
	result = loop_offload(set_up, fuse);
	close(fuse->socket_fd);
	if (result) {
		nbd_server_disconnect(attachment->published, true);
		free(fuse);
		return result;
	}
	attachment->state = fuse;
	return 0;
}

static int check_bound(void *argument)
{
	struct fuse fuse;

	return !fuse_init(&fuse, argument) && is_bound(&fuse);
}

static bool exists(struct attachment *attachment)
{
	return loop_offload(check_bound, attachment);
}

static int resize_device(void *argument)
{
	const struct fuse *const fuse = argument;
	const int fd = open_if_bound(fuse);
	const int result = fd < 0 ? -ENODEV : set_size(fd, fuse->size_bytes);

	if (fd >= 0)
		close(fd);
	return result;
}

static int announce_size(struct attachment *attachment)
{
	struct fuse *const fuse = attachment->state;

	fuse->size_bytes = volume_size_bytes(attachment->published->volume);
	return loop_offload(resize_device, fuse);
}

static void disconnect(struct attachment *attachment)
{
	nbd_server_disconnect(attachment->published, true);
	free(attachment->state);
	attachment->state = NULL;
}

static int detach(struct attachment *attachment, struct error *error)
{
	struct fuse orphan;

	(void)error;
	if (attachment->state) {
		loop_offload(tear_down, attachment->state);
		disconnect(attachment);
	} else if (!fuse_init(&orphan, attachment)) {
		loop_offload(tear_down, &orphan);
	}
	return 0;
}

static int tear_down_if_unused(void *argument)
{
	const struct fuse *const fuse = argument;

	return holders_check_unused(route_device(fuse->attachment).text, NULL)
		       ? 0
		       : tear_down(argument);
}

/* The device dies with the connection, so leave it only if something still has it. */
static void pause_serving(struct attachment *attachment)
{
	loop_offload(tear_down_if_unused, attachment->state);
	disconnect(attachment);
}

const struct route route_loop = {
	.name = "loop",
	.device_prefix = "/dev/loop",
	.attach = attach,
	.exists = exists,
	.pause = pause_serving,
	.announce_size = announce_size,
	.detach = detach,
};
