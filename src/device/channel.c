#include "device/channel.h"

#include <unistd.h>

#include "runtime/workers.h"

/* Below the 2 GiB at which the kernel cuts a transfer short, in the middle of a block. */
#define MAX_PIECE_BYTES GIB

/*
 * io_uring hands every transfer on tmpfs to a worker thread, which costs more than a small copy.
 * Up to this size the owner thread makes the copy itself.
 */
#define MAX_COPY_BYTES MIB

/* Reads are the exception, given O_NONBLOCK. Small ones take the ring, to share one system call. */
#define MAX_RING_READ_BYTES (64 * KIB)

/* After copying this much, one completion waits for the next round, so that no task hogs the loop.
 */
#define COPY_TURN_BYTES (2 * MIB)

/* Submitting direct I/O takes about this many times less work than copying its bytes would. */
#define DIRECT_TO_COPY_RATIO 4

#define SHORTAGE_PAUSE_NS (20 * MILLISECOND_NS)

/* Lives in `device_io.backend`. */
struct __attribute__((may_alias)) transfer {
	struct loop_op op;
	const struct channel *channel;
	uint64_t start_bytes;
	uint64_t moved_bytes;
	struct iovec fragment; /* of one vector, when a piece starts or ends inside it */
};

_Static_assert(sizeof(struct transfer) <= sizeof(((struct device_io *)NULL)->backend),
	       "a transfer fits in its I/O");

/* What one system call moves. */
struct piece {
	const struct iovec *vectors;
	uint32_t count;
	uint64_t offset_bytes;
};

static void queue_piece(struct transfer *transfer, bool may_block);

static struct device_io *io_of(struct transfer *transfer)
{
	return CONTAINER_OF(transfer, struct device_io, backend);
}

static bool is_ordered(struct transfer *transfer)
{
	return transfer->channel->ordered_blocks && io_of(transfer)->operation == DEVICE_WRITE;
}

static struct piece next_piece(struct transfer *transfer)
{
	const struct device_io *const io = io_of(transfer);
	const struct iovec *const end = io->vectors + io->vector_count;
	struct piece piece = { io->vectors, 0, transfer->start_bytes + transfer->moved_bytes };
	uint64_t skip_bytes = transfer->moved_bytes;
	uint64_t room_bytes = is_ordered(transfer) ? transfer->channel->ordered_blocks * BLOCK_BYTES
						   : MAX_PIECE_BYTES;

	while (skip_bytes >= piece.vectors->iov_len)
		skip_bytes -= piece.vectors++->iov_len;
	if (skip_bytes || piece.vectors->iov_len > room_bytes) {
		transfer->fragment.iov_base = (char *)piece.vectors->iov_base + skip_bytes;
		transfer->fragment.iov_len =
			min_u64(piece.vectors->iov_len - skip_bytes, room_bytes);
		return (struct piece){ &transfer->fragment, 1, piece.offset_bytes };
	}
	while (piece.vectors + piece.count < end &&
	       piece.vectors[piece.count].iov_len <= room_bytes)
		room_bytes -= piece.vectors[piece.count++].iov_len;
	return piece;
}

static void end_pause(struct loop_op *op, int32_t result, uint32_t flags)
{
	(void)result;
	(void)flags;
	queue_piece(CONTAINER_OF(op, struct transfer, op), true);
}

/* The kernel had no memory or no thread for the piece, which is no fault of the device's. */
static void repeat_after_pause(struct transfer *transfer)
{
	static struct __kernel_timespec pause = { .tv_nsec = SHORTAGE_PAUSE_NS };

	transfer->op.completed = end_pause;
	io_uring_prep_timeout(loop_prepare(&transfer->op), &pause, 0, 0);
}

static void end_piece(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct transfer *const transfer = CONTAINER_OF(op, struct transfer, op);
	struct device_io *const io = io_of(transfer);

	(void)flags;
	if (result == -EAGAIN || result == -EINTR) {
		queue_piece(transfer, true);
		return;
	}
	if (result == -ENOMEM || result == -ENOBUFS || result == -ECANCELED) {
		repeat_after_pause(transfer);
		return;
	}
	if (result <= 0) {
		/* Nothing moves past the end of a file or drive that has shrunk. */
		transfer->channel->ended(io, result ? result : -EIO);
		return;
	}
	transfer->moved_bytes += (uint32_t)result;
	if (transfer->moved_bytes < io->count * BLOCK_BYTES)
		queue_piece(transfer, false);
	else
		transfer->channel->ended(io, 0);
}

static void check_on_worker(struct loop_op *op, int32_t result)
{
	struct device_io *const io = io_of(CONTAINER_OF(op, struct transfer, op));

	io->checked = io->check && result > 0 && (uint64_t)result == io->count * BLOCK_BYTES &&
		      io->check(io);
}

static void queue_piece(struct transfer *transfer, bool may_block)
{
	const struct piece piece = next_piece(transfer);
	const bool reading = io_of(transfer)->operation == DEVICE_READ;
	struct io_uring_sqe *const entry = workers_prepare_with_sequel(
		&transfer->op, io_of(transfer)->count * BLOCK_BYTES / DIRECT_TO_COPY_RATIO,
		io_of(transfer)->check ? check_on_worker : NULL);

	transfer->op.completed = end_piece;
	if (piece.count == 1)
		io_uring_prep_rw(reading ? IORING_OP_READ : IORING_OP_WRITE, entry,
				 transfer->channel->fd, piece.vectors->iov_base,
				 (uint32_t)piece.vectors->iov_len, piece.offset_bytes);
	else
		io_uring_prep_rw(reading ? IORING_OP_READV : IORING_OP_WRITEV, entry,
				 transfer->channel->fd, piece.vectors, piece.count,
				 piece.offset_bytes);
	entry->rw_flags = io_of(transfer)->fua ? RWF_DSYNC : 0;
	/*
	 * io_uring first tries without blocking, and starts again if a queue is full. By then the
	 * kernel may have moved its copy of the write pointer, so an ordered write skips that try.
	 */
	if (may_block || is_ordered(transfer))
		io_uring_sqe_set_flags(entry, IOSQE_ASYNC);
}

static void end_command(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct transfer *const transfer = CONTAINER_OF(op, struct transfer, op);

	(void)flags;
	transfer->channel->ended(io_of(transfer), result);
}

static void end_in_turn(struct transfer *transfer, uint64_t cost_bytes)
{
	static _Thread_local uint64_t turn_bytes;

	turn_bytes += cost_bytes;
	if (turn_bytes < COPY_TURN_BYTES) {
		transfer->channel->ended(io_of(transfer), 0);
		return;
	}
	turn_bytes = 0;
	transfer->op.completed = end_command;
	io_uring_prep_nop(loop_prepare(&transfer->op));
}

static ssize_t copy(int fd, const struct device_io *io, off_t offset)
{
	const struct iovec *const first = io->vectors;

	if (io->operation == DEVICE_WRITE)
		return pwritev(fd, first, (int)io->vector_count, offset);
	if (io->vector_count == 1)
		return pread(fd, first->iov_base, first->iov_len, offset);
	return preadv(fd, first, (int)io->vector_count, offset);
}

static int32_t copy_on_worker(struct loop_op *op)
{
	struct transfer *const transfer = CONTAINER_OF(op, struct transfer, op);
	const ssize_t bytes =
		copy(transfer->channel->fd, io_of(transfer), (off_t)transfer->start_bytes);

	if (bytes < 0)
		return -errno;
	check_on_worker(op, (int32_t)bytes);
	return (int32_t)bytes;
}

static void start_flush(struct transfer *transfer)
{
	if (transfer->channel->in_memory) {
		end_in_turn(transfer, BLOCK_BYTES);
		return;
	}
	transfer->op.completed = end_command;
	io_uring_prep_fsync(loop_prepare(&transfer->op), transfer->channel->fd,
			    IORING_FSYNC_DATASYNC);
}

void channel_submit(const struct channel *channel, struct device_io *io, uint64_t base_bytes)
{
	struct transfer *const transfer = (struct transfer *)io->backend;
	const uint64_t zone_blocks = io->device->geometry.zone_size_blocks;
	const uint64_t bytes = io->count * BLOCK_BYTES;

	*transfer = (struct transfer){
		.op.completed = end_piece,
		.channel = channel,
		.start_bytes =
			base_bytes + (io->zone * zone_blocks + io->offset_blocks) * BLOCK_BYTES,
	};
	if (io->operation == DEVICE_FLUSH)
		start_flush(transfer);
	else if (io->operation == DEVICE_READ && bytes <= MAX_RING_READ_BYTES)
		queue_piece(transfer, false);
	else if (channel->in_memory && bytes <= MAX_PIECE_BYTES && io->haste != HASTE_AT_HAND &&
		 workers_call(&transfer->op, copy_on_worker, bytes))
		return;
	else if (channel->in_memory && bytes <= MAX_COPY_BYTES && io->haste != HASTE_BACKGROUND &&
		 copy(channel->fd, io, (off_t)transfer->start_bytes) == (ssize_t)bytes)
		end_in_turn(transfer, bytes);
	else /* A copy that fell short comes here too, and the ring finds out why. */
		queue_piece(transfer, channel->in_memory);
}
