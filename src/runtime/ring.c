#include "runtime/ring.h"

#include <unistd.h>

#include "runtime/platform.h"
#include "runtime/strand.h"
#include "runtime/timer.h"

#define SUBMISSION_ENTRIES 512
#define SHORTAGE_PAUSE_MICROSECONDS 1000
#define WIDE (IORING_SETUP_SQE128 | IORING_SETUP_CQE32)

/*
 * A flush, or a write to a zoned drive, holds one of the kernel's workers throughout, and by
 * default there are four to a processor. This is enough for a flush and 15 zones on each of 64
 * drives.
 */
#define KERNEL_WORKERS 1024

struct ring {
	struct io_uring uring;
	uint64_t extra_result;
	void (*guard)(const struct loop_op *op);

	/* The entry that a caller may still be filling in, and whose it is. */
	struct io_uring_sqe *newest_entry;
	struct loop_op *newest_op;
};

static _Thread_local struct ring own;

/* The kernel starts them only as they are needed. A 0 leaves the other kind's limit alone. */
static void allow_kernel_workers(void)
{
	unsigned int limits[2] = { KERNEL_WORKERS, 0 };

	io_uring_register_iowq_max_workers(&own.uring, limits);
}

int ring_init(void)
{
	/* Best first. Running completions only when we ask for them spares the interruptions. */
	static const uint32_t choices[] = {
		WIDE | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_SINGLE_ISSUER |
			IORING_SETUP_DEFER_TASKRUN,
		WIDE | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN,
		0,
	};
	int result = -EINVAL;

	for (size_t i = 0; i < ARRAY_COUNT(choices) && result == -EINVAL; i++) {
		struct io_uring_params parameters = {
			.flags = choices[i] | IORING_SETUP_CQSIZE,
			.cq_entries = RING_COMPLETIONS,
		};

		result = io_uring_queue_init_params(SUBMISSION_ENTRIES, &own.uring, &parameters);
	}
	if (result)
		return result;
	allow_kernel_workers();
	/* Spares every system call a look-up. Where it fails, the descriptor serves. */
	io_uring_register_ring_fd(&own.uring);
	return 0;
}

void ring_exit(void)
{
	io_uring_queue_exit(&own.uring);
	own = (struct ring){ 0 };
}

void ring_share(void)
{
	strand_current->locals[STRAND_RING] = &own;
}

void ring_guard(void (*guard)(const struct loop_op *op))
{
	own.guard = guard;
}

bool loop_has_wide_entries(void)
{
	return own.uring.flags & IORING_SETUP_SQE128;
}

uint64_t loop_extra_result(void)
{
	return own.extra_result;
}

static void seal_newest_entry(struct ring *ring)
{
	if (ring->newest_entry)
		io_uring_sqe_set_data(ring->newest_entry, ring->newest_op);
	ring->newest_entry = NULL;
}

/* What the kernel had no memory to take stays in the ring, and is offered again. */
static void check_entered(int result)
{
	if (result >= 0 || result == -ETIME || result == -EINTR)
		return;
	ASSERT(result == -EAGAIN || result == -EBUSY || result == -ENOMEM || result == -EBADR);
	usleep(SHORTAGE_PAUSE_MICROSECONDS);
}

static void submit_own(void *unused)
{
	(void)unused;
	seal_newest_entry(&own);
	while (io_uring_sq_ready(&own.uring))
		check_entered(io_uring_submit(&own.uring));
}

/* The kernel takes entries only from the thread that made the ring. */
void loop_submit(void)
{
	strand_run_on_thread(submit_own, NULL);
}

struct io_uring_sqe *loop_prepare(struct loop_op *op)
{
	struct ring *const ring = strand_current->locals[STRAND_RING] ?: &own;

	seal_newest_entry(ring);
	if (!io_uring_sq_space_left(&ring->uring))
		loop_submit();
	ring->newest_entry = io_uring_get_sqe(&ring->uring);
	ring->newest_op = op;
	return ring->newest_entry;
}

void loop_cancel(struct loop_op *op)
{
	io_uring_prep_cancel(loop_prepare(NULL), op, 0);
}

static int submit_and_wait(uint64_t deadline_ns)
{
	if (deadline_ns == TIMER_NEVER)
		return io_uring_submit_and_wait(&own.uring, 1);

	const uint64_t now_ns = deadline_ns ? platform_now_ns() : 0;

	if (deadline_ns <= now_ns)
		return io_uring_submit_and_get_events(&own.uring);

	struct io_uring_cqe *first;
	struct __kernel_timespec timeout = {
		.tv_sec = (int64_t)((deadline_ns - now_ns) / SECOND_NS),
		.tv_nsec = (int64_t)((deadline_ns - now_ns) % SECOND_NS),
	};

	return io_uring_submit_and_wait_timeout(&own.uring, &first, 1, &timeout, NULL);
}

static bool reap(void)
{
	const uint32_t ready = io_uring_cq_ready(&own.uring);

	for (uint32_t left = ready; left; left--) {
		struct io_uring_cqe *completion;

		if (io_uring_peek_cqe(&own.uring, &completion))
			break;

		struct loop_op *const op = io_uring_cqe_get_data(completion);
		const int32_t result = completion->res;
		const uint32_t flags = completion->flags;

		own.extra_result = loop_has_wide_entries() ? completion->big_cqe[0] : 0;
		io_uring_cqe_seen(&own.uring, completion);
		if (op && own.guard)
			own.guard(op);
		if (op)
			op->completed(op, result, flags);
	}
	return ready > 0;
}

bool ring_turn(uint64_t deadline_ns)
{
	seal_newest_entry(&own);
	check_entered(submit_and_wait(deadline_ns));
	return reap();
}
