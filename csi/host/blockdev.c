#include "csi/host/blockdev.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "util/text.h"

#define FREE_DEVICE_TRIES 64
#define SYSFS_LOOP "/sys/block/loop"

bool blockdev_ublk_grows(void)
{
	struct utsname system;

	return !uname(&system) && strverscmp(system.release, "6.16") >= 0;
}

dev_t blockdev_number(const char *path)
{
	struct stat status;

	return !stat(path, &status) && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

static int close_and_report(int fd, bool failed, const char *verb, const char *what,
			    struct error *error)
{
	const int result = failed ? error_set(error, -EIO, "cannot %s %s: %m", verb, what) : 0;

	if (fd >= 0)
		close(fd);
	return result;
}

int blockdev_size(const char *path, uint64_t *bytes, struct error *error)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	return close_and_report(fd, fd < 0 || ioctl(fd, BLKGETSIZE64, bytes), "measure", path,
				error);
}

bool blockdev_answers(const char *path)
{
	alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const int fd = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);

	return !close_and_report(fd, fd < 0 || read(fd, block, sizeof(block)) <= 0, "read", path,
				 NULL);
}

bool blockdev_is_free(const char *path)
{
	const int fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);

	return !close_and_report(fd, fd < 0, "claim", path, NULL);
}

int blockdev_flush(const char *path, struct error *error)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	return close_and_report(fd, fd < 0 || fsync(fd), "flush", path, error);
}

static int open_loop(long index)
{
	char path[32];

	snprintf(path, sizeof(path), "/dev/loop%ld", index);
	return open(path, O_RDONLY | O_CLOEXEC);
}

/* Only read-only ones are opened: to open a volume's own would get in the way of its detaching. */
static int open_if_view(const char *attribute, const char *name)
{
	FILE *const file = fopen(attribute, "re");
	const bool is_read_only = file && fgetc(file) == '1';
	const int fd =
		is_read_only ? open_loop(strtol(attribute + strlen(SYSFS_LOOP), NULL, 10)) : -1;
	struct loop_info64 info;

	if (file)
		fclose(file);
	if (fd < 0 ||
	    (!ioctl(fd, LOOP_GET_STATUS64, &info) && !strcmp((char *)info.lo_file_name, name)))
		return fd;
	close(fd);
	return -1;
}

static int find_view(const char *name)
{
	glob_t attributes;
	int fd = -1;

	if (glob(SYSFS_LOOP "*/ro", GLOB_NOSORT, NULL, &attributes))
		return -1;
	for (size_t i = 0; i < attributes.gl_pathc && fd < 0; i++)
		fd = open_if_view(attributes.gl_pathv[i], name);
	globfree(&attributes);
	return fd;
}

/* Fails with EBUSY if someone else took the free device first. */
static int bind_free_loop(const struct loop_config *config)
{
	const int control_fd = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	const int index = control_fd < 0 ? -1 : ioctl(control_fd, LOOP_CTL_GET_FREE);
	const int fd = index < 0 ? -1 : open_loop(index);
	const bool is_bound = fd >= 0 && !ioctl(fd, LOOP_CONFIGURE, config);
	const int cause = errno;

	if (control_fd >= 0)
		close(control_fd);
	if (fd >= 0 && !is_bound)
		close(fd);
	errno = cause;
	return is_bound ? fd : -1;
}

static int make_view(int device_fd, const char *name)
{
	struct loop_config config = { .fd = (uint32_t)device_fd,
				      .info.lo_flags = LO_FLAGS_READ_ONLY | LO_FLAGS_DIRECT_IO };
	int fd = -1;

	text_copy((char *)config.info.lo_file_name, sizeof(config.info.lo_file_name), name);
	if (ioctl(device_fd, BLKSSZGET, &config.block_size))
		return -1;
	for (int tries = 0; tries < FREE_DEVICE_TRIES; tries++)
		if ((fd = bind_free_loop(&config)) >= 0 || errno != EBUSY)
			break;
	return fd;
}

int blockdev_open_view(const char *path, const char *name, dev_t *view, struct error *error)
{
	const int device_fd = open(path, O_RDONLY | O_CLOEXEC);
	int fd = find_view(name);
	struct stat status = { 0 };

	if (fd < 0 && device_fd >= 0)
		fd = make_view(device_fd, name);

	const int result = close_and_report(fd, fd < 0 || fstat(fd, &status),
					    "put a read-only loop device on", path, error);

	if (device_fd >= 0)
		close(device_fd);
	*view = status.st_rdev;
	return result;
}

int blockdev_grow_view(const char *name, struct error *error)
{
	const int fd = find_view(name);

	return close_and_report(fd, fd >= 0 && ioctl(fd, LOOP_SET_CAPACITY, 0),
				"grow the loop device", name, error);
}

int blockdev_close_view(const char *name, struct error *error)
{
	const int fd = find_view(name);

	return close_and_report(fd, fd >= 0 && ioctl(fd, LOOP_CLR_FD, 0), "end the loop device",
				name, error);
}
