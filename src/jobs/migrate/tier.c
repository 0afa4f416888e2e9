#include "jobs/migrate/tier.h"

#include "jobs/move/sources.h"
#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "space/pressure.h"
#include "space/space.h"
#include "volume/write_queue.h"

#define ROUND_BLOCKS 16384
#define MOST_EXAMINED 4096

/* A layer is swept this often in the time that it takes to go cold. */
#define SWEEPS 4

/* So that a pool that is restarted every day still gets its sweeps. */
#define FIRST_SWEEP_NS (60 * SECOND_NS)

static bool is_tiered(const struct layer *layer)
{
	return layer_cold_queue(layer) && !layer_is_erasing(layer);
}

static uint64_t warm_blocks(const struct layer *layer)
{
	return layer_data_blocks(layer) -
	       map_description(layer_map(layer))
		       ->blocks_by_group[layer_handling(layer)->cold_group];
}

static int move_down(struct round *round, struct move *move)
{
	move->reason = MOVE_TO_DEMOTE;
	move->purpose = PURPOSE_DESTAGE;
	move->temperature = TEMPERATURE_FRESH;
	return sources_move(round, move);
}

/* What an eviction leaves in a segment has no cold group, until some layer is given one. */
static bool may_evict(const struct round *round, const struct segment *segment)
{
	const uint32_t *const evicted_at = side_table_find(
		round->state, sizeof(*evicted_at), segment_id(segment), segment_serial(segment));

	return !(evicted_at && *evicted_at == volume_set_tier_changes(round->set)) &&
	       sources_may_move(round, segment);
}

static void note_evicted(struct round *round, const struct segment *segment, uint32_t tier_changes)
{
	uint32_t *const evicted_at = side_table_get(round->state, sizeof(*evicted_at),
						    segment_id(segment), segment_serial(segment));

	*evicted_at = tier_changes;
}

static uint64_t recency(const struct segment *segment)
{
	return segment_state(segment)->touched << 24 | (segment_birth(segment) & 0xffffff);
}

static uint64_t oldest_first(const struct candidate *candidate)
{
	return recency(candidate->segment);
}

static void choose_oldest(struct round *round, const struct allocation_class *class,
			  struct move *move)
{
	const uint32_t margin = pressure_margin_zones(round->store, class_placement(class)->group);
	const uint64_t segment_blocks = space_segment_blocks(round->store, class_placement(class));
	const uint32_t most = (uint32_t)clamp_u64(min_u64(margin, ROUND_BLOCKS / segment_blocks), 1,
						  MOVE_MOST_SOURCES);
	uint32_t examined = 0;

	class_for_each_segment(segment, class) {
		if (!may_evict(round, segment))
			continue;
		sources_offer(move, segment, oldest_first);
		if (++examined == MOST_EXAMINED)
			break;
	}
	move->source_count = min_u32(move->source_count, most);
}

/* A layer with no data left here may still tie up a segment, with its entries of zeroes. */
static int evict(struct round *round)
{
	const uint8_t group = round->group;
	const struct volume_set *const set = round->set;
	const uint32_t changes = volume_set_tier_changes(set);
	const struct allocation_class *last = NULL;
	struct move move = { 0 };

	for (size_t i = 0; i < layer_count(set) && changes; i++) {
		const struct layer *const layer = layer_at(set, i);

		if (!is_tiered(layer) || layer_placement(layer)->group != group ||
		    write_queue_class(layer_queue(layer)) == last)
			continue;

		struct move found = { 0 };

		last = write_queue_class(layer_queue(layer));
		choose_oldest(round, last, &found);
		if (found.source_count &&
		    (!move.source_count || recency(found.sources[0]) < recency(move.sources[0])))
			move = found;
	}
	if (!move.source_count)
		return ROUND_IDLE;
	for (uint32_t i = 0; i < move.source_count; i++)
		segment_pin(move.sources[i]);

	const int result = move_down(round, &move);

	for (uint32_t i = 0; i < move.source_count; i++) {
		if (!result)
			note_evicted(round, move.sources[i], changes);
		else if (result == -EIO)
			sources_put_off(round->scheduler, move.sources[i]);
		segment_unpin(round->store, move.sources[i]);
	}
	return result == -ENOSPC || result == -ESHUTDOWN ? result : ROUND_WORKED;
}

/* The layer whose blocks a reader sees at the start of a range. */
static void find_owner(struct round *round, struct layer_range *range)
{
	struct extent extent;

	for (struct layer *layer = layer_find(round->set, range->layer); layer;
	     layer = layer_parent(layer)) {
		range->layer = layer_id(layer);
		if (map_lookup(layer_map(layer), range->address, range->end - range->address,
			       &extent) ||
		    extent.location != LOCATION_HOLE || extent.blocks < range->end - range->address)
			return;
	}
}

static int promote(struct round *round)
{
	struct layer_range ranges[MOST_PROMOTIONS];
	struct move move = { .reason = MOVE_TO_PROMOTE,
			     .ranges = ranges,
			     .range_count = promotion_take(round->set, ranges),
			     .most_blocks = ROUND_BLOCKS,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };

	if (!move.range_count)
		return ROUND_IDLE;
	for (uint32_t i = 0; i < move.range_count; i++)
		find_owner(round, &ranges[i]);
	round_forgo_room(round);
	sources_move(round, &move);
	return ROUND_WORKED;
}

static uint64_t sweep_period_ns(const struct layer *layer)
{
	return max_u64(layer_handling(layer)->cold_after_seconds * SECOND_NS / SWEEPS, SECOND_NS);
}

/* How far the sweep of one layer has got, and when it goes on. */
struct sweep {
	uint64_t address, due_ns;
};

struct sweeps {
	struct side_table by_layer;
	uint64_t due_ns;       /* of the first; 0 if no layer has a cold group */
	uint32_t tier_changes; /* the set's, when that was worked out */
};

/* While users are busy, it rests for as long as it ran. */
static void sweep_layer(struct round *round, struct layer *layer, struct sweep *sweep)
{
	const uint64_t began_ns = platform_now_ns(), requests = volume_set_requests(round->set);
	struct layer_range range = { layer_id(layer), sweep->address, MAX_VOLUME_BLOCKS };
	struct move move = { .ranges = &range, .range_count = 1, .most_blocks = ROUND_BLOCKS };
	const int result = move_down(round, &move);

	if (result == -EINTR)
		return;
	if (result != -EAGAIN)
		sweep->address = range.address;
	sweep->due_ns = platform_now_ns();
	if (sweep->address == MAX_VOLUME_BLOCKS || result == -ENOSPC)
		*sweep = (struct sweep){ 0, sweep->due_ns + sweep_period_ns(layer) };
	else if (requests != volume_set_requests(round->set))
		sweep->due_ns += sweep->due_ns - began_ns;
}

/* Waits, the first time. */
static struct sweep *sweep_of(struct sweeps *sweeps, const struct layer *layer)
{
	struct sweep *const sweep = side_table_get(&sweeps->by_layer, sizeof(*sweep),
						   layer_id(layer), layer_destinations(layer));
	const uint64_t now_ns = platform_now_ns();

	if (!sweep->due_ns)
		sweep->due_ns = now_ns + min_u64(sweep_period_ns(layer), FIRST_SWEEP_NS);
	else if (sweep->due_ns <= now_ns && !warm_blocks(layer))
		sweep->due_ns = now_ns + sweep_period_ns(layer);
	return sweep;
}

/* The layer whose sweep is due first, or NULL. */
static struct layer *schedule(struct sweeps *sweeps, const struct volume_set *set)
{
	struct layer *next = NULL;

	sweeps->tier_changes = volume_set_tier_changes(set);
	sweeps->due_ns = 0;
	side_table_prune(&sweeps->by_layer, sizeof(struct sweep), layer_exists, set);
	for (size_t i = 0; i < layer_count(set); i++) {
		struct layer *const layer = layer_at(set, i);
		const uint64_t due_ns = is_tiered(layer) ? sweep_of(sweeps, layer)->due_ns : 0;

		if (due_ns && (!next || due_ns < sweeps->due_ns)) {
			next = layer;
			sweeps->due_ns = due_ns;
		}
	}
	return next;
}

static bool is_due(const struct sweeps *sweeps)
{
	return sweeps->due_ns && sweeps->due_ns <= platform_now_ns();
}

static int sweep_next(struct round *round)
{
	struct sweeps *const sweeps = round->state;

	if (sweeps->tier_changes != volume_set_tier_changes(round->set) || is_due(sweeps)) {
		struct layer *const layer = schedule(sweeps, round->set);

		if (layer && is_due(sweeps))
			sweep_layer(round, layer, sweep_of(sweeps, layer));
		return ROUND_WORKED;
	}
	if (sweeps->due_ns)
		scheduler_wake_at(round, sweeps->due_ns);
	return ROUND_IDLE;
}

static void free_sweeps(void *state)
{
	struct sweeps *const sweeps = state;

	side_table_free(&sweeps->by_layer);
}

static void free_evictions(void *table)
{
	side_table_free(table);
}

const struct job tier_sweep_job = { sweep_next, sizeof(struct sweeps), .free_state = free_sweeps };
const struct job tier_evict_job = { evict, sizeof(struct side_table), free_evictions,
				    .scope = SCOPE_SPACE };
const struct job tier_promote_job = { .run = promote };
