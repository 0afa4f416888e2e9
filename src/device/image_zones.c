#include "device/image_zones.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#define FULL_FLAG (UINT32_C(1) << 31)

struct zone_state {
	uint32_t written_blocks;
	bool full;
	bool damaged;
};

/* The high half of an entry is the negative of the low, so that a blank table is valid. */
static struct zone_state load(const struct image_zones *zones, uint32_t zone)
{
	const uint64_t entry = le64toh(zones->table[zone]);
	const uint32_t low = (uint32_t)entry, written_blocks = low & ~FULL_FLAG;

	if ((uint32_t)(entry >> 32) != -low || written_blocks > zones->capacity_blocks)
		return (struct zone_state){ zones->capacity_blocks, true, true };
	return (struct zone_state){ written_blocks, low & FULL_FLAG, false };
}

static void store(struct image_zones *zones, uint32_t zone, uint32_t written_blocks, bool full)
{
	const uint32_t low = written_blocks | (full ? FULL_FLAG : 0);

	__atomic_store_n(&zones->table[zone], htole64((uint64_t)-low << 32 | low),
			 __ATOMIC_RELAXED);
}

static bool is_active(struct zone_state state)
{
	return state.written_blocks && !state.full;
}

int image_zones_init(struct image_zones *zones, const struct image_layout *layout, void *table)
{
	const struct device_geometry *const geometry = &layout->geometry;

	*zones = (struct image_zones){ .first_sequential = UINT32_MAX };
	if (geometry->software_zones)
		return 0;
	*zones = (struct image_zones){
		.table = table,
		.writing = calloc(geometry->zone_count, sizeof(bool)),
		.first_sequential = layout->conventional_zones,
		.zone_count = geometry->zone_count,
		.capacity_blocks = geometry->zone_capacity_blocks,
		.max_active = geometry->max_active,
		.limit_error = geometry->kind == DEVICE_ZNS ? -EOVERFLOW : -ETOOMANYREFS,
	};
	for (uint32_t zone = zones->first_sequential; zone < geometry->zone_count; zone++) {
		const struct zone_state state = load(zones, zone);

		zones->active += is_active(state);
		zones->damaged += state.damaged;
	}
	return zones->writing ? 0 : -ENOMEM;
}

void image_zones_exit(struct image_zones *zones)
{
	free(zones->writing);
}

bool image_zones_place_append(const struct image_zones *zones, struct device_io *io)
{
	io->offset_blocks = load(zones, io->zone).written_blocks;
	return !zones->writing[io->zone];
}

int image_zones_begin_write(struct image_zones *zones, const struct device_io *io)
{
	if (io->zone < zones->first_sequential)
		return 0;

	const struct zone_state state = load(zones, io->zone);

	if (zones->writing[io->zone] || state.full || io->offset_blocks != state.written_blocks ||
	    io->count > zones->capacity_blocks - state.written_blocks)
		return -EIO;
	if (!state.written_blocks) {
		if (zones->max_active && zones->active >= zones->max_active)
			return zones->limit_error;
		zones->active++;
	}
	zones->writing[io->zone] = true;
	return 0;
}

void image_zones_end_write(struct image_zones *zones, const struct device_io *io, bool written)
{
	if (io->zone < zones->first_sequential)
		return;

	const uint32_t pointer = io->offset_blocks + (written ? io->count : 0);
	const bool full = pointer == zones->capacity_blocks;

	zones->writing[io->zone] = false;
	if (written)
		store(zones, io->zone, pointer, full);
	if (full || !pointer)
		zones->active--;
}

void image_zones_end_read(const struct image_zones *zones, struct device_io *io)
{
	if (io->zone < zones->first_sequential)
		return;

	const uint32_t pointer = load(zones, io->zone).written_blocks;

	if (io->offset_blocks + io->count <= pointer)
		return;

	uint64_t kept_bytes = (pointer - min_u32(pointer, io->offset_blocks)) * BLOCK_BYTES;

	io->checked = false;
	for (uint32_t i = 0; i < io->vector_count; i++) {
		const struct iovec *const vector = &io->vectors[i];
		const size_t kept_here = min_u64(kept_bytes, vector->iov_len);

		memset((char *)vector->iov_base + kept_here, 0, vector->iov_len - kept_here);
		kept_bytes -= kept_here;
	}
}

static struct zone_report report(const struct image_zones *zones, uint32_t zone)
{
	if (zone < zones->first_sequential)
		return (struct zone_report){ ZONE_CONVENTIONAL, 0 };

	const struct zone_state state = load(zones, zone);

	if (is_active(state))
		return (struct zone_report){ ZONE_ACTIVE, state.written_blocks };
	return (struct zone_report){ state.full ? ZONE_FULL : ZONE_EMPTY, 0 };
}

static int change(struct image_zones *zones, uint32_t zone, bool finishing)
{
	if (zone < zones->first_sequential)
		return 0;
	if (zones->writing[zone])
		return -EIO;

	const struct zone_state state = load(zones, zone);

	zones->active -= is_active(state);
	store(zones, zone, finishing ? state.written_blocks : 0, finishing);
	return 0;
}

static int reset_all(struct image_zones *zones)
{
	int result = 0;

	for (uint32_t zone = zones->first_sequential; zone < zones->zone_count && !result; zone++)
		result = change(zones, zone, false);
	return result;
}

int image_zones_command(struct image_zones *zones, const struct device_io *io)
{
	if (io->operation == DEVICE_RESET_ALL)
		return reset_all(zones);
	if (io->operation != DEVICE_REPORT)
		return change(zones, io->zone, io->operation == DEVICE_FINISH);
	for (uint32_t i = 0; i < io->count; i++)
		io->reports[i] = report(zones, io->zone + i);
	return 0;
}
