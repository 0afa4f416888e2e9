/*
 * Cleaning: choosing segments whose live blocks are worth copying, to free their zones. Blocks stay
 * within their family, so a family is left alone unless packing it would free a whole segment.
 */
#include "jobs/policy.h"
#include "jobs/round.h"
#include "segment/stream.h"
#include "volume/space.h"

#define ROUND_BLOCKS 16384

/* Of each step of fullness, in one choice. */
#define MOST_EXAMINED 1024
#define MOST_COMPARED 256
#define SURE_GAIN_PERCENT 95

#define FORGOTTEN_AGE 16

/* What the segment's zones would hold if they were written now. Narrow ones hold less than that. */
static uint32_t worth_of(const struct store *store, const struct segment *segment)
{
	const struct parity now = allocate_parity(store, &segment->shape.placement);
	const uint32_t width = parity_width(segment->shape.parity);

	if (now.data == segment->shape.parity.data ||
	    !allocate_members(store, segment->shape.placement.group))
		return allocate_payload_of(store, &segment->shape, now.data);
	return (uint32_t)((uint64_t)allocate_payload_of(store, &segment->shape, now.data) *
			  min_u32(width, allocate_members(store, segment->shape.placement.group)) /
			  min_u32(parity_width(now),
				  allocate_members(store, segment->shape.placement.group)));
}

static bool eligible(struct jobs *jobs, const struct segment *segment,
		     const struct selection *selection)
{
	return segment->shape.serial < selection->before_serial &&
	       !(selection->unhurried && segment->shape.temperature == TEMPERATURE_OBJECT) &&
	       round_may_move(jobs, segment) &&
	       (uint64_t)segment_weight(segment) * 100 <
		       (uint64_t)worth_of(jobs->store, segment) * selection->most_percent;
}

static bool selected(const struct family *family, const struct selection *selection)
{
	return family->placement.class == SEGMENT_DATA && family->closed_segments &&
	       (selection->group == SELECT_ANY_GROUP ||
		family->placement.group == selection->group);
}

static uint64_t room_in_stream(const struct store *store, const struct stream *stream)
{
	const struct segment *const segment = stream->segment;
	const uint32_t payload =
		segment ? allocate_payload_of(store, &segment->shape, segment->shape.parity.data)
			: 0;

	return payload - min_u32(payload, segment ? segment->state.length : 0);
}

/*
 * Lists a family's emptiest segments, if cleaning them and those like them would free one. Stops as
 * soon as it knows, so that it never goes through them all.
 */
static void choose_from(struct jobs *jobs, const struct family *family,
			const struct selection *selection, uint32_t most, struct move *move)
{
	uint64_t slack = room_in_stream(jobs->store, &family->streams[TEMPERATURE_SURVIVOR]),
		 blocks = 0;
	bool frees_one = false, full = false;

	move->source_count = 0;
	for (uint32_t step = 0;
	     step < FULLNESS_STEPS && step * 100 < selection->most_percent * FULLNESS_STEPS;
	     step++) {
		uint32_t examined = 0;

		list_for_each(link, &family->by_fullness[step]) {
			struct segment *const segment = CONTAINER_OF(link, struct segment, link);

			if (++examined > MOST_EXAMINED)
				break;
			if (!eligible(jobs, segment, selection))
				continue;

			const uint32_t worth = worth_of(jobs->store, segment);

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

/* How many segments' worth a round may write before its sources come free. */
static uint32_t round_segments(struct jobs *jobs, uint8_t index)
{
	const struct group *const group = &jobs->store->groups[index];
	const uint32_t room =
		group->reclaimable_zones - min_u32(group->reclaimable_zones, group->user_floor);

	return (uint32_t)clamp_u64(space_account(jobs->set, index)->margin_zones / 4, 1, room + 1);
}

/*
 * Lower is better. While zones are short, a family whose cleaning has begun comes first: where
 * active zones are scarce, turning to another would close its segment half full, and lose the gain.
 */
static uint64_t rank(const struct store *store, const struct segment *emptiest)
{
	const struct family *const family = emptiest->family;
	const struct group *const group = &store->groups[family->placement.group];
	const bool later = (group->space_waiters || group->free_zones <= group->user_floor) &&
			   !family->streams[TEMPERATURE_SURVIVOR].segment;

	return (uint64_t)later << 32 | policy_greedy(emptiest);
}

/* Lists the cheapest segments by a policy, among those that have been longest at each fullness. */
static void choose_by(struct jobs *jobs, const struct family *family, const struct policy *policy,
		      const struct selection *selection, struct move *move)
{
	move->source_count = 0;
	for (uint32_t step = 0; step < FULLNESS_STEPS; step++) {
		uint32_t examined = 0;

		list_for_each(link, &family->by_fullness[step]) {
			struct segment *const segment = CONTAINER_OF(link, struct segment, link);

			if (++examined > MOST_COMPARED)
				break;
			if (round_would_take(move, segment, policy->cost) &&
			    eligible(jobs, segment, selection))
				round_offer(move, segment, policy->cost);
		}
	}
}

static void cut_round(struct jobs *jobs, struct move *move, uint32_t most)
{
	const uint64_t limit =
		min_u64((uint64_t)most * worth_of(jobs->store, move->sources[0]), ROUND_BLOCKS);
	uint64_t blocks = segment_weight(move->sources[0]);
	uint32_t count = 1;

	while (count < move->source_count &&
	       (blocks += segment_weight(move->sources[count])) <= limit)
		count++;
	move->source_count = count;
}

/* While anyone waits for space, only the emptiest segments and one stream are sure to gain some. */
static void apply_policy(struct jobs *jobs, const struct selection *selection, struct move *move)
{
	const struct family *const family = move->sources[0]->family;
	const struct group *const group = &jobs->store->groups[family->placement.group];
	struct move chosen = *move;

	if (selection->most_percent == 100 || group->reclaimable_zones <= group->user_floor)
		return;
	choose_by(jobs, family, policy_of_family(jobs->set, family, MODE_LOG), selection, &chosen);
	if (!chosen.source_count)
		return;
	cut_round(jobs, &chosen, round_segments(jobs, family->placement.group));
	*move = chosen;
	move->sorts = true;
}

static int clean_best(struct jobs *jobs, const struct selection *selection)
{
	struct move best = { .purpose = PURPOSE_CLEAN, .temperature = TEMPERATURE_SURVIVOR },
		    move = best;

	list_for_each(link, &jobs->store->families) {
		const struct family *const family = CONTAINER_OF(link, struct family, link);

		if (!selected(family, selection))
			continue;
		choose_from(jobs, family, selection, round_segments(jobs, family->placement.group),
			    &move);
		if (move.source_count &&
		    (!best.source_count ||
		     rank(jobs->store, move.sources[0]) < rank(jobs->store, best.sources[0])))
			best = move;
	}
	if (!best.source_count)
		return ROUND_IDLE;
	apply_policy(jobs, selection, &best);
	best.thrifty = jobs->store->groups[best.sources[0]->shape.placement.group].tight;
	for (uint32_t i = 0; i < best.source_count; i++)
		space_note_cleaning(jobs->set, best.sources[i]->shape.placement.group,
				    segment_weight(best.sources[i]) * 100 /
					    shape_blocks(&best.sources[i]->shape));

	const int result = round_move(jobs, &best);

	return result == -ENOSPC || result == -ESHUTDOWN ? result : ROUND_WORKED;
}

/*
 * What a packed segment holds is an estimate, so copying the fullest may gain nothing at all. Once
 * writers have waited through more rounds than there are segments, those are left alone.
 */
int clean_round(struct jobs *jobs, const struct selection *selection)
{
	struct selection narrower = *selection;

	if (selection->group == SELECT_ANY_GROUP)
		return clean_best(jobs, selection);

	struct group *const group = &jobs->store->groups[selection->group];

	/* A round wakes the writers, who may not be waiting again by the next. */
	if (group->reclaimable_zones > group->user_floor)
		group->fruitless_rounds = 0;
	else if (group->space_waiters)
		group->fruitless_rounds++;
	if (group->fruitless_rounds > 2 * jobs->store->table.capacity)
		narrower.most_percent = min_u32(selection->most_percent, SURE_GAIN_PERCENT);
	return clean_best(jobs, &narrower);
}

uint64_t clean_backlog(struct jobs *jobs, const struct selection *selection)
{
	uint64_t blocks = 0;

	for (uint32_t id = 0; id < jobs->store->table.capacity; id++) {
		const struct segment *const segment = jobs->store->table.segments[id];

		if (segment && selected(segment->family, selection) &&
		    eligible(jobs, segment, selection))
			blocks += segment->state.live_blocks;
	}
	return blocks;
}

struct closing {
	const struct store *store;
	uint8_t group;
};

/* Closing the segment that cleaning writes to helps only if it has itself gathered garbage. */
static bool hides_space(const struct segment *segment, const void *context)
{
	const struct closing *const closing = context;
	const struct shape *const shape = &segment->shape;

	if (shape->placement.group != closing->group || shape->placement.class == SEGMENT_METADATA)
		return false;
	return shape->temperature != TEMPERATURE_SURVIVOR || !segment->state.live_blocks ||
	       segment->state.length - segment_weight(segment) >
		       shape_blocks(shape) -
			       allocate_payload_of(closing->store, shape, shape->parity.data);
}

/* Such as those of a removed volume: space for the asking, where cleaning may have nothing to gain.
 */
static bool holds_nothing(const struct segment *segment, const void *context)
{
	return hides_space(segment, context) && segment->shape.placement.class == SEGMENT_DATA &&
	       segment->state.length && !segment_weight(segment) && !segment->pins;
}

/* Its stream has gone out of use, while the family has written all its other segments anew. */
static bool is_forgotten(const struct segment *segment, const void *context)
{
	const struct closing *const closing = context;

	return segment->shape.placement.group == closing->group &&
	       segment->shape.placement.class == SEGMENT_DATA &&
	       segment->shape.temperature != TEMPERATURE_FRESH &&
	       segment->shape.temperature != TEMPERATURE_SURVIVOR &&
	       segment_age(segment) > segment->family->segment_count + FORGOTTEN_AGE;
}

void clean_close_forgotten(struct jobs *jobs, uint8_t index)
{
	stream_close_all(jobs->store, is_forgotten, &(struct closing){ jobs->store, index });
}

int clean_make_room(struct jobs *jobs, uint8_t index)
{
	const struct selection anything = { .group = index,
					    .most_percent = 100,
					    .before_serial = UINT64_MAX };
	const struct closing closing = { jobs->store, index };
	const struct group *const group = &jobs->store->groups[index];
	const uint32_t free_zones = group->free_zones;
	if (stream_close_all(jobs->store, holds_nothing, &closing))
		return ROUND_WORKED;

	if (tier_evict_round(jobs, index) == ROUND_WORKED)
		return ROUND_WORKED;

	const int result = balance_round(jobs, index) ?: clean_round(jobs, &anything);

	if (result == ROUND_WORKED || result == -ESHUTDOWN)
		return result;
	if (jobs->store->dead_segments && !store_checkpoint(jobs->store) &&
	    group->free_zones > free_zones)
		return ROUND_WORKED;
	if (!result && stream_close_all(jobs->store, hides_space, &closing))
		return ROUND_WORKED;
	if (index == CACHE_GROUP && read_cache_shrink(jobs->store))
		return ROUND_WORKED;
	return destage_to_make_room(jobs, index);
}
