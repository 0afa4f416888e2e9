#include "jobs/move/sources.h"

#include <inttypes.h>

#include "jobs/move/mover.h"
#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "space/pressure.h"
#include "store/health.h"
#include "store/mark.h"
#include "util/log.h"

#define RETRY_NS (30 * SECOND_NS)

/*
 * Unreadable blocks are slow to give up on, and trying them again must not be all that the jobs do.
 */
#define MOST_DOUBLINGS 6

struct failures {
	uint64_t retry_at_ns;
	uint32_t count;
};

static bool is_put_off(const struct scheduler *scheduler, const struct segment *segment)
{
	const struct failures *const failures =
		side_table_find(&scheduler->put_off, sizeof(*failures), segment_id(segment),
				segment_serial(segment));

	return failures && failures->retry_at_ns > platform_now_ns();
}

bool sources_is_movable(const struct scheduler *scheduler, const struct segment *segment)
{
	return !segment_is_open(segment) && !segment_is_dead(segment) &&
	       segment_is_settled(segment) && !is_put_off(scheduler, segment) &&
	       !health_awaits_members(scheduler->store, segment_shape(segment));
}

bool sources_is_busy(const struct round *round, const struct segment *segment)
{
	round->shift->blocked |= segment_is_busy(segment);
	return segment_is_busy(segment);
}

bool sources_may_move(const struct round *round, const struct segment *segment)
{
	return sources_is_movable(round->scheduler, segment) && !sources_is_busy(round, segment);
}

void sources_put_off(struct scheduler *scheduler, const struct segment *segment)
{
	turn_take(&scheduler->put_off_turn);

	struct failures *const failures =
		side_table_get(&scheduler->put_off, sizeof(*failures), segment_id(segment),
			       segment_serial(segment));

	failures->retry_at_ns =
		platform_now_ns() + (RETRY_NS << min_u32(failures->count++, MOST_DOUBLINGS));
	turn_release(&scheduler->put_off_turn);
}

void sources_retry(struct scheduler *scheduler, const struct segment *segment)
{
	struct failures *const failures =
		side_table_find(&scheduler->put_off, sizeof(*failures), segment_id(segment),
				segment_serial(segment));

	if (failures)
		failures->retry_at_ns = 0;
}

static uint64_t cost_of(policy_cost_fn *cost, const struct segment *segment)
{
	return cost(&(struct candidate){ .segment = segment });
}

bool sources_would_take(const struct move *move, const struct segment *segment,
			policy_cost_fn *cost)
{
	return move->source_count < MOVE_MOST_SOURCES ||
	       cost_of(cost, segment) < cost_of(cost, move->sources[MOVE_MOST_SOURCES - 1]);
}

void sources_offer(struct move *move, struct segment *segment, policy_cost_fn *cost)
{
	const uint64_t own = cost_of(cost, segment);

	if (!sources_would_take(move, segment, cost))
		return;
	move->source_count = min_u32(move->source_count + 1, MOVE_MOST_SOURCES);

	uint32_t at = move->source_count - 1;

	for (; at > 0 && own < cost_of(cost, move->sources[at - 1]); at--)
		move->sources[at] = move->sources[at - 1];
	move->sources[at] = segment;
}

/* What the sources that are now empty have given back, less what their copies take there. */
static void count_freed(struct store *store, const struct move *move)
{
	const struct shape *const shape = segment_shape(move->sources[0]);
	const uint8_t group = shape->placement.group;
	const struct parity parity = shape->placement.role == SEGMENT_JOURNAL && !move->compacts
					     ? store_group(store, group)->parity
					     : shape->parity;
	const uint64_t taken =
		(group == CACHE_GROUP && !move->compacts) || move->reason != MOVE_TO_FREE_SPACE
			? 0
			: move->moved_blocks * parity_width(parity) / parity.data;
	uint64_t freed = 0;

	for (uint32_t i = 0; i < move->source_count; i++)
		if (!segment_holds_anything(move->sources[i]))
			freed += (uint64_t)segment_shape(move->sources[i])->rows *
				 parity_width(segment_shape(move->sources[i])->parity);
	pressure_note_freed(store, shape, freed - min_u64(freed, taken));
}

int sources_move(struct round *round, struct move *move)
{
	struct job_totals *const totals = &round->scheduler->totals;
	const bool journal = move->reason == MOVE_TO_GATHER ||
			     (move->source_count &&
			      segment_role(move->sources[0]) == SEGMENT_JOURNAL && !move->compacts);
	const bool takes_all = !move->from && (move->reason == MOVE_TO_FREE_SPACE ||
					       move->reason == MOVE_TO_REPAIR);

	for (uint32_t i = 0; i < move->source_count; i++)
		segment_claim(move->sources[i]);
	move->cancelled = &round->scheduler->stopping;
	move->interrupted = round->shift->alone ? NULL : &round->scheduler->gate.closed;
	mark(MARK_MOVE_CHOSEN);

	const int result = mover_run(round->set, move);

	log_debug("moved %" PRIu64 " blocks from %u segments or %u ranges, for reason %d: %d",
		  move->moved_blocks, move->source_count, move->range_count, move->reason, result);
	*(journal ? &totals->destaged_blocks : &totals->moved_blocks[move->reason]) +=
		move->moved_blocks;
	totals->read_back_blocks += move->read_back_blocks;
	if (move->source_count)
		count_freed(round->store, move);
	mark(MARK_MOVE_ENDED);
	for (uint32_t i = 0; i < move->source_count; i++) {
		struct segment *const source = move->sources[i];

		if ((!result || result == -EIO) && takes_all && !move->left_waiting &&
		    segment_holds_anything(source))
			sources_put_off(round->scheduler, source);
		segment_unclaim(round->store, source);
	}
	store_note_progress(round->store);
	return result == -ENOSPC && round_ask_for_room(round, move->full_group) ? -EINTR : result;
}

int sources_move_as_round(struct round *round, struct move *move)
{
	const int result = sources_move(round, move);

	return result == -ENOSPC || result == -ESHUTDOWN ? result : ROUND_WORKED;
}
