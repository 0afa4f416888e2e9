#include "jobs/repair/repair.h"

#include "jobs/move/sources.h"
#include "jobs/move/survey.h"
#include "jobs/repair/rebuild.h"
#include "jobs/scheduler.h"
#include "segment/allocate.h"
#include "segment/write/stream.h"
#include "space/admission.h"
#include "store/health.h"

#define MOST_ATTEMPTS 4
/* A crash loses no more of a rebuild than this. */
#define BLOCKS_BETWEEN_CHECKPOINTS (GIB / BLOCK_BYTES)

/* One pass through the table for each level of redundancy. */
struct repair_pass {
	bool running, worked;
	uint32_t level; /* the redundancy left to the segments that it is looking for */
	uint32_t id, attempts;
	struct side_table given_up; /* the segments that this pass could not repair */
	uint64_t checkpointed_blocks;
};

/* A bit for each column that should be somewhere else. */
static uint32_t unsound_columns(struct store *store, const struct segment *segment)
{
	const struct shape *const shape = segment_shape(segment);
	const uint32_t absent = health_absent_columns(store, shape);
	uint32_t columns = segment_state(segment)->damaged_columns & ~absent;

	/* The journal is short-lived, and cheap to empty. */
	if (shape->placement.role == SEGMENT_JOURNAL)
		columns |= absent;
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (!member || member_evacuating(member))
			columns |= UINT32_C(1) << column;
	}
	return columns & ((UINT32_C(1) << parity_width(shape->parity)) - 1);
}

/* Whether writing it again would give it more parity. */
static bool gains_by_rewriting(const struct store *store, const struct segment *segment)
{
	return allocate_parity(store, &segment_shape(segment)->placement).redundancy >
	       segment_shape(segment)->parity.redundancy;
}

static bool repair_wants(struct store *store, const struct segment *segment)
{
	return segment_role(segment) != SEGMENT_METADATA &&
	       (!segment_is_dead(segment) || segment_awaits_copies(segment)) &&
	       (unsound_columns(store, segment) || gains_by_rewriting(store, segment));
}

static uint32_t redundancy_left(struct store *store, const struct segment *segment)
{
	const uint32_t bad =
		(uint32_t)__builtin_popcount(health_absent_columns(store, segment_shape(segment)) |
					     segment_state(segment)->damaged_columns);

	return segment_shape(segment)->parity.redundancy -
	       min_u32(bad, segment_shape(segment)->parity.redundancy);
}

static int rewrite(struct round *round, struct segment *segment)
{
	const bool journal = segment_role(segment) == SEGMENT_JOURNAL;
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = journal ? TEMPERATURE_FRESH : TEMPERATURE_SURVIVOR,
			     .reason = MOVE_TO_REPAIR,
			     .waiting = journal || survey_is_sparse(segment) ? WAIT_IN_JOURNAL
									     : WAIT_NEVER };
	const int result = sources_move(round, &move);

	if (!result && segment_holds_anything(segment))
		return -EIO;
	return result;
}

/*
 * With no member to take a column, the blocks go to narrower stripes. Failing that, it is given up,
 * unless its member may come back.
 */
static int do_without(struct round *round, struct segment *segment, uint32_t column)
{
	struct store *const store = round->store;
	const struct member *const member =
		store_column_member(store, segment_shape(segment), column);
	const struct placement *const placement = &segment_shape(segment)->placement;
	const uint32_t members = store_present_members(store, placement->group);
	const bool narrows = parity_width(allocate_parity(store, placement)) <= members;

	if (member_working(member) ||
	    (narrows && (member || !store_awaited_members(store, placement->group))))
		return rewrite(round, segment);
	if (!member || member_awaited(member))
		return -ENODEV;
	segment_set_column(store, segment, column, (struct column){ SLOT_NONE, 0 });
	return 0;
}

/*
 * A group that has no room for all its columns without an absent member cannot be made whole. To
 * add some of them would only take the zones that overwrites need.
 */
static bool must_wait_for_room(struct store *store, const struct segment *segment)
{
	const struct shape *const shape = segment_shape(segment);

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (member && member_evacuating(member))
			return false;
	}
	return segment_role(segment) == SEGMENT_DATA && !segment_state(segment)->damaged_columns &&
	       store_awaited_members(store, segment_group(segment)) &&
	       admission_overcommit(store, segment_group(segment));
}

/* Returns 0 or -EINTR if the segment is worth another look. */
static int repair(struct round *round, struct segment *segment)
{
	struct store *const store = round->store;
	const struct shape *const shape = segment_shape(segment);
	const uint32_t unsound = unsound_columns(store, segment);

	if (must_wait_for_room(store, segment))
		return -ENODEV;
	/* Moving a few live blocks writes less than a whole column. */
	if (!unsound || shape->placement.role == SEGMENT_JOURNAL ||
	    (segment_weight(segment) * parity_width(shape->parity) < segment_length(segment) / 2 &&
	     !(unsound & health_absent_columns(store, shape) &&
	       store_awaited_members(store, shape->placement.group))))
		return rewrite(round, segment);
	/*
	 * A segment that was written with less parity than asked is rewritten whole. Rebuilding one
	 * column would not add the parity that it lacks.
	 */
	if (gains_by_rewriting(store, segment)) {
		const int rewritten = rewrite(round, segment);

		if (!rewritten || rewritten == -EINTR)
			return rewritten;
	}

	const uint32_t lacking = unsound & health_absent_columns(store, shape);
	const uint32_t column = (uint32_t)__builtin_ctz(lacking ?: unsound);
	int result = rebuild_column(round, segment, column);

	if (result == -ENODEV)
		result = do_without(round, segment, column);
	if (result == -ENODEV &&
	    segment_state(segment)->damaged_columns & ~health_absent_columns(store, shape))
		result = rebuild_column(
			round, segment,
			(uint32_t)__builtin_ctz(segment_state(segment)->damaged_columns &
						~health_absent_columns(store, shape)));
	if (result == -EBADMSG)
		return rewrite(round, segment);
	if (result == -ENOSPC)
		return round_ask_for_room(round, shape->placement.group) ? -EINTR
									 : rewrite(round, segment);
	return result;
}

static struct segment *find_next(struct round *round)
{
	struct store *const store = round->store;
	struct repair_pass *const pass = round->state;

	for (; pass->level <= MAX_PARITY; pass->level++, pass->id = 0) {
		for (; pass->id < table_id_limit(store); pass->id++, pass->attempts = 0) {
			struct segment *const segment = table_segment(store, pass->id);

			if (segment && segment_group(segment) == round->group &&
			    pass->attempts < MOST_ATTEMPTS && repair_wants(store, segment) &&
			    redundancy_left(store, segment) <= pass->level &&
			    !health_awaits_members(store, segment_shape(segment)) &&
			    !side_table_find(&pass->given_up, sizeof(bool), pass->id,
					     segment_serial(segment)))
				return segment;
		}
	}
	return NULL;
}

static void repair_and_count(struct round *round, struct repair_pass *pass, struct segment *segment)
{
	const uint64_t *const rebuilt = &round->scheduler->totals.moved_blocks[MOVE_TO_REPAIR];

	segment_claim(segment);

	const int result = repair(round, segment);

	pass->attempts += result && result != -EINTR;
	if (pass->attempts == MOST_ATTEMPTS || result == -ENODEV)
		side_table_get(&pass->given_up, sizeof(bool), pass->id, segment_serial(segment));
	segment_unclaim(round->store, segment);
	if (*rebuilt - pass->checkpointed_blocks >= BLOCKS_BETWEEN_CHECKPOINTS) {
		pass->checkpointed_blocks = *rebuilt;
		store_want_checkpoint(round->store);
	}
}

static int repair_next(struct round *round)
{
	struct store *const store = round->store;
	struct repair_pass *const pass = round->state;

	/* New trouble may be graver than what the pass has come down to. */
	if (store_repair_is_wanted_in(store, round->group)) {
		store_begin_repair(store, round->group);
		side_table_free(&pass->given_up);
		*pass = (struct repair_pass){ .running = true,
					      .checkpointed_blocks = pass->checkpointed_blocks };
	}
	if (!pass->running)
		return ROUND_IDLE;

	struct segment *const segment = find_next(round);

	if (!segment) {
		pass->running = false;
		if (pass->worked || store_is_evacuating(store))
			store_want_checkpoint(store);
		store_note_progress(store);
		return ROUND_IDLE;
	}
	if (!segment_is_open(segment) &&
	    (sources_is_busy(round, segment) || rebuild_is_busy(round, round->group)))
		return ROUND_IDLE;
	pass->worked = true;
	/* One with a suspect tail is seen to meanwhile. */
	if (segment_is_open(segment))
		stream_close_segment(store, segment);
	else if (!segment_is_settled(segment))
		segment_await_applied(store, segment);
	else
		repair_and_count(round, pass, segment);
	return ROUND_WORKED;
}

uint64_t repair_backlog(struct store *store)
{
	uint64_t blocks = 0;

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		const struct segment *const segment = table_segment(store, id);

		if (segment && repair_wants(store, segment))
			blocks += segment_length(segment) / segment_shape(segment)->parity.data *
				  max_u32(1, (uint32_t)__builtin_popcount(
						     unsound_columns(store, segment)));
	}
	return blocks;
}

static int repair_footers(struct round *round)
{
	struct store *const store = round->store;
	uint32_t *const next_id = round->state; /* those below it have been looked at */

	round_forgo_room(round);
	for (; *next_id < table_id_limit(store); ++*next_id) {
		struct segment *const segment = table_segment(store, *next_id);

		if (segment && segment_role(segment) == SEGMENT_DATA &&
		    segment_group(segment) == round->group && !segment_state(segment)->has_footer &&
		    sources_may_move(round, segment) &&
		    !store_awaited_members(store, segment_group(segment))) {
			++*next_id;
			rewrite(round, segment);
			store_want_checkpoint(store);
			return ROUND_WORKED;
		}
	}
	return ROUND_IDLE;
}

static void free_pass(void *state)
{
	struct repair_pass *const pass = state;

	side_table_free(&pass->given_up);
}

const struct job repair_job = { repair_next, sizeof(struct repair_pass), free_pass,
				.scope = SCOPE_REPAIR, .rearranges = true };
const struct job repair_footers_job = { .run = repair_footers,
					.state_bytes = sizeof(uint32_t),
					.scope = SCOPE_REPAIR };

bool repair_is_under_way(const struct scheduler *scheduler)
{
	for (uint8_t group = 0; group < MAX_GROUPS; group++) {
		const struct repair_pass *const pass =
			scheduler_state(scheduler, &repair_job, group);

		if (pass->running && store_has_group(scheduler->store, group))
			return true;
	}
	return store_repair_is_wanted(scheduler->store);
}
