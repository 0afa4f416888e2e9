#include "jobs/reclaim/destage.h"

#include "jobs/move/sources.h"
#include "jobs/move/survey.h"
#include "jobs/reclaim/objects.h"
#include "runtime/side_table.h"
#include "segment/write/budget.h"
#include "segment/write/linger.h"
#include "segment/write/stream.h"
#include "space/pressure.h"

/* More sorts better, and wastes less on padding; less frees space more evenly. */
#define ROUND_BLOCKS 32768

/* Which of the journal's segments a round takes. */
enum reach {
	REACH_RUNS, /* of sequential writes, which no wait makes fewer or better sorted */
	REACH_BUFFERED,
	REACH_LOG,
	REACH_E_REGION_TOO,
};

static bool is_journal_in(const struct allocation_class *class, uint8_t group)
{
	return class_placement(class)->role == SEGMENT_JOURNAL &&
	       class_placement(class)->group == group;
}

/* The cache's own runner sees to what is bound for no group in particular. */
static uint8_t keeper_of(const struct store *store, const struct allocation_class *class)
{
	const uint8_t target = placement_target(class_placement(class));

	return store_has_group(store, target) ? target : CACHE_GROUP;
}

bool destage_is_own_journal(const struct round *round, const struct allocation_class *class)
{
	const enum journal_site site =
		class_placement(class)->group == round->group ? JOURNAL_IN_GROUP : JOURNAL_IN_CACHE;

	return class_placement(class)->role == SEGMENT_JOURNAL &&
	       keeper_of(round->store, class) == round->group &&
	       (!round->selection.site || round->selection.site == site);
}

void destage_note_cache_shares(struct store *store)
{
	uint32_t segments[MAX_GROUPS] = { 0 }, most = 1;

	class_for_each(class, store) {
		if (!is_journal_in(class, CACHE_GROUP))
			continue;
		segments[keeper_of(store, class)] += class_closed_segments(class);
		most = max_u32(most, segments[keeper_of(store, class)]);
	}
	for (uint8_t group = 0; group < MAX_GROUPS; group++)
		pressure_note_cache_share(store, group, segments[group] * 100 / most);
}

uint32_t destage_backlog_segments(const struct store *store, uint8_t group)
{
	uint32_t segments = 0;

	class_for_each(class, store) {
		segments += is_journal_in(class, group) ? class_closed_segments(class) : 0;
	}
	return segments;
}

uint64_t destage_backlog_blocks(const struct store *store)
{
	uint64_t blocks = 0;

	class_for_each(class, store) {
		blocks += class_placement(class)->role == SEGMENT_JOURNAL ? class_live_blocks(class)
									  : 0;
	}
	return blocks;
}

/*
 * Where streams outnumber active zones, each volume's share of a round gets a segment that is
 * closed after it, so rounds are made as long as they can be.
 */
static bool streams_are_scarce(const struct round *round)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		if ((group == round->group || round->group == CACHE_GROUP) &&
		    stream_open_segments(round->store, group) &&
		    !stream_spare_slots(round->store, group))
			return true;
	return false;
}

/* A drain brings everything to rest. Otherwise blocks may wait, but not in a cache that is short.
 */
static enum waiting choose_waiting(const struct round *round, const struct allocation_class *class)
{
	const bool is_cached = class_placement(class)->group == CACHE_GROUP;

	if (round->selection.before_serial ||
	    (round->group != CACHE_GROUP &&
	     pressure_of(round->store, round->group) != PRESSURE_NONE))
		return WAIT_NEVER;
	return is_cached && pressure_of(round->store, CACHE_GROUP) >= PRESSURE_SHORT
		       ? WAIT_IN_JOURNAL
		       : WAIT_IN_PLACE;
}

/* Whether all that is left in it was waiting when it was last looked at, and still would be. */
static bool only_waits(const struct round *round, const struct segment *segment)
{
	return choose_waiting(round, segment_class(segment)) == WAIT_IN_PLACE &&
	       !survey_is_sparse(segment) &&
	       side_table_find(round->state, sizeof(bool), segment_id(segment),
			       segment_serial(segment)) &&
	       (round->group == CACHE_GROUP || !budget_has_place(round->store, round->group));
}

static bool may_leave_from_memory(const struct round *round, const struct segment *segment)
{
	return write_buffer_blocks(segment) && !linger_holds(round->store, segment);
}

static bool may_take(const struct round *round, const struct segment *segment, enum reach reach)
{
	return selection_takes(&round->selection, segment_serial(segment)) &&
	       (segment_temperature(segment) != TEMPERATURE_E_REGION ||
		reach == REACH_E_REGION_TOO) &&
	       (reach != REACH_RUNS || segment_temperature(segment) == TEMPERATURE_RUN) &&
	       (reach != REACH_BUFFERED || may_leave_from_memory(round, segment)) &&
	       (reach == REACH_E_REGION_TOO || !only_waits(round, segment)) &&
	       sources_may_move(round, segment);
}

static void choose_from(struct round *round, const struct allocation_class *class, enum reach reach,
			struct move *move)
{
	const uint32_t margin = pressure_margin_zones(round->store, class_placement(class)->group);
	const bool scarce =
		class_placement(class)->group == CACHE_GROUP && streams_are_scarce(round);
	const uint64_t most = clamp_u64(scarce ? margin / 2 : margin / 8, 1, MOVE_MOST_SOURCES);
	/* Blocks that nobody overwrites must not keep a cache from those that would die there. */
	policy_cost_fn *const cost =
		class_placement(class)->group == CACHE_GROUP && linger_pays(round->store)
			? policy_fifo
			: policy_greedy;
	uint32_t count = 0;

	class_for_each_segment(segment, class) {
		if (sources_would_take(move, segment, cost) && may_take(round, segment, reach))
			sources_offer(move, segment, cost);
	}
	for (uint64_t blocks = 0;
	     count < min_u64(move->source_count, most) && (blocks < ROUND_BLOCKS || scarce);)
		blocks += segment_live_blocks(move->sources[count++]);
	move->source_count = count;
}

/* The job's state lists the segments in which blocks were left waiting. */
static int destage_sources(struct round *round, struct move *move)
{
	for (uint32_t i = 0; i < move->source_count; i++)
		segment_pin(move->sources[i]);

	const int result = sources_move_as_round(round, move);

	for (uint32_t i = 0; i < move->source_count; i++) {
		struct segment *const source = move->sources[i];

		if (move->left_waiting) {
			side_table_get(round->state, sizeof(bool), segment_id(source),
				       segment_serial(source));
			write_buffer_drop(round->store, source);
		}
		segment_unpin(round->store, source);
	}
	return result;
}

static bool has_objects(const struct move *move)
{
	for (uint32_t i = 0; i < move->source_count; i++)
		if (segment_temperature(move->sources[i]) == TEMPERATURE_OBJECT)
			return true;
	return false;
}

static int destage_within(struct round *round, enum reach reach)
{
	struct move move = { .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .sorts = true };

	destage_note_cache_shares(round->store);
	class_for_each(class, round->store) {
		if (!destage_is_own_journal(round, class) || !class_closed_segments(class))
			continue;
		choose_from(round, class, reach, &move);
		move.waiting = choose_waiting(round, class);
		if (has_objects(&move))
			return objects_destage(round, class, move.waiting);
		if (move.source_count)
			return destage_sources(round, &move);
	}
	return ROUND_IDLE;
}

static int destage(struct round *round)
{
	return destage_within(round, REACH_LOG);
}

/* A zone of a large cache may be more than memory holds, and costs nothing to close early. */
static bool fills_memory(const struct segment *segment, const void *context)
{
	const struct round *const round = context;

	return segment_group(segment) == CACHE_GROUP && may_leave_from_memory(round, segment) &&
	       destage_is_own_journal(round, segment_class(segment)) &&
	       write_buffer_blocks(segment) >= write_buffer_limit_blocks(round->store) / 4;
}

static bool is_long_run(const struct segment *segment, const void *context)
{
	return segment_temperature(segment) == TEMPERATURE_RUN &&
	       destage_is_own_journal(context, segment_class(segment)) &&
	       segment_length(segment) >= ROUND_BLOCKS;
}

static int destage_runs(struct round *round)
{
	return destage_within(round, REACH_RUNS)
		       ?: (stream_close_all(round->store, is_long_run, round) ? ROUND_WORKED
									      : ROUND_IDLE);
}

static int destage_buffer(struct round *round)
{
	if (streams_are_scarce(round))
		return ROUND_IDLE;
	if (!write_buffer_is_filling(round->store))
		return destage_runs(round);
	return destage_within(round, REACH_BUFFERED)
		       ?: (stream_close_all(round->store, fills_memory, round)
				   ? ROUND_WORKED
				   : destage_runs(round));
}

static int destage_into_reserve(struct round *round)
{
	struct move move = { .purpose = PURPOSE_CLEAN, .temperature = TEMPERATURE_SURVIVOR };
	const struct allocation_class *longest = NULL;

	class_for_each(class, round->store) {
		if (destage_is_own_journal(round, class) &&
		    (!longest || class_closed_segments(class) > class_closed_segments(longest)))
			longest = class;
	}
	if (longest)
		choose_from(round, longest, REACH_E_REGION_TOO, &move);
	round_forgo_room(round);
	if (!move.source_count)
		return ROUND_IDLE;

	const int result = sources_move(round, &move);

	return result && result != -EINTR ? result : ROUND_WORKED;
}

static void free_waiting(void *table)
{
	side_table_free(table);
}

const struct job destage_job = { destage, sizeof(struct side_table), free_waiting,
				 .scope = SCOPE_SPACE };
const struct job destage_buffer_job = { destage_buffer, sizeof(struct side_table), free_waiting,
					.scope = SCOPE_SPACE };
const struct job destage_into_reserve_job = { .run = destage_into_reserve, .scope = SCOPE_SPACE };
