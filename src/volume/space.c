#include "volume/space.h"

#include "format/label.h"
#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/stream.h"
#include "volume/lane.h"

#define BLOCK_SHARES (UINT64_C(1) << 16)
#define HALF_PRESSURE_PAUSE_NS 4000
#define METADATA_LEAST_ZONES 4

/* Cleaning is dear once the segments that it takes are this full, on average over so many. */
#define DEAR_PERCENT 63
#define CLEANINGS_AVERAGED 256

/* Active zones kept for the streams that cannot be done without. */
#define ESSENTIAL_STREAMS 2

/* Beyond this share of a group, it is cheaper to move blocks to a cold group than to clean. */
#define TIERED_PERCENT 80

/* In a group that has lost members for good, stripes are narrower and so dearer. */
static uint64_t block_price(const struct account *account, struct parity asked)
{
	const struct parity parity = allocate_narrow(asked, account->lasting_members);

	return divide_up(parity_width(parity) * BLOCK_SHARES, parity.data);
}

static uint32_t most_journal_copies(const struct volume_set *set, uint8_t group)
{
	const struct store *const store = set->store;
	uint32_t copies =
		group == CACHE_GROUP
			? 1
			: volume_journal_copies(store, store->groups[group].description.parity);

	for (uint32_t i = 0; i < set->volume_count; i++) {
		const struct volume_description *const volume = &set->volumes[i]->description;

		if (group == CACHE_GROUP || volume->group == group)
			copies = max_u32(copies, volume_journal_copies(store, volume->parity));
	}
	return copies;
}

static void measure_demands(struct volume_set *set)
{
	struct store *const store = set->store;
	uint32_t redundancy = 1;

	for (uint8_t index = 0; index < MAX_GROUPS; index++) {
		struct group *const group = &store->groups[index];

		group->widest = index == CACHE_GROUP ? most_journal_copies(set, index)
						     : parity_width(group->description.parity);
		redundancy = max_u32(redundancy, group->description.parity.redundancy);
	}
	for (uint32_t i = 0; i < set->volume_count; i++) {
		const struct volume_description *const volume = &set->volumes[i]->description;
		struct group *const group = &store->groups[volume->group];
		struct group *const cold = &store->groups[volume->handling.cold_group];

		if (volume->handling.cold_group)
			cold->widest =
				max_u32(cold->widest, parity_width(volume->handling.cold_parity));
		group->widest = max_u32(group->widest, parity_width(volume->parity));
		redundancy = max_u32(redundancy, volume->parity.redundancy);
	}
	store->metadata_copies = (uint8_t)(redundancy + 1);
	allocate_measure_groups(store);
}

/* The zones of a member that never hold users' data for long. */
static uint32_t zones_kept(const struct volume_set *set, const struct member *member)
{
	const struct store *const store = set->store;
	const struct member_description *const description = &member->description;
	const uint32_t caches = allocate_members(store, CACHE_GROUP);
	/* One for the volumes' notes, one partly filled, and one for cleaning to get ahead by. */
	uint32_t kept =
		LABEL_ZONES + member->retired_zones + allocate_floor(description, PURPOSE_USER) + 3;

	if (caches < most_journal_copies(set, description->group))
		kept += 1;
	if (caches < store->metadata_copies)
		kept += 2 + description->zone_count / 256 * store->metadata_copies;
	return kept;
}

/* The most segments of `width` distinct members that these counts of zones allow. */
static uint64_t most_segments(const uint32_t *zones, uint32_t count, uint32_t width)
{
	uint64_t low = 0;

	for (uint64_t high = MAX_SEGMENTS / 2; low < high;) {
		const uint64_t segments = (low + high + 1) / 2;
		uint64_t usable = 0;

		for (uint32_t i = 0; i < count; i++)
			usable += min_u64(zones[i], segments);
		if (usable >= segments * width)
			low = segments;
		else
			high = segments - 1;
	}
	return low;
}

static uint32_t payload_rows(const struct store *store, const struct member_description *member,
			     struct parity parity)
{
	/* The chunk of a striped volume, even if the group's own parity is a mirror. */
	const uint32_t chunk_rows = allocate_chunk_rows(store, (struct parity){ 2, 1 }, member);
	const uint32_t rows = (uint32_t)round_down(
		min_u32(member->zone_capacity_blocks - member->write_unit_blocks,
			MAX_SEGMENT_BLOCKS / parity.data),
		chunk_rows);

	return allocate_payload_blocks(store, rows, chunk_rows, 1);
}

/*
 * Cleaned zones wait in the margin for a checkpoint, which may write the whole map. A margin that
 * is some times the size of that keeps checkpoints cheap; any more is room that cleaning lacks.
 */
static uint32_t useful_margin(uint32_t zones, uint32_t rows)
{
	return (uint32_t)clamp_u64(zones / 112, 7,
				   max_u32(32, 7 * CHECKPOINT_MOST_PAGES / max_u32(rows, 1)));
}

/* The cheaper cleaning is, the less it misses that room. */
static void set_margin(struct account *account)
{
	const uint32_t percent =
		max_u32(account->cleaned_percent ?: DEAR_PERCENT, DEAR_PERCENT / 2);

	account->margin_zones = (uint32_t)clamp_u64(
		(uint64_t)account->useful_margin_zones * DEAR_PERCENT * DEAR_PERCENT / percent /
			percent,
		min_u32(account->useful_margin_zones, account->most_margin_zones),
		account->most_margin_zones);
}

void space_note_cleaning(struct volume_set *set, uint8_t group, uint32_t live_percent)
{
	struct account *const account = space_account(set, group);

	account->cleaned_sum += live_percent;
	if (++account->cleanings < CLEANINGS_AVERAGED || !account->limit)
		return;
	account->cleaned_percent = max_u32(account->cleaned_sum / account->cleanings, 1);
	account->cleaned_sum = account->cleanings = 0;
	set_margin(account);
}

static void measure_group(struct volume_set *set, uint8_t index)
{
	const struct store *const store = set->store;
	const struct group *const group = &store->groups[index];
	struct account *const account = &set->accounts[index];
	uint32_t zones[MAX_MEMBERS], count = 0, rows = UINT32_MAX, fewest = UINT32_MAX;

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];
		const uint32_t all = member->description.zone_count;

		if (!member_takes_data(member) || member->description.group != index)
			continue;
		zones[count++] = all - min_u32(all, zones_kept(set, member));
		fewest = min_u32(fewest, all - min_u32(all, LABEL_ZONES + group->user_floor));
		rows = min_u32(
			rows, payload_rows(store, &member->description, group->description.parity));
	}
	account->limit = account->zone_shares = 0;
	account->group = group;
	account->lasting_members = count + group->awaited_members;
	account->margin_zones = count ? max_u32(fewest / 2, 1) : 0;
	account->spare_segments = index == CACHE_GROUP ? account->margin_zones : 0;
	const struct parity parity =
		allocate_narrow(group->description.parity, account->lasting_members);

	if (index == CACHE_GROUP || !count || count < parity.data)
		return;

	/* Short of members, segments go without some parity and so hold as much as before. */
	const uint32_t width = min_u32(count, group->widest);
	const uint64_t segments = most_segments(zones, count, width);
	const uint64_t spare_segments = segments * store->spare_percent / 100;

	account->segment_shares =
		(uint64_t)rows * max_u32(width, parity_width(parity)) * BLOCK_SHARES;
	account->limit = segments * account->segment_shares / 100 * (100 - store->spare_percent);
	account->zone_shares = rows * BLOCK_SHARES;
	account->metadata_allowance =
		count * (METADATA_LEAST_ZONES + fewest / 256 * store->metadata_copies) +
		(uint32_t)spare_segments * width / 2;
	account->free_tenants = 1 + (uint32_t)spare_segments / 4;
	account->spare_segments = (uint32_t)spare_segments;
	account->most_margin_zones = 1 + (uint32_t)(spare_segments * width / count / 4);
	account->useful_margin_zones = 1 + useful_margin(fewest, rows);
	account->zeroing_allowance = (spare_segments + 1) * account->segment_shares / 4;
	set_margin(account);
}

void space_measure(struct volume_set *set)
{
	set->accounted_at = set->store->membership_changes;
	measure_demands(set);
	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		if (set->store->groups[index].description.name[0])
			measure_group(set, index);
	for (size_t i = 0; i < set->layer_count; i++)
		space_move_layer(set, set->layers[i], &set->layers[i]->siting);
	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		set->store->groups[index].stays_narrow =
			!set->store->groups[index].awaited_members && !space_overdrawn(set, index);
}

struct account *space_account(struct volume_set *set, uint8_t group)
{
	if (set->accounted_at != set->store->membership_changes)
		space_measure(set);
	return &set->accounts[group];
}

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
	const uint64_t price = block_price(account, parity);

	return (struct space){
		.size_blocks = account->limit / price,
		.used_blocks = divide_up(account->charged, price),
		.free_blocks =
			free_shares(account, account->tenants + may_gain_tenant(set, group)) /
			price,
	};
}

/* Enters a layer's blocks in its account, or with a sign of -1 takes them out. */
static void book(struct volume_set *set, const struct layer *layer, int64_t sign)
{
	struct account *const account = &set->accounts[layer_charged(layer)->group];
	struct lane *const lane = charged_lane(layer);
	const uint64_t price = (uint64_t)sign * layer->price;
	const uint64_t promised =
		max_u64(layer->charged_blocks + layer->reserved_blocks, layer->guaranteed_blocks);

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
	layer->price = block_price(&set->accounts[layer_charged(layer)->group],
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
				  block_price(account, layer->placement.parity);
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
