/*
 * A ublk device. The driver keeps it when the daemon dies, holds its I/O, and sends the requests
 * that were in flight again to the daemon that recovers it.
 */
#include "export/route.h"

#include <linux/capability.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "export/host.h"
#include "export/ledger.h"
#include "export/ublk/control.h"
#include "export/ublk/queues.h"
#include "runtime/wait.h"

#define QUEUES 4
#define QUEUE_DEPTH 128
#define MAX_TRANSFER_BYTES MIB
#define MAX_ZERO_BYTES GIB

/*
 * If every tag of a queue is with the daemon when it dies, the driver finds out only when a request
 * times out. While the daemon lives a timeout does nothing.
 */
#define TIMEOUT_MILLISECONDS "2000"
#define RECOVERY_POLL_NS (20 * MILLISECOND_NS)
#define RECOVERY_POLLS 3000

struct opening {
	struct attachment *attachment;
	const struct ublksrv_ctrl_dev_info *info;
	int result;
};

/* The driver stores this for us; it tells our device from a later one with the same number. */
static uint64_t mark(const struct attachment *attachment)
{
	uint64_t start;

	memcpy(&start, attachment->uuid.bytes, sizeof(start));
	return start;
}

static bool get_info(const struct attachment *attachment, struct ublksrv_ctrl_dev_info *info)
{
	*info = (struct ublksrv_ctrl_dev_info){ 0 };
	return !ublk_control_open() &&
	       !ublk_control(UBLK_CMD_GET_DEV_INFO, attachment->index, info, sizeof(*info)) &&
	       info->ublksrv_flags == mark(attachment);
}

static bool exists(struct attachment *attachment)
{
	struct ublksrv_ctrl_dev_info info;

	return get_info(attachment, &info) && info.state != UBLK_S_DEV_DEAD;
}

static int detach(struct attachment *attachment, struct error *error)
{
	struct ublksrv_ctrl_dev_info info;
	const bool ours = get_info(attachment, &info);
	const int result = ours ? ublk_control(UBLK_CMD_STOP_DEV, attachment->index, NULL, 0) : 0;

	if (result)
		return error_set(error, result, "the kernel kept %s: %s; see dmesg",
				 route_device(attachment).text, strerror(-result));
	if (attachment->state)
		ublk_queues_close(attachment->state);
	attachment->state = NULL;
	if (ours && ublk_control(UBLK_CONTROL_DELETE_LATER, attachment->index, NULL, 0))
		ublk_control(UBLK_CMD_DEL_DEV, attachment->index, NULL, 0);
	return 0;
}

static int set_parameters(const struct attachment *attachment)
{
	const struct volume *const volume = attachment->published->volume;
	const uint8_t block_shift = (uint8_t)__builtin_ctz(BLOCK_BYTES);
	struct ublk_params parameters = {
		.len = sizeof(parameters),
		.types = UBLK_PARAM_TYPE_BASIC | UBLK_PARAM_TYPE_DISCARD,
		.basic = {
			.attrs = UBLK_ATTR_VOLATILE_CACHE | UBLK_ATTR_FUA |
				 (volume_read_only(volume) ? UBLK_ATTR_READ_ONLY : 0),
			.logical_bs_shift = (uint8_t)__builtin_ctz(volume_sector_bytes(volume)),
			.physical_bs_shift = block_shift,
			.io_min_shift = block_shift,
			.io_opt_shift = block_shift,
			.max_sectors = MAX_TRANSFER_BYTES / REQUEST_SECTOR_BYTES,
			.dev_sectors = volume_size_bytes(volume) / REQUEST_SECTOR_BYTES,
		},
		.discard = {
			.discard_granularity = BLOCK_BYTES,
			.max_discard_sectors = MAX_ZERO_BYTES / REQUEST_SECTOR_BYTES,
			.max_write_zeroes_sectors = MAX_ZERO_BYTES / REQUEST_SECTOR_BYTES,
			.max_discard_segments = 1,
		},
	};

	return ublk_control(UBLK_CMD_SET_PARAMS, attachment->index, &parameters,
			    sizeof(parameters));
}

/*
 * Starting a device reads its partition table, and a daemon that is killed just then can neither
 * answer the read nor exit. The driver leaves the table alone if the thread that fetches requests
 * is unprivileged, so this one is for that moment. Nothing in between waits.
 */
static int open_queues(struct attachment *attachment, const struct ublksrv_ctrl_dev_info *info)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3], lowered[ARRAY_COUNT(held)];
	struct ublk_queues *queues;
	int result;

	if (syscall(SYS_capget, &header, held))
		return -errno;
	memcpy(lowered, held, sizeof(held));
	lowered[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective &= ~CAP_TO_MASK(CAP_SYS_ADMIN);
	loop_submit();
	syscall(SYS_capset, &header, lowered);
	result = ublk_queues_open(info, attachment->published, &queues);
	syscall(SYS_capset, &header, held);
	if (!result)
		attachment->state = queues;
	return result;
}

static void open_on_thread(void *argument)
{
	struct opening *const opening = argument;

	opening->result = open_queues(opening->attachment, opening->info);
}

/* The driver ties the queues to the thread that first fetches from them, which is the pool's. */
static int serve(struct attachment *attachment, const struct ublksrv_ctrl_dev_info *info,
		 uint32_t start_command)
{
	struct opening opening = { attachment, info, 0 };

	strand_enter(attachment->published->strand);
	strand_run_on_thread(open_on_thread, &opening);
	strand_leave();
	return opening.result
		       ?: ublk_control_value(start_command, attachment->index, (uint64_t)getpid());
}

static int shorten_timeout(void *argument)
{
	host_set_attribute(route_device(argument).text, "queue/io_timeout", TIMEOUT_MILLISECONDS);
	return 0;
}

static int add_device(struct attachment *attachment, struct ublksrv_ctrl_dev_info *info,
		      struct error *error)
{
	const uint64_t recovery = UBLK_F_USER_RECOVERY | UBLK_F_USER_RECOVERY_REISSUE;
	int result = ublk_control_open();

	*info = (struct ublksrv_ctrl_dev_info){
		.nr_hw_queues = QUEUES, /* the driver lowers it to the number of CPUs */
		.queue_depth = QUEUE_DEPTH,
		.max_io_buf_bytes = MAX_TRANSFER_BYTES,
		.dev_id = UINT32_MAX,
		.flags = UBLK_FEATURE_USER_COPY | UBLK_F_NEED_GET_DATA | UBLK_FEATURE_UPDATE_SIZE |
			 recovery,
		.ublksrv_flags = mark(attachment),
	};
	if (!result)
		result = ublk_control(UBLK_CMD_ADD_DEV, info->dev_id, info, sizeof(*info));
	attachment->index = info->dev_id;
	if (result == -EACCES || result == -EPERM)
		return error_set(error, -ENOTSUP, "only root may use ublk; run shaled as root");
	if (result == -ENOENT)
		return error_set(
			error, -ENOTSUP,
			"this kernel has no ublk; load the ublk_drv module, or use --via auto");
	if (result)
		return error_set(error, -ENOTSUP, "ublk refused a new device: %s; use --via nbd",
				 strerror(-result));
	return 0;
}

static int attach(struct attachment *attachment, struct error *error)
{
	struct ublksrv_ctrl_dev_info info;
	int result = add_device(attachment, &info, error);

	if (result)
		return result;
	/* Before it starts: a started device that nobody knows of would hang whoever touched it. */
	result = ledger_write(attachment, error);
	if (!result) {
		result = set_parameters(attachment);
		if (!result)
			result = serve(attachment, &info, UBLK_CMD_START_DEV);
		if (result)
			error_set(error, result, "the ublk device did not start: %s; see dmesg",
				  strerror(-result));
	}
	if (!result)
		return loop_offload(shorten_timeout, attachment);
	detach(attachment, NULL);
	ledger_erase(attachment);
	return result;
}

static void pause_serving(struct attachment *attachment)
{
	ublk_queues_abandon(attachment->state);
	attachment->state = NULL;
}

static int start_recovery(const struct attachment *attachment)
{
	int result = -EBUSY;

	/* Busy until the driver has seen the last of the old process. */
	for (int polls = 0; polls < RECOVERY_POLLS && result == -EBUSY; polls++) {
		if (polls)
			wait_ns(RECOVERY_POLL_NS);
		result = ublk_control(UBLK_CMD_START_USER_RECOVERY, attachment->index, NULL, 0);
	}
	/* Invalid if the last daemon died just after this same step, which then needs no repeating.
	 */
	return result == -EINVAL ? 0 : result;
}

static int resume(struct attachment *attachment, struct error *error)
{
	struct ublksrv_ctrl_dev_info info;
	int result = get_info(attachment, &info) ? start_recovery(attachment) : -ENODEV;

	if (!result)
		result = serve(attachment, &info, UBLK_CMD_END_USER_RECOVERY);
	if (!result)
		return 0;
	if (attachment->state)
		pause_serving(attachment);
	return error_set(error, result, "the kernel would not recover %s: %s; restart shaled",
			 route_device(attachment).text, strerror(-result));
}

static int announce_size(struct attachment *attachment)
{
	const uint64_t size_bytes = volume_size_bytes(attachment->published->volume);
	struct ublksrv_ctrl_dev_info info;

	if (!get_info(attachment, &info) || !(info.flags & UBLK_FEATURE_UPDATE_SIZE))
		return -ENOTSUP;
	return ublk_control_value(UBLK_CONTROL_UPDATE_SIZE, attachment->index,
				  size_bytes / REQUEST_SECTOR_BYTES);
}

const struct route route_ublk = {
	.name = "ublk",
	.device_prefix = "/dev/ublkb",
	.attach = attach,
	.exists = exists,
	.resume = resume,
	.pause = pause_serving,
	.announce_size = announce_size,
	.detach = detach,
};
