/*
 * Going through the segments for columns that are damaged, absent or on a departing member: those
 * with the least redundancy left first. A member that is merely missing is waited for.
 */
#include "jobs/rebuild.h"
#include "jobs/round.h"
#include "segment/health.h"
#include "segment/stream.h"

#define MOST_ATTEMPTS 4

/* A bit for each column that should be somewhere else. */
static uint32_t unsound_columns(struct store *store, const struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t absent = health_absent_columns(store, shape);
	uint32_t columns = segment->state.damaged_columns & ~absent;

	/* The journal is short-lived, and cheap to empty. */
	if (shape->placement.class == SEGMENT_JOURNAL)
		columns |= absent;
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (!member || member_departing(member))
			columns |= UINT32_C(1) << column;
	}
	return columns & ((UINT32_C(1) << parity_width(shape->parity)) - 1);
}

/* Whether writing it again would give it more parity. */
static bool gains_by_rewriting(const struct store *store, const struct segment *segment)
{
	return allocate_parity(store, &segment->shape.placement).redundancy >
	       segment->shape.parity.redundancy;
}

bool repair_wants(struct store *store, const struct segment *segment)
{
	return segment->shape.placement.class != SEGMENT_METADATA && !segment_is_dead(segment) &&
	       (unsound_columns(store, segment) || gains_by_rewriting(store, segment));
}

static uint32_t redundancy_left(struct store *store, const struct segment *segment)
{
	const uint32_t bad = (uint32_t)__builtin_popcount(
		health_absent_columns(store, &segment->shape) | segment->state.damaged_columns);

	return segment->shape.parity.redundancy - min_u32(bad, segment->shape.parity.redundancy);
}

static int evacuate(struct jobs *jobs, struct segment *segment)
{
	const bool journal = segment->shape.placement.class == SEGMENT_JOURNAL;
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = journal ? TEMPERATURE_FRESH : TEMPERATURE_SURVIVOR,
			     .reason = MOVE_TO_REPAIR };
	const int result = round_move(jobs, &move);

	if (!result && (segment->state.live_blocks || segment->state.zeroed_blocks))
		return -EIO;
	return result == -ENOSPC && clean_make_room(jobs, move.full_group) == ROUND_WORKED ? -EINTR
											   : result;
}

/* With no member to take a column, the blocks go to narrower stripes; failing that, it is given up.
 */
static int do_without(struct jobs *jobs, struct segment *segment, uint32_t column)
{
	struct store *const store = jobs->store;
	const struct member *const member = store_column_member(store, &segment->shape, column);
	const struct placement *const placement = &segment->shape.placement;
	const uint32_t members = allocate_members(store, placement->group);
	const bool narrows = parity_width(allocate_parity(store, placement)) <= members;

	if (member_working(member) ||
	    (narrows && (member || !store->groups[placement->group].awaited_members)))
		return evacuate(jobs, segment);
	if (!member)
		return -ENODEV;
	segment_set_column(store, segment, column, (struct column){ SLOT_NONE, 0 });
	return 0;
}

/* Returns 0 or -EINTR if the segment is worth another look. */
static int repair(struct jobs *jobs, struct segment *segment)
{
	struct store *const store = jobs->store;
	const struct shape *const shape = &segment->shape;
	const uint32_t unsound = unsound_columns(store, segment);

	/* Moving a few live blocks writes less than a whole column. */
	if (!unsound || shape->placement.class == SEGMENT_JOURNAL ||
	    (segment_weight(segment) * parity_width(shape->parity) < segment->state.length / 2 &&
	     !(unsound & health_absent_columns(store, shape) &&
	       store->groups[shape->placement.group].awaited_members)))
		return evacuate(jobs, segment);
	/* A new column would leave it short of parity, and perhaps on the member that was away. */
	if (gains_by_rewriting(store, segment)) {
		const int rewritten = evacuate(jobs, segment);

		if (!rewritten || rewritten == -EINTR)
			return rewritten;
	}

	const uint32_t lacking = unsound & health_absent_columns(store, shape);
	const uint32_t column = (uint32_t)__builtin_ctz(lacking ?: unsound);
	int result = rebuild_column(jobs, segment, column);

	if (result == -ENODEV)
		result = do_without(jobs, segment, column);
	if (result == -ENODEV &&
	    segment->state.damaged_columns & ~health_absent_columns(store, shape))
		result = rebuild_column(
			jobs, segment,
			(uint32_t)__builtin_ctz(segment->state.damaged_columns &
						~health_absent_columns(store, shape)));
	if (result == -EBADMSG)
		return evacuate(jobs, segment);
	if (result == -ENOSPC)
		return clean_make_room(jobs, shape->placement.group) == ROUND_WORKED
			       ? -EINTR
			       : evacuate(jobs, segment);
	return result;
}

static struct segment *find_next(struct jobs *jobs)
{
	struct store *const store = jobs->store;
	struct repair_pass *const pass = &jobs->repair;

	for (; pass->level <= MAX_PARITY; pass->level++, pass->id = 0) {
		for (; pass->id < store->table.capacity; pass->id++, pass->attempts = 0) {
			struct segment *const segment = store->table.segments[pass->id];

			if (segment && pass->attempts < MOST_ATTEMPTS &&
			    repair_wants(store, segment) &&
			    redundancy_left(store, segment) <= pass->level &&
			    !health_awaits_members(store, &segment->shape) &&
			    segment->repair_failed_in != pass->number)
				return segment;
		}
	}
	return NULL;
}

int repair_round(struct jobs *jobs)
{
	struct store *const store = jobs->store;
	struct repair_pass *const pass = &jobs->repair;

	/* New trouble may be graver than what the pass has come down to. */
	if (store->repair_wanted) {
		store->repair_wanted = false;
		*pass = (struct repair_pass){ .running = true, .number = pass->number + 1 };
	}
	if (!pass->running)
		return ROUND_IDLE;

	struct segment *const segment = find_next(jobs);

	if (!segment) {
		pass->running = false;
		if (pass->worked || store_has_departing(store))
			store_want_checkpoint(store);
		condition_broadcast(&store->progress);
		return ROUND_IDLE;
	}
	pass->worked = true;
	if (segment->open) {
		stream_close_segment(store, segment);
	} else if (segment->unapplied_from != POSITION_NONE ||
		   segment->state.suspect_from != POSITION_NONE) {
		condition_wait_for(&store->attention, MILLISECOND_NS);
	} else {
		segment_pin(segment);

		const int result = repair(jobs, segment);

		pass->attempts += result && result != -EINTR;
		if (pass->attempts == MOST_ATTEMPTS || result == -ENODEV)
			segment->repair_failed_in = pass->number;
		segment_unpin(store, segment);
	}
	return ROUND_WORKED;
}

uint64_t repair_backlog(struct store *store)
{
	uint64_t blocks = 0;

	for (uint32_t id = 0; id < store->table.capacity; id++) {
		const struct segment *const segment = store->table.segments[id];

		if (segment && repair_wants(store, segment))
			blocks += segment->state.length / segment->shape.parity.data *
				  max_u32(1, (uint32_t)__builtin_popcount(
						     unsound_columns(store, segment)));
	}
	return blocks;
}

int repair_footer_round(struct jobs *jobs)
{
	struct store *const store = jobs->store;

	for (; jobs->footer_id < store->table.capacity; jobs->footer_id++) {
		struct segment *const segment = store->table.segments[jobs->footer_id];

		if (segment && segment->shape.placement.class == SEGMENT_DATA &&
		    !segment->state.has_footer && round_may_move(jobs, segment) &&
		    !store->groups[segment->shape.placement.group].awaited_members) {
			jobs->footer_id++;
			segment_pin(segment);
			evacuate(jobs, segment);
			segment_unpin(store, segment);
			return ROUND_WORKED;
		}
	}
	return ROUND_IDLE;
}
