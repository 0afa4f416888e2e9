/* Emptying the journal into the volumes' own streams, the segments with least live data first. */
#include "jobs/round.h"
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

static void choose_from(struct jobs *jobs, const struct family *family,
			const struct selection *selection, struct move *move)
{
	const uint32_t margin = space_account(jobs->set, family->placement.group)->margin_zones;
	const uint64_t most = clamp_u64(margin / 8, 1, MOVE_MOST_SOURCES);
	uint64_t blocks = 0;

	for (uint32_t step = 0; step < FULLNESS_STEPS; step++) {
		list_for_each(link, &family->by_fullness[step]) {
			struct segment *const segment = CONTAINER_OF(link, struct segment, link);

			if (move->source_count == most || blocks >= ROUND_BLOCKS)
				return;
			if (segment->shape.serial < selection->before_serial &&
			    round_may_move(jobs, segment)) {
				move->sources[move->source_count++] = segment;
				blocks += segment->state.live_blocks;
			}
		}
	}
}

int destage_round(struct jobs *jobs, const struct selection *selection)
{
	struct move move = { .purpose = PURPOSE_DESTAGE, .temperature = TEMPERATURE_FRESH };

	list_for_each(link, &jobs->store->families) {
		const struct family *const family = CONTAINER_OF(link, struct family, link);

		if (!selected(family, selection->group) || !family->closed_segments)
			continue;
		choose_from(jobs, family, selection, &move);
		if (move.source_count)
			return round_move_or_make_room(jobs, &move);
	}
	return ROUND_IDLE;
}

int destage_to_make_room(struct jobs *jobs, uint8_t group)
{
	const struct selection selection = { group, 100, UINT64_MAX };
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
