/* Measuring the groups: what each can hold, and the margins within which the jobs make room. */
#include "format/label.h"
#include "segment/allocate.h"
#include "volume/space.h"

#define METADATA_LEAST_ZONES 4

/* Cleaning is dear once the segments that it takes are this full, on average. */
#define DEAR_PERCENT 63

/* In a group that has lost members for good, stripes are narrower and so dearer. */
uint64_t space_lasting_price(const struct account *account, struct parity asked)
{
	const struct parity parity = allocate_narrow(asked, account->lasting_members);

	return divide_up(parity_width(parity) * BLOCK_SHARES, parity.data);
}

/*
 * While a group waits for members, its limit counts the columns that the group's own stripes leave
 * out. A narrower stripe leaves out fewer, and pays for its share of the members that are there.
 */
uint64_t space_block_price(const struct account *account, struct parity asked)
{
	const struct parity parity = allocate_narrow(asked, account->lasting_members);
	const uint32_t width = parity_width(parity), present = account->present_members;
	const uint64_t share_of_present =
		present ? divide_up(min_u64(width, present) * account->own_width * BLOCK_SHARES,
				    present)
			: 0;

	return max_u64(space_lasting_price(account, asked),
		       divide_up(share_of_present, parity.data));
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

		group->tight = false;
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

/* Whether no volume of the group has blocks that are worth keeping apart. */
static bool written_evenly(const struct volume_set *set, uint8_t group)
{
	for (uint32_t i = 0; i < set->volume_count; i++) {
		const struct volume *const volume = set->volumes[i];

		if (volume->description.group == group && lifetime_may_be_skewed(volume))
			return false;
	}
	return true;
}

/*
 * The cheaper cleaning is, the less it misses that room. In a tight group the margin is as narrow
 * as can be: its maps are half the size, and cleaned zones wait in the floor as well.
 */
static void set_margin(struct account *account)
{
	const uint32_t percent =
		max_u32(account->cleaned_percent ?: DEAR_PERCENT, DEAR_PERCENT / 2);
	const uint32_t useful = account->useful_margin_zones;
	uint64_t zones =
		max_u64((uint64_t)useful * DEAR_PERCENT * DEAR_PERCENT / percent / percent, useful);

	if (account->group->tight)
		zones = max_u32(useful / 2, FLOOR_ABOVE_CLEANING + 2) - FLOOR_ABOVE_CLEANING - 1;
	account->margin_zones = (uint32_t)min_u64(zones, account->most_margin_zones);
}

void space_note_cleaning(struct volume_set *set, uint8_t group, uint32_t live_percent)
{
	struct account *const account = space_account(set, group);

	account->cleaned_sum += live_percent;
	if (++account->cleanings <
		    min_u32(SPACE_CLEANINGS_AVERAGED, 4 * (account->spare_segments + 1)) ||
	    !account->limit)
		return;
	account->cleaned_percent = max_u32(account->cleaned_sum / account->cleanings, 1);
	account->cleaned_sum = account->cleanings = 0;
	set->store->groups[group].tight = account->small_members &&
					  account->cleaned_percent >= DEAR_PERCENT &&
					  written_evenly(set, group);
	allocate_measure_groups(set->store);
	set_margin(account);
}

/* What some members of a group have in common. */
struct census {
	uint32_t members, width;
	uint32_t rows;	       /* of payload, in the smallest zone */
	uint32_t fewest_zones; /* above the floor */
	uint64_t segments;
	bool small;
};

static struct census take_census(const struct volume_set *set, uint8_t index, bool with_awaited)
{
	const struct store *const store = set->store;
	const struct group *const group = &store->groups[index];
	struct census census = { .rows = UINT32_MAX, .fewest_zones = UINT32_MAX, .small = true };
	uint32_t zones[MAX_MEMBERS];

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];
		const uint32_t all = member->description.zone_count;

		if (member->description.group != index ||
		    !(member_takes_data(member) || (with_awaited && member_awaited(member))))
			continue;
		zones[census.members++] = all - min_u32(all, zones_kept(set, member));
		census.fewest_zones = min_u32(census.fewest_zones,
					      all - min_u32(all, LABEL_ZONES + group->user_floor));
		census.rows = min_u32(census.rows, payload_rows(store, &member->description,
								group->description.parity));
		census.small &= allocate_is_small(&member->description);
	}
	census.width = min_u32(census.members, group->widest);
	census.segments = census.members ? most_segments(zones, census.members, census.width) : 0;
	return census;
}

/* Short of members, segments go without some parity and so hold as much as before. */
static uint64_t segment_shares(const struct census *census, struct parity parity)
{
	return (uint64_t)census->rows * max_u32(census->width, parity_width(parity)) * BLOCK_SHARES;
}

/* No more than the group will hold once its absent members, which may be its smallest, are back. */
static uint64_t all_shares(const struct volume_set *set, uint8_t index, const struct census *now,
			   struct parity parity)
{
	const struct census whole = take_census(set, index, true);

	return min_u64(now->segments * segment_shares(now, parity),
		       whole.segments * segment_shares(&whole, parity));
}

static void measure_group(struct volume_set *set, uint8_t index)
{
	const struct store *const store = set->store;
	const struct group *const group = &store->groups[index];
	struct account *const account = &set->accounts[index];
	const struct census census = take_census(set, index, false);
	const uint32_t count = census.members, width = census.width;
	const struct parity parity =
		allocate_narrow(group->description.parity, count + group->awaited_members);

	account->limit = account->zone_shares = 0;
	account->group = group;
	account->lasting_members = count + group->awaited_members;
	account->present_members = count;
	account->own_width = parity_width(parity);
	account->margin_zones = count ? max_u32(census.fewest_zones / 2, 1) : 0;
	account->spare_segments = index == CACHE_GROUP ? account->margin_zones : 0;

	if (index == CACHE_GROUP || !count || count < parity.data)
		return;

	const uint64_t spare_segments = census.segments * store->spare_percent / 100;

	account->segment_shares = segment_shares(&census, parity);
	account->limit =
		all_shares(set, index, &census, parity) / 100 * (100 - store->spare_percent);
	account->zone_shares = census.rows * BLOCK_SHARES;
	account->metadata_allowance = count * (METADATA_LEAST_ZONES +
					       census.fewest_zones / 256 * store->metadata_copies) +
				      (uint32_t)spare_segments * width / 2;
	account->free_tenants = 1 + (uint32_t)spare_segments / 4;
	account->spare_segments = (uint32_t)spare_segments;
	account->most_margin_zones = 1 + (uint32_t)(spare_segments * width / count / 4);
	account->useful_margin_zones = 1 + useful_margin(census.fewest_zones, census.rows);
	account->small_members = census.small;
	account->zeroing_allowance = (spare_segments + 1) * account->segment_shares / 4;
	set_margin(account);
}

/* Zones that wear out may leave a full group in debt. That is no reason to give up its parity. */
static bool fits_its_members(struct volume_set *set, uint8_t group)
{
	uint64_t worn_zones = 0;

	for (uint32_t slot = 0; slot < set->store->slots; slot++)
		if (set->store->members[slot].description.group == group &&
		    member_takes_data(&set->store->members[slot]))
			worn_zones += set->store->members[slot].retired_zones;
	return space_debt(set, group) <= worn_zones * set->accounts[group].segment_shares;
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
		set->store->groups[index].fits_its_members = fits_its_members(set, index);
}

struct account *space_account(struct volume_set *set, uint8_t group)
{
	if (set->accounted_at != set->store->membership_changes)
		space_measure(set);
	return &set->accounts[group];
}
