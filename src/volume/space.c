#include "volume/space.h"

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/stream.h"
#include "volume/lane.h"

#define HALF_PRESSURE_PAUSE_NS 4000

/* Active zones kept for the streams that cannot be done without. */
#define ESSENTIAL_STREAMS 2

/* Beyond this share of a group, it is cheaper to move blocks to a cold group than to clean. */
#define TIERED_PERCENT 80

/* What maps and the entries of zeroings take beyond their allowances. */
static uint64_t metadata_overflow(const struct account *account)
{
	const uint32_t zones = account->group ? account->group->metadata_zones : 0;
	const uint64_t zeroings =
		account->group ? account->group->zeroing_blocks * BLOCK_SHARES : 0;

	return (zones - min_u32(zones, account->metadata_allowance)) * account->zone_shares +
	       zeroings - min_u64(zeroings, account->zeroing_allowance);
}

static uint64_t taken_shares(const struct account *account, uint32_t tenants)
{
	return account->charged + account->reserved + metadata_overflow(account) +
	       (tenants - min_u32(tenants, account->free_tenants)) * account->segment_shares;
}

bool space_lacks_metadata_room(struct volume_set *set)
{
	for (uint8_t group = 0; group < MAX_GROUPS; group++)
		if (metadata_overflow(space_account(set, group)) && space_overdrawn(set, group))
			return true;
	return false;
}

static uint64_t free_shares(const struct account *account, uint32_t tenants)
{
	return account->limit - min_u64(account->limit, taken_shares(account, tenants));
}

uint64_t space_debt(struct volume_set *set, uint8_t group)
{
	const struct account *const account = space_account(set, group);

	return max_u64(taken_shares(account, account->tenants), account->limit) - account->limit;
}

bool space_overdrawn(struct volume_set *set, uint8_t group)
{
	return space_debt(set, group) != 0;
}

static struct lane *charged_lane(const struct layer *layer)
{
	return layer->siting.cold_lane ?: layer->siting.lane;
}

/* Whether a write could bring the group another tenant. */
static bool may_gain_tenant(const struct volume_set *set, uint8_t group)
{
	for (uint32_t i = 0; i < set->volume_count; i++)
		if (layer_charged(set->volumes[i]->layer)->group == group &&
		    !charged_lane(set->volumes[i]->layer)->filled_layers)
			return true;
	return false;
}

struct space space_of_group(struct volume_set *set, uint8_t group, struct parity parity)
{
	const struct account *const account = space_account(set, group);
	const uint64_t price = space_block_price(account, parity);

	return (struct space){
		.size_blocks = account->limit / price,
		.used_blocks = divide_up(account->charged, price),
		.free_blocks =
			free_shares(account, account->tenants + may_gain_tenant(set, group)) /
			price,
	};
}

static uint64_t promised_blocks(const struct layer *layer)
{
	return max_u64(layer->charged_blocks + layer->reserved_blocks, layer->guaranteed_blocks);
}

uint64_t space_lasting_shares(struct volume_set *set, uint8_t group)
{
	const struct account *const account = space_account(set, group);
	uint64_t shares = 0;

	for (size_t i = 0; i < set->layer_count; i++) {
		const struct placement *const placement = layer_charged(set->layers[i]);

		if (placement->group == group)
			shares += promised_blocks(set->layers[i]) *
				  space_lasting_price(account, placement->parity);
	}
	return shares;
}

/* Enters a layer's blocks in its account, or with a sign of -1 takes them out. */
static void book(struct volume_set *set, const struct layer *layer, int64_t sign)
{
	struct account *const account = &set->accounts[layer_charged(layer)->group];
	struct lane *const lane = charged_lane(layer);
	const uint64_t price = (uint64_t)sign * layer->price;
	const uint64_t promised = promised_blocks(layer);

	account->charged += layer->charged_blocks * price;
	account->reserved += (promised - layer->charged_blocks) * price;
	if (!lane || (!promised && !layer->holds_entries))
		return;
	account->tenants -= lane->filled_layers > 0;
	lane->filled_layers += (uint32_t)sign;
	account->tenants += lane->filled_layers > 0;
}

/* Reports each threshold once on the way up, and arms it again a little below. */
static void watch_level(struct volume_set *set, uint8_t index, bool refused)
{
	static const uint32_t percents[] = { 80, 90, 95, 100 };
	struct account *const account = &set->accounts[index];
	const char *const name = set->store->groups[index].description.name;
	const uint64_t taken =
		refused ? account->limit
			: account->charged + account->reserved + metadata_overflow(account);
	const uint32_t before = account->alarm;

	if (!set->store->serving)
		return;
	while (account->alarm && taken < account->limit / 100 * (percents[account->alarm - 1] - 3))
		account->alarm--;
	while (account->alarm < ARRAY_COUNT(percents) &&
	       taken >= account->limit / 100 * percents[account->alarm])
		account->alarm++;
	if (refused && platform_now_ns() >= set->prune_again_at_ns) {
		set->prune_again_at_ns = platform_now_ns() + SECOND_NS;
		layer_prune_again(set);
	}
	if (account->alarm <= before)
		return;
	if (account->alarm == ARRAY_COUNT(percents))
		store_report(
			set->store, "pool-full", NULL,
			"group %s is full, and takes no new data; trim, remove a volume or snapshot, or add a device",
			name);
	else
		store_report(set->store, "space-low", NULL, "group %s is %u%% full", name,
			     percents[account->alarm - 1]);
	layer_prune_again(set);
}

void space_guarantee(struct volume_set *set, struct layer *layer, uint64_t blocks)
{
	book(set, layer, -1);
	layer->guaranteed_blocks = blocks;
	book(set, layer, 1);
}

int space_reserve(struct volume_set *set, struct layer *layer, uint64_t blocks)
{
	const struct account *const account = space_account(set, layer_charged(layer)->group);

	if (!layer->guaranteed_blocks &&
	    blocks * layer->price >
		    free_shares(account, account->tenants + !charged_lane(layer)->filled_layers)) {
		watch_level(set, layer_charged(layer)->group, true);
		return -ENOSPC;
	}
	book(set, layer, -1);
	layer->reserved_blocks += blocks;
	book(set, layer, 1);
	return 0;
}

void space_release(struct volume_set *set, struct layer *layer, uint64_t blocks)
{
	book(set, layer, -1);
	layer->reserved_blocks -= blocks;
	book(set, layer, 1);
}

void space_settle(struct volume_set *set, struct layer *layer)
{
	/* Zeroings take a segment too. */
	const bool holds_entries = layer->map.description.pages != 0;

	if ((layer->charged_blocks == layer->map.data_blocks &&
	     layer->holds_entries == holds_entries) ||
	    layer->inheriting || layer->map.layer == NOTES_LAYER)
		return;
	book(set, layer, -1);
	layer->charged_blocks = layer->map.data_blocks;
	layer->holds_entries = holds_entries;
	book(set, layer, 1);
	watch_level(set, layer_charged(layer)->group, false);
}

void space_move_layer(struct volume_set *set, struct layer *layer, const struct siting *siting)
{
	book(set, layer, -1);
	if (siting->cold_lane && siting != &layer->siting) {
		set->tier_changes++;
		condition_broadcast(&set->store->attention);
	}
	layer->siting = *siting;
	if (siting->lane)
		layer->placement = siting->lane->family->placement;
	layer->price = space_block_price(&set->accounts[layer_charged(layer)->group],
					 layer_charged(layer)->parity);
	book(set, layer, 1);
}

void space_watch(struct volume_set *set, bool refused)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		if (space_account(set, group)->limit)
			watch_level(set, group, refused && space_overdrawn(set, group));
}

uint64_t space_segment_blocks(struct volume_set *set, const struct placement *placement)
{
	const struct account *const account = space_account(set, placement->group);

	return max_u64(account->zone_shares / BLOCK_SHARES *
			       allocate_narrow(placement->parity, account->lasting_members).data,
		       1);
}

/* A sequential writer's padding and summaries must fit beside the blocks. */
uint64_t space_home_blocks(struct volume_set *set, const struct placement *placement)
{
	const uint64_t blocks = space_segment_blocks(set, placement);

	return blocks - blocks / 32;
}

bool space_is_short(struct volume_set *set, uint8_t group)
{
	const struct account *const account = space_account(set, group);

	return account->group && account->group->reclaimable_zones <=
					 account->group->user_floor + 2 * account->margin_zones;
}

bool space_allows_stream(struct volume_set *set, uint8_t group)
{
	const struct account *const account = space_account(set, group);
	const uint64_t unpromised =
		account->limit ? free_shares(account, account->tenants) / account->segment_shares
			       : 0;

	return account->group &&
	       account->group->open_segments < account->spare_segments / 2 + unpromised &&
	       stream_spare_slots(set->store, group) > ESSENTIAL_STREAMS;
}

bool space_crowded_by_tiers(struct volume_set *set, uint8_t group)
{
	const struct account *const account = space_account(set, group);
	uint64_t shares = taken_shares(account, account->tenants);

	for (size_t i = 0; i < set->layer_count && set->tier_changes; i++) {
		const struct layer *const layer = set->layers[i];

		if (layer->siting.cold_lane)
			shares += layer->map.description.blocks_by_group[group] *
				  space_block_price(account, layer->placement.parity);
	}
	return shares > account->limit / 100 * TIERED_PERCENT;
}

/*
 * The pause grows without bound as the lower half of the margin is used up, so writers settle at
 * whatever rate the jobs can sustain, on any kind of drive.
 */
uint64_t space_pause_ns(struct volume_set *set, uint8_t index)
{
	const struct group *const group = &set->store->groups[index];
	const struct account *const account = &set->accounts[index];
	const uint32_t room =
		group->reclaimable_zones - min_u32(group->reclaimable_zones, group->user_floor);
	const uint32_t span = account->margin_zones / 2;

	if (!account->being_relieved || room >= span)
		return 0;
	return (uint64_t)HALF_PRESSURE_PAUSE_NS * (span - room) * 4 / (4 * room + 1);
}
