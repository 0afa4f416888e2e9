/* Emptying the journal into the volumes' own streams, the segments with least live data first. */
#include "jobs/round.h"
#include "segment/stream.h"
#include "volume/space.h"

/* More sorts better, and wastes less on padding; less frees space more evenly. */
#define ROUND_BLOCKS 32768

static bool selected(const struct family *family, uint8_t group)
{
	return family->placement.class == SEGMENT_JOURNAL &&
	       (group == SELECT_ANY_GROUP || family->placement.group == group);
}

uint32_t destage_backlog(const struct store *store, uint8_t group, uint64_t *live_blocks)
{
	uint32_t segments = 0;

	*live_blocks = 0;
	list_for_each(link, &store->families) {
		const struct family *const family = CONTAINER_OF(link, struct family, link);

		if (selected(family, group)) {
			segments += family->closed_segments;
			*live_blocks += family->live_blocks;
		}
	}
	return segments;
}

/*
 * Where streams outnumber active zones, each volume's share of a round gets a segment that is
 * closed after it, so rounds are made as long as they can be.
 */
static bool streams_are_scarce(const struct store *store)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		if (store->groups[group].open_segments && !stream_spare_slots(store, group))
			return true;
	return false;
}

static bool may_take(struct jobs *jobs, const struct segment *segment,
		     const struct selection *selection, const struct move *move)
{
	return segment->shape.serial < selection->before_serial &&
	       (segment->shape.temperature != TEMPERATURE_E_REGION ||
		move->purpose == PURPOSE_CLEAN) &&
	       (!selection->only_resident || resident_blocks(segment)) &&
	       round_may_move(jobs, segment);
}

static void choose_from(struct jobs *jobs, const struct family *family,
			const struct selection *selection, struct move *move)
{
	const uint32_t margin = space_account(jobs->set, family->placement.group)->margin_zones;
	const bool scarce =
		family->placement.group == CACHE_GROUP && streams_are_scarce(jobs->store);
	const uint64_t most = clamp_u64(scarce ? margin / 2 : margin / 8, 1, MOVE_MOST_SOURCES);
	uint64_t blocks = 0;

	for (uint32_t step = 0; step < FULLNESS_STEPS; step++) {
		list_for_each(link, &family->by_fullness[step]) {
			struct segment *const segment = CONTAINER_OF(link, struct segment, link);

			if (move->source_count == most || (blocks >= ROUND_BLOCKS && !scarce))
				return;
			if (may_take(jobs, segment, selection, move)) {
				move->sources[move->source_count++] = segment;
				blocks += segment->state.live_blocks;
			}
		}
	}
}

int destage_round(struct jobs *jobs, const struct selection *selection)
{
	struct move move = { .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .sorts = true };

	list_for_each(link, &jobs->store->families) {
		const struct family *const family = CONTAINER_OF(link, struct family, link);

		if (!selected(family, selection->group) || !family->closed_segments)
			continue;
		choose_from(jobs, family, selection, &move);
		if (move.source_count)
			return round_move_or_make_room(jobs, &move);
	}
	return selection->unhurried ? ROUND_IDLE : home_round(jobs, selection);
}

/* A zone of a large cache may be more than memory holds, and costs nothing to close early. */
static bool fills_memory(const struct segment *segment, const void *context)
{
	const struct residents *const residents = context;

	return segment->shape.placement.group == CACHE_GROUP &&
	       resident_blocks(segment) >= residents->limit_blocks / 4;
}

int destage_resident_round(struct jobs *jobs)
{
	const struct residents *const residents = &jobs->store->residents;
	const struct selection selection = { .group = SELECT_ANY_GROUP,
					     .before_serial = UINT64_MAX,
					     .unhurried = true,
					     .only_resident = true };

	if (!resident_is_filling(jobs->store) || streams_are_scarce(jobs->store))
		return ROUND_IDLE;
	return destage_round(jobs, &selection)
		       ?: (stream_close_all(jobs->store, fills_memory, residents) ? ROUND_WORKED
										  : ROUND_IDLE);
}

int destage_to_make_room(struct jobs *jobs, uint8_t group)
{
	const struct selection selection = { .group = group,
					     .most_percent = 100,
					     .before_serial = UINT64_MAX };
	struct move move = { .purpose = PURPOSE_CLEAN, .temperature = TEMPERATURE_SURVIVOR };
	const struct family *longest = NULL;

	list_for_each(link, &jobs->store->families) {
		const struct family *const family = CONTAINER_OF(link, struct family, link);

		if (group != CACHE_GROUP && selected(family, group) &&
		    (!longest || family->closed_segments > longest->closed_segments))
			longest = family;
	}
	if (longest)
		choose_from(jobs, longest, &selection, &move);
	return move.source_count && !round_move(jobs, &move) ? ROUND_WORKED : -ENOSPC;
}
