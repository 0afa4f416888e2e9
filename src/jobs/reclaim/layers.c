#include "jobs/reclaim/layers.h"

#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "volume/merge.h"

#define RETRY_NS (30 * SECOND_NS)

/* A page of a map that could not be read is left alone for a while. */
struct patience {
	uint64_t retry_at_ns;
};

static bool is_resting(struct round *round)
{
	const struct patience *const patience = round->state;

	if (platform_now_ns() >= patience->retry_at_ns)
		return false;
	scheduler_wake_at(round, patience->retry_at_ns);
	return true;
}

static int end_round(struct round *round, int result)
{
	struct patience *const patience = round->state;

	layer_end_rearranging(round->set);
	if (result)
		patience->retry_at_ns = platform_now_ns() + RETRY_NS;
	return ROUND_WORKED;
}

static int erase(struct round *round)
{
	struct layer *const layer = layer_next_to_erase(round->set);

	if (!layer || is_resting(round))
		return ROUND_IDLE;
	layer_begin_rearranging(layer);
	return end_round(round, layer_erase(round->set, layer));
}

static int merge(struct round *round)
{
	struct layer *const layer = is_resting(round) ? NULL : merge_choose(round->set);

	if (!layer)
		return ROUND_IDLE;
	layer_begin_rearranging(layer);
	/* Volumes may have come and gone meanwhile. */
	return end_round(round,
			 merge_choose(round->set) == layer ? merge_step(round->set, layer) : 0);
}

const struct job layers_erase_job = { erase, sizeof(struct patience), .rearranges = true };
const struct job layers_merge_job = { merge, sizeof(struct patience), .rearranges = true };
