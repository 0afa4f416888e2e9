#include "device/passthrough.h"

#include <fcntl.h>
#include <linux/nvme_ioctl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "device/nvme.h"
#include "device/sysfs.h"
#include "runtime/loop.h"

#define OPCODE_ZONE_APPEND 0x7d

/* The type and code of an NVMe status, without its advice on retrying. */
#define STATUS_MASK 0x7ff
#define STATUS_INVALID_OPCODE 0x001
#define STATUS_INVALID_FIELD 0x002
#define STATUS_TOO_MANY_ACTIVE 0x1bd
#define STATUS_TOO_MANY_OPEN 0x1be

/* Lives in `device_io.backend`. */
struct __attribute__((may_alias)) command {
	struct loop_op op;
	const struct passthrough *passthrough;
};

/* The kernel never splits a command, and any block may be a segment of its own in memory. */
static bool takes_our_appends(dev_t number)
{
	return sysfs_number(number, "queue/zone_append_max_bytes") >=
		       DEVICE_MAX_APPEND_BLOCKS * BLOCK_BYTES &&
	       sysfs_number(number, "queue/max_segments") >= DEVICE_MAX_APPEND_BLOCKS;
}

/* A name in /dev proves nothing, and the wrong namespace would take the writes just as well. */
static bool is_same_namespace(const struct passthrough *passthrough, dev_t number)
{
	struct stat status;

	return !fstat(passthrough->fd, &status) && S_ISCHR(status.st_mode) &&
	       sysfs_share_parent(number, status.st_rdev) &&
	       (uint32_t)ioctl(passthrough->fd, NVME_IOCTL_ID) == passthrough->namespace;
}

const char *passthrough_open(struct passthrough *passthrough, int block_fd, dev_t number)
{
	char path[64];

	passthrough->fd = -1;
	passthrough->namespace = (uint32_t)sysfs_number(number, "nsid");
	if (!passthrough->namespace || !sysfs_nvme_generic_path(number, path, sizeof(path)))
		return "it is no NVMe namespace";
	if (!takes_our_appends(number))
		return "its appends are too small";
	if (!nvme_drive_has_bare_sectors(block_fd))
		return "its sectors carry metadata, or only root may ask";
	passthrough->fd = open(path, O_RDWR | O_CLOEXEC);
	if (passthrough->fd < 0)
		return "its /dev/ng device cannot be opened";
	if (is_same_namespace(passthrough, number))
		return NULL;
	passthrough_close(passthrough);
	passthrough->fd = -1;
	return "its /dev/ng device is another drive's";
}

void passthrough_close(const struct passthrough *passthrough)
{
	if (passthrough->fd >= 0)
		close(passthrough->fd);
}

static uint64_t block_sectors(const struct device_io *io)
{
	return BLOCK_BYTES / io->device->geometry.sector_bytes;
}

static uint64_t zone_start_sector(const struct device_io *io)
{
	return (uint64_t)io->zone * io->device->geometry.zone_size_blocks * block_sectors(io);
}

/* A negative result is the kernel's errno, and a positive one the drive's status. */
static int translate_failure(int32_t result)
{
	switch (result < 0 ? result : result & STATUS_MASK) {
	case -EOPNOTSUPP:
	case -ENOTTY:
	case -EINVAL:
	case -EACCES:
	case -EPERM:
	case STATUS_INVALID_OPCODE:
	case STATUS_INVALID_FIELD:
		return -EOPNOTSUPP;
	case -EOVERFLOW:
	case STATUS_TOO_MANY_ACTIVE:
		return -EOVERFLOW;
	case -ETOOMANYREFS:
	case STATUS_TOO_MANY_OPEN:
		return -ETOOMANYREFS;
	default:
		return -EIO;
	}
}

static int note_address(struct device_io *io, uint64_t sector)
{
	const uint64_t offset_sectors = sector - zone_start_sector(io);

	if (offset_sectors % block_sectors(io) ||
	    offset_sectors / block_sectors(io) >= io->device->geometry.zone_capacity_blocks)
		return -EIO;
	io->offset_blocks = (uint32_t)(offset_sectors / block_sectors(io));
	return 0;
}

static void end_append(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct command *const command = CONTAINER_OF(op, struct command, op);
	struct device_io *const io = CONTAINER_OF(command, struct device_io, backend);

	(void)flags;
	command->passthrough->ended(io, result ? translate_failure(result)
					       : note_address(io, loop_extra_result()));
}

void passthrough_append(const struct passthrough *passthrough, struct device_io *io)
{
	struct command *const command = (struct command *)io->backend;
	const struct nvme_uring_cmd append = {
		.opcode = OPCODE_ZONE_APPEND,
		.nsid = passthrough->namespace,
		.addr = (uintptr_t)io->vectors,
		.data_len = io->vector_count,
		.cdw10 = (uint32_t)zone_start_sector(io),
		.cdw11 = (uint32_t)(zone_start_sector(io) >> 32),
		.cdw12 = (uint32_t)(io->count * block_sectors(io) - 1),
	};

	*command = (struct command){ { end_append }, passthrough };

	struct io_uring_sqe *const entry = loop_prepare(&command->op);

	io_uring_prep_rw(IORING_OP_URING_CMD, entry, passthrough->fd, NULL, 0, 0);
	entry->cmd_op = NVME_URING_CMD_IO_VEC;
	memcpy((uint8_t *)entry + offsetof(struct io_uring_sqe, cmd), &append, sizeof(append));
}
