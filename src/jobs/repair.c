/* Going through the segments for those that lack redundancy, and rewriting them. */
#include "jobs/round.h"
#include "segment/health.h"
#include "segment/stream.h"

static bool needs_repair(struct store *store, const struct segment *segment)
{
	const struct shape *const shape = &segment->shape;

	if (shape->placement.class == SEGMENT_METADATA || segment_is_dead(segment))
		return false;
	if (segment->state.damaged_columns)
		return true;
	if (shape->placement.class == SEGMENT_JOURNAL)
		return health_absent_columns(store, shape) != 0;
	return allocate_parity(store, &shape->placement).redundancy > shape->parity.redundancy;
}

int repair_round(struct jobs *jobs)
{
	struct store *const store = jobs->store;

	if (!jobs->repair_cursor && store->repair_wanted) {
		store->repair_wanted = false;
		jobs->repair_cursor = 1;
	}
	for (; jobs->repair_cursor && jobs->repair_cursor < store->table.capacity;
	     jobs->repair_cursor++) {
		struct segment *const segment = store->table.segments[jobs->repair_cursor];
		struct move move = { .sources = { segment },
				     .source_count = 1,
				     .purpose = PURPOSE_DESTAGE,
				     .temperature = TEMPERATURE_SURVIVOR };

		if (!segment || !needs_repair(store, segment))
			continue;
		if (segment->open) {
			stream_close_segment(store, segment);
			return ROUND_WORKED;
		}
		if (!round_may_move(jobs, segment))
			continue;
		if (round_move_or_make_room(jobs, &move) < 0)
			jobs->repair_cursor++;
		return ROUND_WORKED;
	}
	jobs->repair_cursor = 0;
	return store->repair_wanted ? ROUND_WORKED : ROUND_IDLE;
}
