#include "pool/admin/create.h"

#include <stdio.h>

#include "pool/admin/defaults.h"
#include "pool/checkpoint/checkpoint.h"
#include "pool/logbook/keeper.h"
#include "pool/recovery/assemble.h"
#include "pool/recovery/start.h"
#include "runtime/platform.h"
#include "volume/account.h"

#define LEAST_ZONES 16
#define LEAST_CACHE_ZONES 10
#define LEAST_ZONE_BLOCKS 64
#define LEAST_ZONE_UNITS 8
#define LEAST_ACTIVE_ZONES 3
#define LEAST_SPARE_PERCENT 3
#define MOST_SPARE_PERCENT 50

struct uuid create_uuid(void)
{
	const uint64_t halves[] = { platform_random(), platform_random() };
	struct uuid uuid;

	memcpy(uuid.bytes, halves, sizeof(uuid.bytes));
	uuid.bytes[6] = (uuid.bytes[6] & 0x0f) | 0x40; /* version 4: random */
	uuid.bytes[8] = (uuid.bytes[8] & 0x3f) | 0x80;
	return uuid;
}

int create_check_device(const struct device *device, struct error *error)
{
	const struct device_geometry *const geometry = &device->geometry;
	const uint32_t least_zones =
		geometry->kind == DEVICE_CACHE ? LEAST_CACHE_ZONES : LEAST_ZONES;
	const uint32_t least_blocks =
		max_u32(LEAST_ZONE_BLOCKS, LEAST_ZONE_UNITS * geometry->write_unit_blocks);

	if (geometry->zone_count < least_zones)
		return error_set(
			error, -EINVAL,
			"%s has %u zones, and needs %u; use a larger device or smaller zones",
			device->path, geometry->zone_count, least_zones);
	if (geometry->zone_capacity_blocks < least_blocks)
		return error_set(error, -EINVAL,
				 "the zones of %s hold %u KiB, and need %u KiB; use larger zones",
				 device->path, geometry->zone_capacity_blocks * 4,
				 least_blocks * 4);
	if (geometry->max_active && geometry->max_active < LEAST_ACTIVE_ZONES)
		return error_set(error, -EINVAL, "%s allows %u active zones, and Shale needs %u",
				 device->path, geometry->max_active, LEAST_ACTIVE_ZONES);
	return 0;
}

int pool_check_device(const struct device *device, struct error *error)
{
	struct device easiest = { .path = device->path, .geometry = device->geometry };
	struct device_geometry *const geometry = &easiest.geometry;

	if (geometry->software_zones)
		geometry->kind = DEVICE_CACHE;
	geometry->write_unit_blocks =
		device_write_unit_blocks(geometry->kind, geometry->write_unit_blocks);
	return create_check_device(&easiest, error);
}

int create_check_pair(const struct device *device, const struct device *other, struct error *error)
{
	const uint32_t least_blocks = LEAST_ZONE_UNITS * other->geometry.write_unit_blocks;

	if (device->geometry.zone_capacity_blocks >= least_blocks)
		return 0;
	return error_set(
		error, -EINVAL,
		"the zones of %s hold %u KiB, and need %u KiB beside the write unit of %s; use larger zones",
		device->path, device->geometry.zone_capacity_blocks * 4, least_blocks * 4,
		other->path);
}

int create_check_parity(struct parity parity, struct error *error)
{
	if (parity_valid(parity))
		return 0;
	return error_set(
		error, -EINVAL,
		"parity %u+%u is not possible: K+M needs K of 1 or more, M up to %u, and a sum up to %u",
		parity.data, parity.redundancy, MAX_PARITY, MAX_WIDTH);
}

int create_check_spare(uint32_t percent, struct error *error)
{
	if (percent >= LEAST_SPARE_PERCENT && percent <= MOST_SPARE_PERCENT)
		return 0;
	return error_set(error, -EINVAL, "the spare share must be from %u to %u percent",
			 LEAST_SPARE_PERCENT, MOST_SPARE_PERCENT);
}

int create_check_cache_copies(uint32_t copies, uint32_t caches, struct error *error)
{
	if (copies > MAX_PARITY + 1)
		return error_set(error, -EINVAL, "the cache keeps %u copies at most",
				 MAX_PARITY + 1);
	if (copies > caches)
		return error_set(error, -EINVAL,
				 "%u cache copies need as many cache devices, and there are %u",
				 copies, caches);
	return 0;
}

static int check_design(const struct pool_design *design, uint32_t count, struct error *error)
{
	const uint32_t unit = design->write_unit_bytes;

	if (count > MAX_MEMBERS)
		return error_set(error, -E2BIG, "a pool may have %u devices at most", MAX_MEMBERS);
	if (create_check_spare(design->spare_percent, error))
		return -EINVAL;
	if (unit && (!is_power_of_two(unit) || unit < BLOCK_BYTES ||
		     unit > DEVICE_MAX_WRITE_UNIT_BLOCKS * BLOCK_BYTES))
		return error_set(error, -EINVAL,
				 "the write unit must be a power of two from 4 KiB to %u KiB",
				 DEVICE_MAX_WRITE_UNIT_BLOCKS * 4);
	if (parity_width(design->parity) && create_check_parity(design->parity, error))
		return -EINVAL;
	return pool_check_name("pool", design->name, error);
}

/*
 * A segment is as long as its shortest zone, so devices of a kind get software zones of one size.
 */
static void shape_devices(const struct pool_design *design, struct device *const *devices,
			  uint32_t count)
{
	uint32_t least[DEVICE_KINDS] = { UINT32_MAX, UINT32_MAX, UINT32_MAX, UINT32_MAX };

	for (uint32_t i = 0; i < count; i++) {
		struct device_geometry *const geometry = &devices[i]->geometry;

		if (geometry->kind == DEVICE_QLC && design->write_unit_bytes)
			geometry->write_unit_blocks = design->write_unit_bytes / BLOCK_BYTES;
		if (!design->pads_cache)
			geometry->write_unit_blocks = device_write_unit_blocks(
				geometry->kind, geometry->write_unit_blocks);
		if (geometry->software_zones)
			least[geometry->kind] =
				min_u32(least[geometry->kind], geometry->zone_size_blocks);
	}
	for (uint32_t i = 0; i < count; i++)
		if (devices[i]->geometry.software_zones)
			device_set_software_zones(devices[i], least[devices[i]->geometry.kind]);
}

/* One group for each kind of device, the fastest first. */
static int lay_out_groups(struct store *store, const struct pool_design *design,
			  const uint32_t counts[DEVICE_KINDS], uint8_t groups[DEVICE_KINDS],
			  struct error *error)
{
	const uint32_t width = parity_width(design->parity);
	uint8_t next = CACHE_GROUP + 1;
	uint32_t most = 0;

	store_set_group(store, CACHE_GROUP, (struct group_description){ "cache", { 1, 0 } });
	for (enum device_kind kind = DEVICE_QLC; kind < DEVICE_KINDS; kind++) {
		if (!counts[kind])
			continue;

		struct group_description group = { .parity = design->parity };

		if (!width || width > counts[kind])
			group.parity = defaults_parity(counts[kind], design->parity.redundancy);
		snprintf(group.name, NAME_BYTES, "%s", device_kind_name(kind));
		store_set_group(store, next, group);
		groups[kind] = next++;
		most = max_u32(most, counts[kind]);
	}
	if (!most)
		return error_set(error, -EINVAL,
				 "a pool needs at least one device besides its cache");
	if (width > most)
		return error_set(
			error, -EINVAL,
			"parity %u+%u needs %u devices of one kind, and there are %u; add devices or choose a narrower parity",
			design->parity.data, design->parity.redundancy, width, most);
	return create_check_cache_copies(design->cache_copies, counts[DEVICE_CACHE], error);
}

static int check_room(struct pool *pool, struct error *error)
{
	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++) {
		const struct group_description *const group = store_group(&pool->store, index);

		if (group->name[0] && !account_room(&pool->set, index, group->parity).size_bytes)
			return error_set(
				error, -ENOSPC,
				"the %s devices have too few zones to leave any for data; use larger devices or smaller zones",
				group->name);
	}
	return 0;
}

/* Builds the pool in memory. */
static int lay_out(struct pool *pool, const struct pool_design *design,
		   struct device *const *devices, uint32_t count, struct error *error)
{
	const struct layer_description notes = { .id = NOTES_LAYER,
						 .end_sequence = SEQUENCE_OPEN,
						 .parity = { 1, 0 } };
	struct store *const store = &pool->store;
	uint32_t counts[DEVICE_KINDS] = { 0 };
	uint8_t groups[DEVICE_KINDS] = { CACHE_GROUP };
	int result = check_design(design, count, error);

	if (result)
		return result;
	shape_devices(design, devices, count);
	for (uint32_t i = 0; i < count && !result; i++) {
		result = create_check_device(devices[i], error);
		for (uint32_t other = 0; other < count && !result; other++)
			result = create_check_pair(devices[i], devices[other], error);
		counts[devices[i]->geometry.kind]++;
	}
	result = result ?: lay_out_groups(store, design, counts, groups, error);
	if (result)
		return result;

	const struct uuid uuid = create_uuid();

	for (uint32_t slot = 0; slot < count; slot++) {
		struct member_description member =
			assemble_describe(devices[slot], groups[devices[slot]->geometry.kind]);

		member.uuid = create_uuid();
		member_init(store, slot, &member, devices[slot]);
	}
	store_set_identity(store, &uuid, design->name, (uint8_t)design->spare_percent,
			   (uint8_t)design->cache_copies);
	extensions_set(&pool->root.extensions,
		       (struct extension){ EXTENSION_DEFAULT_AFFINITY, strlen("auto"), "auto" });
	if (parity_width(design->parity))
		extensions_set(&pool->root.extensions,
			       (struct extension){ EXTENSION_ASKED_PARITY, sizeof(design->parity),
						   &design->parity });
	layer_add(&pool->set, &notes);
	account_declare(&pool->set);
	return check_room(pool, error);
}

int pool_plan(const struct pool_design *design, struct device *const *devices, uint32_t count,
	      struct pool_plan *plan, struct error *error)
{
	struct pool *const pool = pool_new(&(struct pool_settings){ .read_only = true });
	const int result = lay_out(pool, design, devices, count, error);
	struct pool_status status;

	if (!result) {
		pool_get_status(pool, &status);
		plan->size_bytes = status.size_bytes;
		plan->caches_lacking = status.caches_lacking;
		plan->group_count = status.group_count;
		memcpy(plan->groups, status.groups, sizeof(plan->groups));
	}
	pool_free(pool);
	return result;
}

int create_format_member(struct pool *pool, struct member *member, struct error *error)
{
	int result = member_scan_zones(member);

	for (uint32_t zone = 0; zone < member_zone_count(member) && !result; zone++)
		if (member_zone_is(member, zone, ZONE_HOLDS_SLOT))
			member_reset_zone(member, zone);
	result = result ?: roots_label(pool, member);
	if (result)
		return error_set(error, -EIO, "cannot write to %s: %s", member_name(member),
				 strerror(-result));
	return 0;
}

static int format(struct pool *pool, struct error *error)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		if (create_format_member(pool, store_member(&pool->store, slot), error))
			return -EIO;
	if (heartbeat_start(pool, error))
		return -EBUSY;
	start_ready_zones(pool);
	checkpoint_start(pool);
	return pool_start_serving(pool, error);
}

int pool_create(const struct pool_design *design, struct device *const *devices, uint32_t count,
		const struct pool_settings *settings, struct pool **pool, struct error *error)
{
	struct pool *const made = pool_new(settings);
	const int result = lay_out(made, design, devices, count, error) ?: format(made, error);

	made->owns_devices = !result;
	if (result)
		pool_free(made);
	else
		keeper_start(made);
	*pool = result ? NULL : made;
	return result;
}
