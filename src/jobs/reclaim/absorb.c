#include "jobs/reclaim/absorb.h"

#include "jobs/move/sources.h"
#include "jobs/reclaim/destage.h"
#include "segment/write/linger.h"
#include "space/pressure.h"

/* Of the cache: a working set of half, and some strays. */
#define MOST_LIVE_PERCENT 56
/* Of what the journal's segments were given. With fewer, a copy only puts destaging off. */
#define LEAST_DEAD_PERCENT 12
/* Of a segment that is compacted; and of the journal, when the read cache has to yield. */
#define FULLEST_PERCENT 90
#define CRAMPED_PERCENT 80

/* Of the journal on the cache, in blocks on its devices. */
struct occupancy {
	uint64_t live, written, held;
};

static bool is_cached_journal(const struct allocation_class *class)
{
	return class_placement(class)->role == SEGMENT_JOURNAL &&
	       class_placement(class)->group == CACHE_GROUP;
}

/* A cache of too few devices borrows the other copies from the group. */
static uint64_t copies_of(const struct store *store, const struct allocation_class *class)
{
	return min_u32(parity_width(class_placement(class)->parity),
		       store_present_members(store, CACHE_GROUP));
}

static bool has_to_shed(const struct store *store)
{
	uint64_t live = 0;

	if (!linger_pays(store))
		return true;
	class_for_each(class, store) {
		if (is_cached_journal(class))
			live += class_live_blocks(class) * copies_of(store, class);
	}
	return live * 100 > linger_cache_blocks(store) * MOST_LIVE_PERCENT;
}

static struct occupancy measure(const struct store *store)
{
	struct occupancy sum = { 0 };

	class_for_each(class, store) {
		if (!is_cached_journal(class))
			continue;

		const uint64_t copies = copies_of(store, class);

		class_for_each_segment(segment, class) {
			if (segment_is_dead(segment))
				continue;
			sum.live += copies * segment_live_blocks(segment);
			sum.written += copies * max_u64(segment_written_blocks(segment),
							segment_live_blocks(segment));
			sum.held += copies * shape_blocks(segment_shape(segment));
		}
	}
	return sum;
}

static bool needs_compacting(const struct store *store, struct occupancy *occupancy)
{
	if (!pressure_is_severe(store, CACHE_GROUP) || has_to_shed(store))
		return false;
	*occupancy = measure(store);
	return (occupancy->written - occupancy->live) * 100 >
	       occupancy->written * LEAST_DEAD_PERCENT;
}

bool absorb_is_exhausted(const struct round *round)
{
	return pressure_is_severe(round->store, CACHE_GROUP) || has_to_shed(round->store);
}

bool absorb_is_cramped(const struct round *round)
{
	struct occupancy occupancy;

	return round->group == CACHE_GROUP && needs_compacting(round->store, &occupancy) &&
	       occupancy.live * 100 > occupancy.held * CRAMPED_PERCENT;
}

/* A copy has no dead blocks, so compacting comes to an end. */
static bool may_compact(const struct round *round, const struct segment *segment)
{
	return linger_suits(segment) &&
	       segment_live_blocks(segment) < segment_written_blocks(segment) &&
	       sources_may_move(round, segment);
}

/* The copies must fit in what is left of the margin. */
static void choose_emptiest(const struct round *round, const struct allocation_class *class,
			    struct move *move)
{
	const uint64_t most = clamp_u64(pressure_margin_zones(round->store, CACHE_GROUP) / 16, 1,
					MOVE_MOST_SOURCES);

	for (uint32_t step = 0; step < FULLNESS_STEPS * FULLEST_PERCENT / 100; step++) {
		class_for_each_at_fullness(segment, class, step) {
			if (move->source_count == most)
				return;
			if (may_compact(round, segment))
				move->sources[move->source_count++] = segment;
		}
		if (move->source_count)
			return;
	}
}

static int absorb(struct round *round)
{
	struct move move = { .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .waiting = WAIT_IN_JOURNAL,
			     .compacts = true };
	struct occupancy occupancy;

	if (pressure_of(round->store, CACHE_GROUP) == PRESSURE_FULL ||
	    !needs_compacting(round->store, &occupancy))
		return ROUND_IDLE;
	class_for_each(class, round->store) {
		if (!move.source_count && is_cached_journal(class) &&
		    destage_is_own_journal(round, class) &&
		    copies_of(round->store, class) == parity_width(class_placement(class)->parity))
			choose_emptiest(round, class, &move);
	}
	if (!move.source_count)
		return ROUND_IDLE;
	destage_note_cache_shares(round->store);
	round_forgo_room(round);
	return sources_move_as_round(round, &move);
}

const struct job absorb_job = { .run = absorb, .scope = SCOPE_SPACE };
