#include "box.h"

#include <stdio.h>
#include <string.h>

#include "../sim/world.h"
#include "runtime/platform.h"

#define MIB_BLOCKS ((uint32_t)(MIB / BLOCK_BYTES))
#define SCALED_CACHE_ZONES 256
#define FULL_SIZE_ZONE_MIB 256 /* or more */

/* 2 TB, 20 TB, 7.68 TB and 400 GB. */
#define ZNS_SHELF                                                                                  \
	{                                                                                          \
		DEVICE_ZNS, 4, 1771, 1077,                                                         \
		{                                                                                  \
			3, 1                                                                       \
		}                                                                                  \
	}
#define SMR_SHELF                                                                                  \
	{                                                                                          \
		DEVICE_SMR, 8, 74505, 256,                                                         \
		{                                                                                  \
			6, 2                                                                       \
		}                                                                                  \
	}
#define QLC_SHELF                                                                                  \
	{                                                                                          \
		DEVICE_QLC, 4, 7152, 1024,                                                         \
		{                                                                                  \
			3, 1                                                                       \
		}                                                                                  \
	}
#define CACHE_SHELF(count)                                                                         \
	{                                                                                          \
		DEVICE_CACHE, count, 372, 1024,                                                    \
		{                                                                                  \
			1, 0                                                                       \
		}                                                                                  \
	}

const struct box_design box_flash = { .name = "Flash", .shelves = { ZNS_SHELF, CACHE_SHELF(2) } };
const struct box_design box_flash_uncached = { .name = "Flash, no cache",
					       .shelves = { ZNS_SHELF } };
const struct box_design box_archive = { .name = "Archive",
					.shelves = { SMR_SHELF, CACHE_SHELF(3) } };
const struct box_design box_archive_uncached = {
	.name = "SMR 4+2, no cache", .shelves = { { DEVICE_SMR, 6, 74505, 256, { 4, 2 } } }
};
const struct box_design box_mixed = {
	.name = "Mixed", .shelves = { QLC_SHELF, ZNS_SHELF, SMR_SHELF, CACHE_SHELF(3) }
};

struct box box;

struct box_design box_scaled(struct box_design design, uint32_t zones, uint32_t zone_mib)
{
	for (struct shelf *shelf = design.shelves; shelf < design.shelves + DEVICE_KINDS; shelf++) {
		shelf->zones = shelf->kind == DEVICE_CACHE ? SCALED_CACHE_ZONES : zones;
		shelf->zone_mib = shelf->kind == DEVICE_CACHE ? max_u32(zone_mib / 4, 1) : zone_mib;
	}
	return design;
}

struct box_design box_scaled_once(const struct box_design *design, uint32_t zones,
				  uint32_t zone_mib)
{
	return design->shelves->zone_mib < FULL_SIZE_ZONE_MIB
		       ? *design
		       : box_scaled(*design, zones, zone_mib);
}

struct shelf *box_cache_shelf(struct box_design *design)
{
	for (struct shelf *shelf = design->shelves; shelf < design->shelves + DEVICE_KINDS; shelf++)
		if (shelf->count && shelf->kind == DEVICE_CACHE)
			return shelf;
	return NULL;
}

static struct device_geometry geometry_of(const struct shelf *shelf)
{
	static const uint32_t active_limits[DEVICE_KINDS] = {
		[DEVICE_ZNS] = 14, [DEVICE_SMR] = 128
	};
	struct device_geometry geometry = {
		.kind = shelf->kind,
		.software_zones = !active_limits[shelf->kind],
		.zone_count = shelf->zones,
		.zone_size_blocks = MIB_BLOCKS,
		.zone_capacity_blocks = shelf->zone_mib * MIB_BLOCKS,
		.max_active = active_limits[shelf->kind],
		.write_unit_blocks = shelf->kind == DEVICE_QLC ? 64 * KIB / BLOCK_BYTES : 1,
		.sector_bytes = BLOCK_BYTES,
	};

	while (geometry.zone_size_blocks < geometry.zone_capacity_blocks)
		geometry.zone_size_blocks *= 2;
	geometry.size_blocks = (uint64_t)geometry.zone_count * geometry.zone_size_blocks;
	return geometry;
}

static struct model_drive *add_drive(const struct device_geometry *geometry)
{
	struct model_drive *const drive = &box.drives[box.drive_count];

	model_init(drive, geometry);
	snprintf(drive->name, sizeof(drive->name), "%s%u", device_kind_name(geometry->kind),
		 box.drive_count++);
	return drive;
}

static uint32_t open_shelf(const struct shelf *shelf, struct device **devices)
{
	const struct device_geometry geometry = geometry_of(shelf);

	for (uint32_t i = 0; i < shelf->count; i++)
		devices[i] = model_open(add_drive(&geometry));
	return shelf->count;
}

void box_create(const struct box_design *design)
{
	const struct shelf *const first = design->shelves, *const end = first + DEVICE_KINDS;
	const struct pool_design pool = { .name = "box",
					  .parity = first->parity,
					  .spare_percent = POOL_DEFAULT_SPARE_PERCENT };
	struct device *devices[BOX_MOST_DRIVES];
	struct error error;
	uint32_t count = 0;

	box = (struct box){ .design = *design };
	for (const struct shelf *shelf = first; shelf < end; shelf++)
		if (shelf == first || shelf->kind == DEVICE_CACHE)
			count += open_shelf(shelf, &devices[count]);
	EXPECT(!pool_create(&pool, devices, count, &box.design.settings, &box.pool, &error), "%s",
	       error.text);
	for (const struct shelf *shelf = first + 1; shelf < end; shelf++)
		EXPECT(shelf->kind == DEVICE_CACHE ||
			       !pool_create_group(box.pool, device_kind_name(shelf->kind),
						  shelf->parity, devices,
						  open_shelf(shelf, devices), &error),
		       "%s", error.text);
}

void box_stop(void)
{
	struct error error;

	EXPECT(!pool_stop(box.pool, &error), "%s", error.text);
}

void box_kill(void)
{
	struct error error;

	for (uint32_t i = 0; i < box.drive_count; i++)
		model_disconnect(&box.drives[i]);
	EXPECT(pool_stop(box.pool, &error), "a pool with no drives stops cleanly");
}

void box_start(void)
{
	struct device *devices[BOX_MOST_DRIVES];
	struct error error;

	for (uint32_t i = 0; i < box.drive_count; i++)
		devices[i] = model_open(&box.drives[i]);
	EXPECT(!pool_open(devices, box.drive_count, &box.design.settings, &box.pool, &error), "%s",
	       error.text);
}

void box_dismantle(void)
{
	box_stop();
	while (box.drive_count)
		model_free(&box.drives[--box.drive_count]);
}

const struct pool_status *box_status(void)
{
	static struct pool_status status;

	pool_get_status(box.pool, &status);
	return &status;
}

struct volume *box_volume(uint32_t number)
{
	struct volume *const volume = pool_volume_at(box.pool, number);

	volume_hold(volume);
	return volume;
}

struct volume *box_add_volume(enum device_kind kind, const char *affinity, uint64_t size_bytes)
{
	char name[NAME_BYTES];
	const struct volume_design design = { .name = name,
					      .size_bytes = size_bytes,
					      .group = device_kind_name(kind),
					      .affinity = affinity };
	uint32_t number = 0;
	struct error error;

	while (pool_volume_at(box.pool, number))
		number++;
	snprintf(name, sizeof(name), "v%u", number);
	EXPECT(!pool_create_volume(box.pool, &design, &error), "%s", error.text);
	return box_volume(number);
}

void box_run_job(enum pool_job job)
{
	struct error error;

	EXPECT(!pool_run_job(box.pool, job, &error), "%s", error.text);
}

struct model_drive *box_replace_drive(enum device_kind kind)
{
	const struct pool_device_status *member = box_status()->devices;
	struct error error;

	while (member->kind != kind)
		member++;

	const struct uuid uuid = member->uuid;
	struct model_drive *const old = CONTAINER_OF(member->path, struct model_drive, name);
	struct model_drive *const replacement = add_drive(&old->geometry);

	model_disconnect(old);
	pool_notice_removal(box.pool, &uuid);
	EXPECT(!pool_replace_device(box.pool, &uuid, model_open(replacement), &error), "%s",
	       error.text);
	return replacement;
}

struct tally box_tally(enum device_kind kind)
{
	struct tally tally = { .at_ns = platform_now_ns() };

	for (const struct model_drive *drive = box.drives; drive < box.drives + box.drive_count;
	     drive++) {
		if (drive->geometry.kind != kind)
			continue;
		tally.read_bytes += drive->read_blocks * BLOCK_BYTES;
		tally.written_bytes += drive->written_blocks * BLOCK_BYTES;
		tally.padded_bytes += drive->padded_blocks * BLOCK_BYTES;
		tally.seeks += drive->seeks;
	}
	return tally;
}

struct tally box_tally_since(enum device_kind kind, const struct tally *start)
{
	const struct tally now = box_tally(kind);

	return (struct tally){ now.at_ns - start->at_ns, now.read_bytes - start->read_bytes,
			       now.written_bytes - start->written_bytes,
			       now.padded_bytes - start->padded_bytes, now.seeks - start->seeks };
}
