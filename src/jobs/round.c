#include "jobs/round.h"

#include <inttypes.h>

#include "runtime/platform.h"
#include "segment/health.h"
#include "util/log.h"

#define RETRY_NS (30 * SECOND_NS)

bool round_may_move(struct jobs *jobs, const struct segment *segment)
{
	return !segment->open && !segment_is_dead(segment) &&
	       segment->unapplied_from == POSITION_NONE &&
	       segment->state.suspect_from == POSITION_NONE &&
	       (!segment->retry_at_ns || segment->retry_at_ns <= platform_now_ns()) &&
	       !health_awaits_members(jobs->store, &segment->shape);
}

int round_move(struct jobs *jobs, struct move *move)
{
	const bool journal = move->sources[0]->shape.placement.class == SEGMENT_JOURNAL;

	for (uint32_t i = 0; i < move->source_count; i++)
		segment_pin(move->sources[i]);
	move->cancelled = &jobs->stopping;

	const int result = mover_run(jobs->set, move);

	log_debug("moved %" PRIu64 " blocks from %u segments, %u first, for purpose %d: %d",
		  move->moved_blocks, move->source_count, move->sources[0]->shape.id, move->purpose,
		  result);
	if (journal)
		jobs->destaged_blocks += move->moved_blocks;
	else if (move->only_misplaced)
		jobs->converted_blocks += move->moved_blocks;
	else
		*(move->repairing ? &jobs->rebuilt_blocks : &jobs->cleaned_blocks) +=
			move->moved_blocks;
	for (uint32_t i = 0; i < move->source_count; i++) {
		struct segment *const source = move->sources[i];

		if ((!result || result == -EIO) && !move->from && !move->only_misplaced &&
		    (source->state.live_blocks || source->state.zeroed_blocks))
			source->retry_at_ns = platform_now_ns() + RETRY_NS;
		segment_unpin(jobs->store, source);
	}
	condition_broadcast(&jobs->store->progress);
	return result;
}

int round_move_or_make_room(struct jobs *jobs, struct move *move)
{
	const int result = round_move(jobs, move);

	if (result == -ENOSPC)
		return clean_make_room(jobs, move->full_group);
	return result == -ESHUTDOWN ? result : ROUND_WORKED;
}
