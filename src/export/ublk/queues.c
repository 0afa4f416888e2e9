#include "export/ublk/queues.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "export/buffer.h"
#include "export/host.h"
#include "export/ublk/control.h"
#include "runtime/wait.h"

#define MAX_QUEUES 16

struct tag {
	struct loop_op op;
	struct request request;
	struct ublk_queues *queues;
	const struct ublksrv_io_desc *descriptor;
	uint16_t queue, number;
	size_t buffer_bytes;
	struct list link;
};

struct ublk_queues {
	int fd;
	struct volume *volume;
	struct strand *strand;
	struct buffer_account account;
	struct loop_deferred service;
	struct list unbuffered; /* tags whose request waits for memory */
	struct list answered;	/* tags to commit */
	bool user_copy, abandoned;
	struct countdown live;	/* tags that the driver has not aborted */
	struct countdown begun; /* tags with a request that is past waiting for memory */
	struct list link;
	size_t map_bytes;
	void *maps[MAX_QUEUES];
	struct tag tags[];
};

static struct list abandoned_queues = { &abandoned_queues, &abandoned_queues };

static void send_command(struct tag *tag, uint32_t command, int32_t result)
{
	const struct ublksrv_io_cmd argument = {
		.q_id = tag->queue,
		.tag = tag->number,
		.result = result,
		.addr = tag->request.buffer && !tag->queues->user_copy
				? (uintptr_t)request_data(&tag->request)
				: 0,
	};

	ublk_control_queue(&tag->op, tag->queues->fd, command, &argument);
}

static void end_request(struct tag *tag)
{
	if (tag->request.buffer)
		buffer_give(&tag->queues->account, tag->request.buffer, tag->buffer_bytes);
	tag->request.buffer = NULL;
	countdown_done(&tag->queues->begun);
}

static void queue_answer(struct request *request)
{
	struct tag *const tag = CONTAINER_OF(request, struct tag, request);

	list_append(&tag->queues->answered, &tag->link);
	loop_defer(&tag->queues->service);
}

static void take_request(struct loop_op *op, int32_t result, uint32_t flags);

static void end_giving_data(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct tag *const tag = CONTAINER_OF(op, struct tag, op);

	(void)flags;
	op->completed = take_request;
	tag->request.result = result == (int32_t)tag->request.length_bytes ? 0 : -EIO;
	queue_answer(&tag->request);
}

/* Through the ring, so that a batch's copies share one system call. */
static void give_data(struct request *request)
{
	struct tag *const tag = CONTAINER_OF(request, struct tag, request);

	if (request->result) {
		queue_answer(request);
		return;
	}
	tag->op.completed = end_giving_data;
	io_uring_prep_write(loop_prepare(&tag->op), tag->queues->fd, request_data(request),
			    (uint32_t)request->length_bytes,
			    ublk_data_offset(tag->queue, tag->number));
}

static void decode(struct tag *tag)
{
	const struct ublksrv_io_desc *const descriptor = tag->descriptor;
	struct request *const request = &tag->request;

	*request = (struct request){
		.flags = descriptor->op_flags & UBLK_IO_F_FUA ? REQUEST_FUA : 0,
		.offset_bytes = descriptor->start_sector * REQUEST_SECTOR_BYTES,
		.length_bytes = (uint64_t)descriptor->nr_sectors * REQUEST_SECTOR_BYTES,
		.done = queue_answer,
	};
	tag->buffer_bytes = 0;
	switch (ublksrv_get_op(descriptor)) {
	case UBLK_IO_OP_READ:
	case UBLK_IO_OP_WRITE:
		request->kind = ublksrv_get_op(descriptor) == UBLK_IO_OP_READ ? REQUEST_READ
									      : REQUEST_WRITE;
		tag->buffer_bytes =
			request_buffer_bytes(request->offset_bytes, request->length_bytes);
		break;
	case UBLK_IO_OP_FLUSH:
		*request = (struct request){ .kind = REQUEST_FLUSH, .done = queue_answer };
		break;
	case UBLK_IO_OP_WRITE_ZEROES:
	case UBLK_IO_OP_DISCARD:
		request->kind = REQUEST_ZERO;
		request->flags |= descriptor->op_flags & UBLK_IO_F_NOUNMAP ? REQUEST_NO_HOLE : 0;
		break;
	default:
		request->result = -EOPNOTSUPP;
	}
}

static void take_request(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct tag *const tag = CONTAINER_OF(op, struct tag, op);
	struct ublk_queues *const queues = tag->queues;

	(void)flags;
	if (result < 0) {
		countdown_done(&queues->live);
	} else if (!queues->abandoned) {
		decode(tag);
		list_append(&queues->unbuffered, &tag->link);
		loop_defer(&queues->service);
	}
}

static void take_data(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct tag *const tag = CONTAINER_OF(op, struct tag, op);

	(void)flags;
	op->completed = take_request;
	if (result == UBLK_IO_RES_OK) {
		volume_submit(tag->queues->volume, &tag->request);
		return;
	}
	end_request(tag);
	countdown_done(&tag->queues->live);
}

/* At once, so that the write is on its way before the loop next turns. */
static int copy_data(const struct tag *tag)
{
	const ssize_t bytes =
		pread(tag->queues->fd, request_data(&tag->request), tag->request.length_bytes,
		      (off_t)ublk_data_offset(tag->queue, tag->number));

	return bytes == (ssize_t)tag->request.length_bytes ? 0 : -EIO;
}

static bool begin_request(struct tag *tag)
{
	struct ublk_queues *const queues = tag->queues;

	if (tag->buffer_bytes) {
		tag->request.buffer = buffer_take(&queues->account, tag->buffer_bytes);
		if (!tag->request.buffer)
			return false;
	}
	list_remove(&tag->link);
	countdown_add(&queues->begun);
	if (queues->user_copy && tag->request.kind == REQUEST_WRITE)
		tag->request.result = copy_data(tag);
	else if (queues->user_copy && tag->buffer_bytes)
		tag->request.done = give_data;
	if (tag->request.result) {
		queue_answer(&tag->request);
	} else if (tag->request.kind == REQUEST_WRITE && !queues->user_copy) {
		tag->op.completed = take_data;
		send_command(tag, UBLK_IO_NEED_GET_DATA, 0);
	} else {
		volume_submit(queues->volume, &tag->request);
	}
	return true;
}

/* A commit has no completion of its own. A driver that copies does so as it is submitted. */
static void commit_answers(struct ublk_queues *queues)
{
	bool any_read = false;

	list_for_each(link, &queues->answered) {
		struct tag *const tag = CONTAINER_OF(link, struct tag, link);
		const int32_t bytes = tag->buffer_bytes ? (int32_t)tag->request.length_bytes : 0;

		any_read |= tag->request.kind == REQUEST_READ;
		send_command(tag, UBLK_IO_COMMIT_AND_FETCH_REQ,
			     tag->request.result ? tag->request.result : bytes);
	}
	if (any_read && !queues->user_copy)
		loop_submit();
	while (!list_empty(&queues->answered))
		end_request(CONTAINER_OF(list_pop(&queues->answered), struct tag, link));
}

static void service(struct loop_deferred *deferred)
{
	struct ublk_queues *const queues = CONTAINER_OF(deferred, struct ublk_queues, service);

	commit_answers(queues);
	while (!queues->abandoned && !list_empty(&queues->unbuffered))
		if (!begin_request(CONTAINER_OF(queues->unbuffered.next, struct tag, link)))
			break;
}

static void retry_buffer(struct buffer_account *account)
{
	loop_defer(&CONTAINER_OF(account, struct ublk_queues, account)->service);
}

static int map_descriptors(struct ublk_queues *queues, const struct ublksrv_ctrl_dev_info *info)
{
	const size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
	const size_t stride_bytes =
		round_up(UBLK_MAX_QUEUE_DEPTH * sizeof(struct ublksrv_io_desc), page_bytes);
	char path[PATH_MAX];

	host_path(path, "/dev/ublkc%u", info->dev_id);
	/* O_NONBLOCK lets io_uring copy as it submits, and not on a thread of its own. */
	queues->fd = open(path, O_RDWR | O_CLOEXEC | O_NONBLOCK);
	if (queues->fd < 0)
		return -errno;
	queues->map_bytes =
		round_up(info->queue_depth * sizeof(struct ublksrv_io_desc), page_bytes);
	for (size_t queue = 0; queue < info->nr_hw_queues; queue++) {
		void *const map =
			mmap(NULL, queues->map_bytes, PROT_READ, MAP_SHARED | MAP_POPULATE,
			     queues->fd, (off_t)(queue * stride_bytes));

		if (map == MAP_FAILED)
			return -errno;
		queues->maps[queue] = map;
	}
	return 0;
}

static void fetch_all(struct ublk_queues *queues, const struct ublksrv_ctrl_dev_info *info)
{
	struct tag *tag = queues->tags;

	for (uint16_t queue = 0; queue < info->nr_hw_queues; queue++) {
		const struct ublksrv_io_desc *const descriptors = queues->maps[queue];

		for (uint16_t number = 0; number < info->queue_depth; number++, tag++) {
			*tag = (struct tag){ .op.completed = take_request,
					     .queues = queues,
					     .descriptor = &descriptors[number],
					     .queue = queue,
					     .number = number };
			countdown_add(&queues->live);
			send_command(tag, UBLK_IO_FETCH_REQ, 0);
		}
	}
	loop_submit();
}

static void release(struct ublk_queues *queues)
{
	for (size_t queue = 0; queue < MAX_QUEUES && queues->maps[queue]; queue++)
		munmap(queues->maps[queue], queues->map_bytes);
	if (queues->fd >= 0)
		close(queues->fd);
	free(queues);
}

int ublk_queues_open(const struct ublksrv_ctrl_dev_info *info, struct published *published,
		     struct ublk_queues **opened)
{
	const size_t tag_count = (size_t)info->nr_hw_queues * info->queue_depth;
	struct ublk_queues *queues;
	int result;

	if (info->nr_hw_queues > MAX_QUEUES)
		return -EINVAL;
	queues = calloc(1, sizeof(*queues) + tag_count * sizeof(struct tag));
	if (!queues)
		return -ENOMEM;
	queues->volume = published->volume;
	queues->user_copy = info->flags & UBLK_FEATURE_USER_COPY;
	queues->strand = published->strand;
	queues->account.owner = &published->buffers;
	queues->account.share = BUFFER_SHARE_ATTACHED;
	queues->account.retry = retry_buffer;
	queues->service.run = service;
	list_init(&queues->unbuffered);
	list_init(&queues->answered);
	result = map_descriptors(queues, info);
	if (result) {
		release(queues);
		return result;
	}
	fetch_all(queues, info);
	*opened = queues;
	return 0;
}

void ublk_queues_close(struct ublk_queues *queues)
{
	strand_enter(queues->strand);
	countdown_wait(&queues->live);
	list_remove(&queues->service.link);
	strand_leave();
	release(queues);
}

void ublk_queues_abandon(struct ublk_queues *queues)
{
	strand_enter(queues->strand);
	queues->abandoned = true;
	buffer_stop_waiting(&queues->account);
	countdown_wait(&queues->begun);
	strand_leave();
	list_append(&abandoned_queues, &queues->link);
}
