#include "space/pressure.h"

#include "runtime/platform.h"
#include "space/private.h"

#define MOST_CLEANINGS_AVERAGED 256
/* A pace rests on the freeing of about so many margins' worth, and until then on a guess. */
#define MARGINS_AVERAGED 2
#define GUESSED_BLOCK_NS 2000
#define LONGEST_PAUSE_NS (2 * SECOND_NS)

/* Above users' floor, once the next checkpoint is over. */
static uint32_t room_zones(const struct group_space *group)
{
	return group->reclaimable_zones -
	       min_u32(group->reclaimable_zones, group->capacity.floor_zones);
}

enum pressure pressure_of(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);
	const uint32_t room = room_zones(state);

	if (room > state->margin_zones)
		return room > 2 * state->margin_zones ? PRESSURE_NONE : PRESSURE_NEAR;
	return room ? PRESSURE_SHORT : PRESSURE_FULL;
}

uint32_t pressure_free_zones(const struct store *store, uint8_t group)
{
	return space_of(store, group)->free_zones;
}

uint32_t pressure_margin_zones(const struct store *store, uint8_t group)
{
	return space_of(store, group)->margin_zones;
}

uint32_t pressure_short_zones(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);

	return state->capacity.floor_zones + state->margin_zones;
}

bool pressure_bars_member(const struct member *member, enum purpose purpose)
{
	return member_free_zones(member) <= floors_zones(member_description(member), purpose);
}

bool pressure_bars(const struct store *store, uint8_t group, enum purpose purpose)
{
	uint32_t floor = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		if (member_serves(store_member(store, slot), group))
			floor = max_u32(floor,
					floors_zones(member_description(store_member(store, slot)),
						     purpose));
	return pressure_free_zones(store, group) <= floor;
}

bool pressure_checkpoint_helps(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);

	return state->reclaimable_zones > state->free_zones;
}

/*
 * The cache empties fast, so it asks early, but only for a fair share of what it has. Others let
 * dead zones gather, for fewer checkpoints.
 */
bool pressure_checkpoint_due(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);
	const uint32_t free =
		state->free_zones - min_u32(state->free_zones, state->capacity.floor_zones);

	return free <= state->margin_zones / (group == CACHE_GROUP ? 2 : 8) &&
	       state->reclaimable_zones > state->free_zones + free / 2;
}

uint32_t pressure_round_segments(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);

	return (uint32_t)clamp_u64(state->margin_zones / 4, 1, room_zones(state) + 1);
}

void pressure_note_cleaning(struct store *store, uint8_t group, uint32_t live_percent)
{
	struct group_space *const state = space_of(store, group);

	state->cleaned_sum += live_percent;
	if (++state->cleanings <
	    min_u32(MOST_CLEANINGS_AVERAGED, 4 * (state->capacity.spare_segments + 1)))
		return;
	state->cleaned_percent = max_u32(state->cleaned_sum / state->cleanings, 1);
	state->cleaned_sum = state->cleanings = 0;
	state->margin_zones = floors_margin(state->capacity.margin, state->cleaned_percent);
}

bool pressure_is_severe(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);

	return room_zones(state) <= state->margin_zones / 3;
}

void pressure_note_relief(struct store *store, uint8_t group, bool under_way)
{
	store_space(store)->groups[group].own_pace.being_relieved = under_way;
}

void pressure_note_cache_relief(struct store *store, uint8_t group, bool under_way)
{
	struct pace *const pace = &store_space(store)->groups[group].cache_pace;

	if (pace->being_relieved && !under_way)
		store_call_attention(store);
	pace->being_relieved = under_way;
}

bool pressure_cache_is_being_relieved(const struct store *store)
{
	for (uint8_t group = 0; group < MAX_GROUPS; group++)
		if (store_space(store)->groups[group].cache_pace.being_relieved)
			return true;
	return false;
}

void pressure_note_cache_share(struct store *store, uint8_t group, uint32_t percent)
{
	store_space(store)->groups[group].cache_percent = percent;
}

void pressure_note_work(struct store *store, uint8_t group, uint64_t took_ns)
{
	struct group_space *const state = &store_space(store)->groups[group];

	state->own_pace.work_ns += state->own_pace.being_relieved ? took_ns : 0;
	state->cache_pace.work_ns += state->cache_pace.being_relieved ? took_ns : 0;
}

static struct pace *pace_of(const struct store *store, const struct placement *placement)
{
	struct group_space *const target = &store_space(store)->groups[placement_target(placement)];

	return placement->group == CACHE_GROUP ? &target->cache_pace : &target->own_pace;
}

void pressure_note_freed(struct store *store, const struct shape *shape, uint64_t device_blocks)
{
	struct pace *const pace = pace_of(store, &shape->placement);
	const uint64_t margin_blocks =
		(uint64_t)pressure_margin_zones(store, shape->placement.group) * shape->rows *
		parity_width(shape->parity);

	if (!pace->being_relieved)
		return;
	if (pace->freed_blocks > MARGINS_AVERAGED * margin_blocks) {
		pace->freed_blocks /= 2;
		pace->work_ns /= 2;
	}
	pace->freed_blocks += device_blocks;
}

/* The cache's shortage counts against each group's writers by their part in it. */
void pressure_note_write(struct store *store, const struct placement *placement,
			 uint32_t device_blocks)
{
	struct pace *const pace = pace_of(store, placement);

	if (!pace->being_relieved)
		return;

	const struct group_space *const state = space_of(store, placement->group);
	const uint32_t percent =
		placement->group == CACHE_GROUP
			? store_space(store)->groups[placement_target(placement)].cache_percent
			: 100;
	const uint32_t lacking =
		state->margin_zones - min_u32(state->margin_zones, room_zones(state));
	const uint64_t freeing_ns = pace->freed_blocks && pace->work_ns
					    ? device_blocks * pace->work_ns / pace->freed_blocks
					    : device_blocks * (uint64_t)GUESSED_BLOCK_NS;
	const uint64_t now_ns = platform_now_ns();

	pace->next_write_ns = min_u64(
		max_u64(pace->next_write_ns, now_ns - min_u64(now_ns, MILLISECOND_NS)) +
			floors_pause_ns(state->margin_zones,
					state->margin_zones - lacking * percent / 100, freeing_ns),
		now_ns + LONGEST_PAUSE_NS);
}

uint64_t pressure_pause_ns(const struct store *store, const struct placement *placement)
{
	const struct pace *const pace = pace_of(store, placement);

	return pace->being_relieved
		       ? pace->next_write_ns - min_u64(pace->next_write_ns, platform_now_ns())
		       : 0;
}

int pressure_wait(struct store *store, uint8_t group)
{
	struct group_space *const state = &store_space(store)->groups[group];
	const uint32_t refusals = state->refusals;

	state->waiters++;
	state->has_new_waiter = true;
	store_call_attention(store);
	store_await_progress(store);
	state->waiters--;
	return state->refusals == refusals ? 0 : -ENOSPC;
}

bool pressure_has_waiters(const struct store *store, uint8_t group)
{
	return store_space(store)->groups[group].waiters;
}

bool pressure_take_new_waiters(struct store *store, uint8_t group)
{
	struct group_space *const state = &store_space(store)->groups[group];
	const bool any = state->has_new_waiter;

	state->has_new_waiter = false;
	return any;
}

void pressure_refuse_waiters(struct store *store, uint8_t group)
{
	store_space(store)->groups[group].refusals++;
	store_note_progress(store);
}
