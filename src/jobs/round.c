#include "jobs/round.h"

#include <inttypes.h>

#include "runtime/platform.h"
#include "segment/health.h"
#include "util/log.h"

#define RETRY_NS (30 * SECOND_NS)

/* Unreadable blocks are slow to give up on, and trying them again must not be all that the jobs do.
 */
#define MOST_DOUBLINGS 6

bool round_may_move(struct jobs *jobs, const struct segment *segment)
{
	return !segment->open && !segment_is_dead(segment) &&
	       segment->unapplied_from == POSITION_NONE &&
	       segment->state.suspect_from == POSITION_NONE &&
	       (!segment->retry_at_ns || segment->retry_at_ns <= platform_now_ns()) &&
	       !health_awaits_members(jobs->store, &segment->shape);
}

void round_put_off(struct segment *segment)
{
	segment->retry_at_ns =
		platform_now_ns() + (RETRY_NS << min_u32(segment->failed_moves++, MOST_DOUBLINGS));
}

bool round_would_take(const struct move *move, const struct segment *segment,
		      uint64_t (*cost)(const struct segment *segment))
{
	return move->source_count < MOVE_MOST_SOURCES ||
	       cost(segment) < cost(move->sources[MOVE_MOST_SOURCES - 1]);
}

void round_offer(struct move *move, struct segment *segment,
		 uint64_t (*cost)(const struct segment *segment))
{
	const uint64_t own = cost(segment);

	if (!round_would_take(move, segment, cost))
		return;
	move->source_count = min_u32(move->source_count + 1, MOVE_MOST_SOURCES);

	uint32_t at = move->source_count - 1;

	for (; at > 0 && own < cost(move->sources[at - 1]); at--)
		move->sources[at] = move->sources[at - 1];
	move->sources[at] = segment;
}

int round_move(struct jobs *jobs, struct move *move)
{
	const bool journal =
		move->source_count && move->sources[0]->shape.placement.class == SEGMENT_JOURNAL;
	const bool takes_all = !move->from && (move->reason == MOVE_TO_FREE_SPACE ||
					       move->reason == MOVE_TO_REPAIR);

	for (uint32_t i = 0; i < move->source_count; i++)
		segment_pin(move->sources[i]);
	move->cancelled = &jobs->stopping;

	const int result = mover_run(jobs->set, move);

	log_debug("moved %" PRIu64 " blocks from %u segments or %u ranges, for reason %d: %d",
		  move->moved_blocks, move->source_count, move->range_count, move->reason, result);
	*(journal ? &jobs->destaged_blocks : &jobs->moved_blocks[move->reason]) +=
		move->moved_blocks;
	jobs->read_back_blocks += move->read_back_blocks;
	for (uint32_t i = 0; i < move->source_count; i++) {
		struct segment *const source = move->sources[i];

		if ((!result || result == -EIO) && takes_all &&
		    (source->state.live_blocks || source->state.zeroed_blocks))
			round_put_off(source);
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
