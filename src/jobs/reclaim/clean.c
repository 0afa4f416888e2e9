#include "jobs/reclaim/clean.h"

#include "jobs/move/sources.h"
#include "jobs/policy/policy.h"
#include "jobs/scheduler.h"
#include "segment/allocate.h"
#include "segment/suspect.h"
#include "segment/write/stream.h"
#include "space/pressure.h"
#include "space/space.h"

#define ROUND_BLOCKS 16384

/* Of each step of fullness, in one choice. */
#define MOST_EXAMINED 1024
#define MOST_COMPARED 256
#define SURE_GAIN_PERCENT 95

#define FORGOTTEN_AGE 16

/* What the segment's zones would hold if they were written now. Narrow ones hold less than that. */
static uint32_t worth_of(const struct store *store, const struct segment *segment)
{
	return space_repacked_blocks(store, segment_shape(segment),
				     allocate_parity(store, &segment_shape(segment)->placement));
}

/* Whether it was filled while cleaning had only its own output to copy. */
static bool is_repacked(const struct scheduler *scheduler, const struct segment *segment)
{
	const uint64_t from = scheduler->repacked_from[segment_group(segment)];

	return segment_is_packed(segment) && from && segment_serial(segment) >= from;
}

static void note_repacking(struct round *round, const struct move *move)
{
	uint64_t *const from = &round->scheduler->repacked_from[round->group];
	bool all_packed = true;

	for (uint32_t i = 0; i < move->source_count; i++)
		all_packed &= segment_is_packed(move->sources[i]);
	*from = !all_packed ? 0 : *from ?: table_next_serial(round->store);
}

/*
 * What a segment is worth is an estimate, so copying one that is nearly full may gain nothing. It
 * is tried, but the result of that try must promise a sure gain. If that is tried too, the padding
 * of what comes out is there to stay. Every round thus frees room or leaves one segment fewer to
 * try, and cleaning comes to an end by itself.
 */
static bool would_gain(const struct scheduler *scheduler, const struct segment *segment,
		       uint32_t most_percent)
{
	const uint32_t percent = segment_is_packed(segment)
					 ? min_u32(most_percent, SURE_GAIN_PERCENT)
					 : most_percent;
	const uint64_t blocks =
		is_repacked(scheduler, segment) ? segment_length(segment) : segment_weight(segment);

	return blocks * 100 < (uint64_t)worth_of(scheduler->store, segment) * percent;
}

static bool eligible(const struct scheduler *scheduler, const struct segment *segment,
		     const struct selection *selection)
{
	return selection_takes(selection, segment_serial(segment)) &&
	       !(selection->spares_objects && segment_temperature(segment) == TEMPERATURE_OBJECT) &&
	       sources_is_movable(scheduler, segment) &&
	       would_gain(scheduler, segment, selection->most_percent);
}

static uint64_t room_in_stream(const struct store *store, const struct stream *stream)
{
	const struct segment *const segment = stream_segment(stream);
	const uint32_t payload = segment ? space_payload_blocks(store, segment_shape(segment)) : 0;

	return payload - min_u32(payload, segment ? segment_length(segment) : 0);
}

/*
 * Lists a class's emptiest segments, if cleaning them and those like them would free one. Stops as
 * soon as it knows, so that it never goes through them all.
 */
static void choose_from(struct round *round, const struct allocation_class *class, uint32_t most,
			struct move *move)
{
	uint64_t slack = room_in_stream(round->store, class_stream(class, TEMPERATURE_SURVIVOR)),
		 blocks = 0;
	bool frees_one = false, full = false;

	move->source_count = 0;
	for (uint32_t step = 0;
	     step < FULLNESS_STEPS && step * 100 < round->selection.most_percent * FULLNESS_STEPS;
	     step++) {
		uint32_t examined = 0;

		class_for_each_at_fullness(segment, class, step) {
			if (++examined > MOST_EXAMINED)
				break;
			if (!eligible(round->scheduler, segment, &round->selection) ||
			    sources_is_busy(round, segment))
				continue;

			const uint32_t worth = worth_of(round->store, segment);

			blocks += segment_weight(segment);
			slack += worth - segment_weight(segment);
			frees_one |= slack >= worth;
			full |= move->source_count &&
				(move->source_count == MOVE_MOST_SOURCES ||
				 blocks > min_u64((uint64_t)most * worth, ROUND_BLOCKS));
			if (!full)
				move->sources[move->source_count++] = segment;
			if (full && frees_one)
				return;
		}
	}
	if (!frees_one)
		move->source_count = 0;
}

/*
 * Lower is better. While zones are short, a class whose cleaning has begun comes first: where
 * active zones are scarce, turning to another would close its segment half full, and lose the gain.
 */
static uint64_t rank(const struct store *store, const struct segment *emptiest)
{
	const struct allocation_class *const class = segment_class(emptiest);
	const uint8_t group = class_placement(class)->group;
	const bool later =
		(pressure_has_waiters(store, group) || pressure_bars(store, group, PURPOSE_USER) ||
		 (!stream_spare_slots(store, group) &&
		  segment_weight(emptiest) > worth_of(store, emptiest) / 8)) &&
		!stream_segment(class_stream(class, TEMPERATURE_SURVIVOR));

	return (uint64_t)later << 32 | policy_greedy(&(struct candidate){ .segment = emptiest });
}

/* Lists the cheapest segments by a policy, among those that have been longest at each fullness. */
static void choose_by(struct round *round, const struct allocation_class *class,
		      const struct policy *policy, struct move *move)
{
	move->source_count = 0;
	for (uint32_t step = 0; step < FULLNESS_STEPS; step++) {
		uint32_t examined = 0;

		class_for_each_at_fullness(segment, class, step) {
			if (++examined > MOST_COMPARED)
				break;
			if (sources_would_take(move, segment, policy->cost) &&
			    eligible(round->scheduler, segment, &round->selection) &&
			    !sources_is_busy(round, segment))
				sources_offer(move, segment, policy->cost);
		}
	}
}

static void cut_round(struct round *round, struct move *move, uint32_t most)
{
	const uint64_t limit =
		min_u64((uint64_t)most * worth_of(round->store, move->sources[0]), ROUND_BLOCKS);
	uint64_t blocks = segment_weight(move->sources[0]);
	uint32_t count = 1;

	while (count < move->source_count &&
	       (blocks += segment_weight(move->sources[count])) <= limit)
		count++;
	move->source_count = count;
}

/* While anyone waits for space, only the emptiest segments and one stream are sure to gain some. */
static void apply_policy(struct round *round, struct move *move)
{
	const struct allocation_class *const class = segment_class(move->sources[0]);
	struct move chosen = *move;

	if (round->selection.most_percent == 100 ||
	    pressure_of(round->store, class_placement(class)->group) == PRESSURE_FULL)
		return;
	choose_by(round, class, policy_of_class(round->set, class, MODE_LOG), &chosen);
	if (!chosen.source_count)
		return;
	cut_round(round, &chosen,
		  pressure_round_segments(round->store, class_placement(class)->group));
	*move = chosen;
	move->sorts = true;
}

static int clean(struct round *round)
{
	struct move best = { .purpose = PURPOSE_CLEAN, .temperature = TEMPERATURE_SURVIVOR },
		    move = best;

	class_for_each(class, round->store) {
		if (class_placement(class)->role != SEGMENT_DATA ||
		    class_placement(class)->group != round->group || !class_closed_segments(class))
			continue;
		choose_from(round, class,
			    pressure_round_segments(round->store, class_placement(class)->group),
			    &move);
		if (move.source_count &&
		    (!best.source_count ||
		     rank(round->store, move.sources[0]) < rank(round->store, best.sources[0])))
			best = move;
	}
	if (!best.source_count)
		return ROUND_IDLE;
	apply_policy(round, &best);
	for (uint32_t i = 0; i < best.source_count; i++)
		pressure_note_cleaning(round->store, segment_group(best.sources[i]),
				       segment_weight(best.sources[i]) * 100 /
					       shape_blocks(segment_shape(best.sources[i])));
	note_repacking(round, &best);
	round_forgo_room(round);
	return sources_move_as_round(round, &best);
}

uint64_t clean_backlog(const struct scheduler *scheduler, const struct selection *selection)
{
	uint64_t blocks = 0;

	for (uint32_t id = 0; id < table_id_limit(scheduler->store); id++) {
		const struct segment *const segment = table_segment(scheduler->store, id);

		if (segment && segment_role(segment) == SEGMENT_DATA &&
		    eligible(scheduler, segment, selection))
			blocks += segment_live_blocks(segment);
	}
	return blocks;
}

/*
 * Whether closing an open segment could give cleaning something to gain. That holds for all but the
 * one that cleaning writes to, which is worth closing only once it has garbage of its own.
 */
static bool hides_space(const struct segment *segment, const void *context)
{
	const struct round *const round = context;
	const struct shape *const shape = segment_shape(segment);

	if (shape->placement.group != round->group || shape->placement.role == SEGMENT_METADATA)
		return false;
	/* The next suspect tail may be copied to it, and would otherwise need new zones. */
	if (shape->placement.role == SEGMENT_JOURNAL && suspect_first(round->store))
		return false;
	if (shape->temperature != TEMPERATURE_SURVIVOR || !segment_live_blocks(segment))
		return true;
	return !is_repacked(round->scheduler, segment) &&
	       segment_length(segment) - segment_weight(segment) >
		       shape_blocks(shape) - space_payload_blocks(round->store, shape);
}

/*
 * An open segment with nothing live, such as a removed volume's. Closing it frees its zones without
 * any copying.
 */
static bool holds_nothing(const struct segment *segment, const void *context)
{
	return hides_space(segment, context) && segment_role(segment) == SEGMENT_DATA &&
	       segment_length(segment) && !segment_weight(segment) && !segment_pins(segment);
}

/* Its stream has gone out of use, while the class has written all its other segments anew. */
static bool is_forgotten(const struct segment *segment, const void *context)
{
	const struct round *const round = context;

	return segment_group(segment) == round->group && segment_role(segment) == SEGMENT_DATA &&
	       segment_temperature(segment) != TEMPERATURE_FRESH &&
	       segment_temperature(segment) != TEMPERATURE_SURVIVOR &&
	       segment_age(segment) > class_segment_count(segment_class(segment)) + FORGOTTEN_AGE;
}

static int close_forgotten(struct round *round)
{
	return stream_close_all(round->store, is_forgotten, round) ? ROUND_WORKED : ROUND_IDLE;
}

static int close_empty(struct round *round)
{
	return stream_close_all(round->store, holds_nothing, round) ? ROUND_WORKED : ROUND_IDLE;
}

/* One whose zones are still being reset is not yet among the streams' open segments. */
static int close_open(struct round *round)
{
	if (stream_close_all(round->store, hides_space, round))
		return ROUND_WORKED;
	for (uint32_t id = 0; id < table_id_limit(round->store); id++) {
		struct segment *const segment = table_segment(round->store, id);

		if (segment && segment_is_open(segment) && hides_space(segment, round)) {
			stream_close_segment(round->store, segment);
			return ROUND_WORKED;
		}
	}
	return ROUND_IDLE;
}

const struct job clean_job = { .run = clean, .scope = SCOPE_SPACE };
const struct job clean_close_forgotten_job = { .run = close_forgotten, .scope = SCOPE_SPACE };
const struct job clean_close_empty_job = { .run = close_empty, .scope = SCOPE_SPACE };
const struct job clean_close_open_job = { .run = close_open, .scope = SCOPE_SPACE };
