#include "volume/growth.h"

/* A frame is given back only with its last block, and never for more than its blocks are worth. */
static int freed_of_frame(struct layer *layer, const struct entry *entry, uint64_t address,
			  location_t frame, uint64_t *bytes)
{
	struct entry held = { .address = address };
	uint32_t live;

	*bytes = 0;
	if (map_frame_blocks(&layer->map, address, frame, &live))
		return -EIO;
	if (!live)
		return 0;
	entry_set_live(&held, live);
	if (held.address == address && address + held.blocks <= entry->address + entry->blocks)
		*bytes = min_u64(slot_cost_bytes(location_slot(frame)),
				 (uint64_t)__builtin_popcount(live) * BLOCK_BYTES);
	return 0;
}

int growth_of(struct layer *layer, const struct entry *entry, uint64_t *bytes, location_t *last)
{
	/* A received frame may leave out some blocks in its midst, whose old contents then stay. */
	const bool has_gaps = entry->live & (entry->live + 1);
	struct extent extent;

	*bytes = entry_stored_bytes(entry);
	for (uint64_t done = 0; done < entry->blocks; done += extent.blocks) {
		if (map_lookup(&layer->map, entry->address + done, entry->blocks - done, &extent))
			return -EIO;

		uint64_t freed =
			location_is_data(extent.location) ? extent.blocks * BLOCK_BYTES : 0;

		if (location_is_frame(extent.location) &&
		    freed_of_frame(layer, entry, entry->address + done, extent.location, &freed))
			return -EIO;
		*bytes -= has_gaps ? 0 : min_u64(*bytes, freed);
		*last = extent.location;
	}
	return 0;
}

uint32_t growth_wasteful_blocks(struct layer *layer, uint64_t address)
{
	const uint64_t end = round_up(address + 1, CLUSTER_BLOCKS);
	struct extent extent;
	uint32_t wasteful = 0, live;

	for (uint64_t at = end - CLUSTER_BLOCKS;
	     at < end && !map_lookup(&layer->map, at, end - at, &extent); at += extent.blocks)
		if (location_is_frame(extent.location) &&
		    !map_frame_blocks(&layer->map, at, extent.location, &live) &&
		    slot_cost_bytes(location_slot(extent.location)) >
			    (uint64_t)__builtin_popcount(live) * BLOCK_BYTES)
			wasteful |= live;
	return wasteful;
}
