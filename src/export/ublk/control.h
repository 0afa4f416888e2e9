/* Commands to the ublk driver, on the owner thread's ring. */
#pragma once

#include <linux/ublk_cmd.h>

#include "runtime/loop.h"

/* Linux 6.9 and later: removes a device without waiting for its last close. */
#define UBLK_CONTROL_DELETE_LATER 0x14

/* Linux 6.16 and later: sets a live device's size in sectors. Older ones clear the feature's flag.
 */
#define UBLK_CONTROL_UPDATE_SIZE 0x15
#define UBLK_FEATURE_UPDATE_SIZE (UINT64_C(1) << 10)

/*
 * Linux 6.5 and later: the server moves a request's data by reading and writing the device's
 * character file. Older ones clear the flag, and must be asked for each write's data.
 */
#define UBLK_FEATURE_USER_COPY (UINT64_C(1) << 7)

static inline uint64_t ublk_data_offset(uint16_t queue, uint16_t tag)
{
	return UBLKSRV_IO_BUF_OFFSET + ((uint64_t)queue << 41 | (uint64_t)tag << 25);
}

/* Waits. Opens the driver for the life of the process. Returns 0 or a negative errno. */
int ublk_control_open(void);

/* Waits. `command` is a plain UBLK_CMD_*; `data` may be NULL. Returns the driver's result. */
int ublk_control(uint32_t command, uint32_t index, void *data, size_t bytes);

/* The same, for a command that takes a number. */
int ublk_control_value(uint32_t command, uint32_t index, uint64_t value);

/* Queues a plain UBLK_IO_* command on a device's character file. */
void ublk_control_queue(struct loop_op *op, int fd, uint32_t command,
			const struct ublksrv_io_cmd *argument);
