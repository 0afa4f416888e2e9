/* platform_spread() on the real machine: a slice for each worker. */
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "runtime/workers.h"

/* Checksums and parity run at tens of gigabytes a second: less than this is done before a wake-up.
 */
#define LEAST_SLICE_BYTES (256 * KIB)

struct slice {
	struct loop_op op;
	platform_slice_fn *function;
	void *context;
	uint32_t first, end;
	struct countdown *countdown;
};

static int32_t run_slice(struct loop_op *op)
{
	const struct slice *const slice = CONTAINER_OF(op, struct slice, op);

	slice->function(slice->context, slice->first, slice->end);
	return 0;
}

static void end_slice(struct loop_op *op, int32_t result, uint32_t flags)
{
	(void)result;
	(void)flags;
	countdown_done(CONTAINER_OF(op, struct slice, op)->countdown);
}

/* Out of line, to keep the slices off the stack of every small request. */
static __attribute__((noinline)) void run_slices(platform_slice_fn *function, void *context,
						 uint64_t count, size_t item_bytes,
						 uint32_t slice_count)
{
	struct slice slices[WORKERS_MAX_THREADS];
	struct countdown countdown = { 0 };

	for (uint32_t i = 0; i < slice_count; i++) {
		struct slice *const slice = &slices[i];

		*slice = (struct slice){ .op.completed = end_slice,
					 .function = function,
					 .context = context,
					 .first = (uint32_t)(count * i / slice_count),
					 .end = (uint32_t)(count * (i + 1) / slice_count),
					 .countdown = &countdown };
		if (workers_call(&slice->op, run_slice, (slice->end - slice->first) * item_bytes))
			countdown_add(&countdown);
		else
			run_slice(&slice->op);
	}
	countdown_wait(&countdown);
}

/* A little work goes as one slice, in a batch with that of the round's other tasks. */
void platform_spread(platform_slice_fn *function, void *context, uint32_t count, size_t item_bytes)
{
	const uint64_t slice_count = min_u64(min_u32(workers_count(), count),
					     max_u64(count * item_bytes / LEAST_SLICE_BYTES, 1));

	if (slice_count)
		run_slices(function, context, count, item_bytes, (uint32_t)slice_count);
	else
		function(context, 0, count);
}
