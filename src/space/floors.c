#include "space/floors.h"

#define ZONES_FOR_CLEANING 2
#define ZONES_FOR_DESTAGING 1
/* Cleaning is dear once the segments that it takes are this full, on average. */
#define DEAR_PERCENT 63

/*
 * A dense map takes one block for every 672 of data, so a 256th of a member holds its share of all
 * the maps nearly three times over. One more zone is for the manifest, and for a partly used one.
 */
static uint32_t checkpoint_zones(const struct member_description *member)
{
	const uint32_t share =
		member->group == CACHE_GROUP
			? member->zone_count / 8
			: max_u32(min_u32(member->zone_count / 128, 3), member->zone_count / 256);

	return 1 +
	       (uint32_t)clamp_u64(share, 1,
				   divide_up(CHECKPOINT_MOST_PAGES, member->zone_capacity_blocks));
}

uint32_t floors_zones(const struct member_description *member, enum purpose purpose)
{
	if (purpose == PURPOSE_CHECKPOINT)
		return 0;
	if (purpose == PURPOSE_LAST_RESORT)
		return 1;
	/* The cache keeps nothing for cleaning, since it can always destage instead. */
	if (purpose == PURPOSE_CLEAN || member->group == CACHE_GROUP)
		return checkpoint_zones(member);
	return checkpoint_zones(member) + ZONES_FOR_CLEANING +
	       (purpose == PURPOSE_USER ? ZONES_FOR_DESTAGING : 0);
}

uint64_t floors_checkpoint_pages(const struct member_description *member)
{
	return (uint64_t)(checkpoint_zones(member) - 1) * member->zone_capacity_blocks;
}

/*
 * Cleaned zones wait in the margin until a checkpoint frees them, and that may write the whole map.
 * A margin of several times the map's size keeps that cost small beside the cleaning itself.
 */
uint32_t floors_useful_margin(uint32_t zones, uint64_t zone_bytes)
{
	const uint64_t seven_checkpoints =
		7 * CHECKPOINT_MOST_PAGES * BLOCK_BYTES / max_u64(zone_bytes, BLOCK_BYTES);

	return 1 + (uint32_t)clamp_u64(zones / 112, 7, max_u64(32, seven_checkpoints));
}

/*
 * Zones that stand free in the margin cannot hold garbage, which makes cleaning dearer. Where it is
 * cheap that hardly matters, so the margin widens, up to four times, to take bursts of writes.
 */
uint32_t floors_margin(struct margin_bounds bounds, uint32_t cleaned_percent)
{
	const uint64_t percent =
		clamp_u64(cleaned_percent ?: DEAR_PERCENT, DEAR_PERCENT / 2, DEAR_PERCENT);
	const uint64_t zones =
		(uint64_t)bounds.useful_zones * DEAR_PERCENT * DEAR_PERCENT / percent / percent;

	return (uint32_t)min_u64(zones, bounds.most_zones);
}

/*
 * With a third of the margin left, writers take room as fast as it is freed. The pause grows
 * steeply below that, so they settle at whatever rate the jobs can sustain, on any kind of drive.
 */
uint64_t floors_pause_ns(uint32_t margin_zones, uint32_t room_zones, uint64_t freeing_ns)
{
	if (room_zones >= margin_zones)
		return 0;
	return freeing_ns * (margin_zones - room_zones) / (2 * room_zones + 1);
}
