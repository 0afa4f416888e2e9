#include "export/ublk/control.h"

#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "export/host.h"
#include "runtime/wait.h"

#define CONTROL_PATH "/dev/ublk-control"
#define GET_FEATURES 0x13
#define WIDE_ENTRY_BYTES 128

struct answer {
	struct loop_op op;
	struct countdown pending;
	int32_t result;
};

static int control_fd = -1;

/* Old kernels know only the plain opcodes, and new ones may know only those encoded as ioctls. */
static bool encoded;

static void queue(struct loop_op *op, int fd, uint32_t opcode, const void *argument, size_t bytes)
{
	struct io_uring_sqe *const entry = loop_prepare(op);

	memset(entry, 0, WIDE_ENTRY_BYTES);
	entry->opcode = IORING_OP_URING_CMD;
	entry->fd = fd;
	entry->cmd_op = opcode;
	memcpy((uint8_t *)entry + offsetof(struct io_uring_sqe, cmd), argument, bytes);
}

void ublk_control_queue(struct loop_op *op, int fd, uint32_t command,
			const struct ublksrv_io_cmd *argument)
{
	queue(op, fd, encoded ? _IOWR('u', command, *argument) : command, argument,
	      sizeof(*argument));
}

static void take_answer(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct answer *const answer = CONTAINER_OF(op, struct answer, op);

	(void)flags;
	answer->result = result;
	countdown_done(&answer->pending);
}

static uint32_t control_opcode(uint32_t command)
{
	if (!encoded)
		return command;
	if (command == UBLK_CMD_GET_DEV_INFO || command == GET_FEATURES ||
	    command == UBLK_CONTROL_DELETE_LATER)
		return _IOR('u', command, struct ublksrv_ctrl_cmd);
	return _IOWR('u', command, struct ublksrv_ctrl_cmd);
}

/* The driver runs these on a kernel worker, so this thread goes on serving the device meanwhile. */
static int exchange(uint32_t command, const struct ublksrv_ctrl_cmd *argument)
{
	struct answer answer = { .op.completed = take_answer };

	countdown_add(&answer.pending);
	queue(&answer.op, control_fd, control_opcode(command), argument, sizeof(*argument));
	countdown_wait(&answer.pending);
	return answer.result;
}

int ublk_control(uint32_t command, uint32_t index, void *data, size_t bytes)
{
	const struct ublksrv_ctrl_cmd argument = {
		.dev_id = index,
		.queue_id = UINT16_MAX,
		.len = (uint16_t)bytes,
		.addr = (uintptr_t)data,
	};

	return exchange(command, &argument);
}

int ublk_control_value(uint32_t command, uint32_t index, uint64_t value)
{
	const struct ublksrv_ctrl_cmd argument = {
		.dev_id = index,
		.queue_id = UINT16_MAX,
		.data[0] = value,
	};

	return exchange(command, &argument);
}

static int open_driver(void *argument)
{
	int fd;

	(void)argument;
	if (access(CONTROL_PATH, F_OK))
		host_load_module("ublk_drv");
	fd = open(CONTROL_PATH, O_RDWR | O_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

static int open_control(void)
{
	uint64_t features = 0;

	if (control_fd >= 0)
		return 0;
	if (!loop_has_wide_entries())
		return -ENOENT;
	control_fd = loop_offload(open_driver, NULL);
	if (control_fd < 0)
		return control_fd;
	encoded = true;
	encoded = ublk_control(GET_FEATURES, UINT32_MAX, &features, sizeof(features)) == 0;
	return 0;
}

int ublk_control_open(void)
{
	static struct turn opening = { .waiters = { &opening.waiters, &opening.waiters } };

	turn_take(&opening);

	const int result = open_control();

	turn_release(&opening);
	return result;
}
