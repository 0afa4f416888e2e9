#include "pool/roots.h"

#include <stdio.h>

#include "runtime/platform.h"
#include "segment/flush.h"
#include "segment/health.h"

/* Start-up reads both logs whole, so they are kept short. */
#define LOG_BLOCKS 256
#define ROOT_COPIES 2
#define ATTEMPTS 3
#define LEAST_ZONE_BLOCKS 16

static int run_patiently(struct device *device, struct device_io *io)
{
	int result = -EIO;

	for (int attempt = 0; attempt < ATTEMPTS && result && result != -ENODEV; attempt++)
		result = device_run(device, io);
	return result;
}

static int read_blocks(struct device *device, uint32_t zone, uint32_t offset, uint32_t blocks,
		       void *buffer)
{
	const struct iovec vector = { buffer, blocks * BLOCK_BYTES };
	struct device_io io = { .operation = DEVICE_READ,
				.zone = zone,
				.offset_blocks = offset,
				.count = blocks,
				.vectors = &vector,
				.vector_count = 1 };

	return run_patiently(device, &io);
}

static uint32_t written_blocks(struct device *device, uint32_t zone)
{
	struct zone_report report;
	struct device_io io = {
		.operation = DEVICE_REPORT, .zone = zone, .count = 1, .reports = &report
	};

	if (zone >= device->geometry.zone_count)
		return 0;
	if (run_patiently(device, &io))
		return device->geometry.zone_capacity_blocks;
	if (report.condition == ZONE_EMPTY || report.condition == ZONE_OFFLINE)
		return 0;
	return report.condition == ZONE_ACTIVE ? report.written_blocks
					       : device->geometry.zone_capacity_blocks;
}

/* Returns 0, -ENODATA, -EPROTONOSUPPORT for another format version, or the device's error. */
static int read_label(struct device *device, uint32_t zone, struct uuid *pool, struct label *label)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct block_address address;
	uint32_t version;
	const int result =
		written_blocks(device, zone) ? read_blocks(device, zone, 0, 1, block) : -ENODATA;

	if (result)
		return result == -ENODATA && written_blocks(device, zone) ? -EIO : result;
	if (block_inspect(block, &address, &version) != BLOCK_LABEL || address.position != zone)
		return -ENODATA;
	if (version != FORMAT_VERSION)
		return -EPROTONOSUPPORT;
	*pool = address.pool;
	if (label_decode(label, block) ||
	    (zone && label->zone_size_blocks != device->geometry.zone_size_blocks))
		return -ENODATA;
	return 0;
}

/* Where software zone 1 starts is known only to the labels, so every size is tried. */
static int find_second_label(struct device *device, struct findings *findings)
{
	const uint32_t original = device->geometry.zone_size_blocks;
	int result = -ENODATA;

	if (!device->geometry.software_zones)
		return read_label(device, 1, &findings->pool, &findings->label);
	for (uint64_t size = LEAST_ZONE_BLOCKS;
	     result && size <= min_u64(device->geometry.size_blocks / 4, UINT32_MAX); size *= 2) {
		device_set_software_zones(device, (uint32_t)size);
		result = read_label(device, 1, &findings->pool, &findings->label);
	}
	device_set_software_zones(device, original);
	return result;
}

static int find_label(struct device *device, struct findings *findings, struct error *error)
{
	int result = read_label(device, 0, &findings->pool, &findings->label);

	if (result && result != -EPROTONOSUPPORT && !find_second_label(device, findings))
		result = 0;
	if (result == -EPROTONOSUPPORT)
		return error_set(
			error, result,
			"%s belongs to a pool in a newer format; use the version of Shale that wrote it",
			device->path);
	if (result == -ENODATA)
		return error_set(error, result, "%s is not a member of any pool", device->path);
	if (result)
		return error_set(error, result, "cannot read the label of %s: %s", device->path,
				 strerror(-result));
	return 0;
}

static int adopt_geometry(struct device *device, const struct label *label, struct error *error)
{
	struct device_geometry *const geometry = &device->geometry;

	if (geometry->software_zones && is_power_of_two(label->zone_size_blocks))
		device_set_software_zones(device, label->zone_size_blocks);
	if (geometry->zone_size_blocks != label->zone_size_blocks ||
	    geometry->zone_count < LABEL_ZONES)
		return error_set(
			error, -EMEDIUMTYPE,
			"%s is not laid out as its label says; it may be a copy of another kind of drive",
			device->path);
	geometry->kind = label->kind;
	geometry->write_unit_blocks = label->write_unit_blocks;
	return 0;
}

static void consider(struct findings *findings, uint32_t zone, uint32_t offset,
		     const uint8_t *block)
{
	const struct block_address address = { findings->pool, 0, offset ?: zone };
	const enum block_type type = block_verify(block, &address);
	struct root root;

	findings->labels += !offset && type == BLOCK_LABEL;
	if (type != BLOCK_ROOT || root_decode(&root, block) ||
	    (findings->has_root && root.generation <= findings->root.generation))
		return;
	findings->root = root;
	findings->root_zone = zone;
	findings->has_root = true;
}

static int read_log(struct device *device, uint32_t zone, struct findings *findings)
{
	const uint32_t blocks = min_u32(written_blocks(device, zone), LOG_BLOCKS);
	uint8_t *const buffer = wait_allocate_blocks(blocks);
	const int whole = blocks ? read_blocks(device, zone, 0, blocks, buffer) : 0;
	int result = whole;

	for (uint32_t offset = 0; offset < blocks && result != -ENODEV; offset++) {
		uint8_t *const block = buffer + offset * BLOCK_BYTES;

		result = whole ? read_blocks(device, zone, offset, 1, block) : 0;
		if (!result)
			consider(findings, zone, offset, block);
	}
	platform_free(buffer);
	return result == -ENODEV ? result : 0;
}

int roots_read(struct device *device, struct findings *findings, struct error *error)
{
	*findings = (struct findings){ .device = device };

	const int result = find_label(device, findings, error)
				   ?: adopt_geometry(device, &findings->label, error);

	if (result)
		return result;
	if (read_log(device, 0, findings) || read_log(device, 1, findings))
		return error_set(error, -ENODEV, "%s vanished while it was being read",
				 device->path);
	return 0;
}

static void make_label(const struct pool *pool, const struct member *member, uint32_t zone,
		       void *block)
{
	const struct block_address address = store_address(&pool->store, NULL, zone);
	struct label label = {
		.device = member->description.uuid,
		.slot = (uint8_t)member_slot(member),
		.kind = member->description.kind,
		.zone_size_blocks = member->device->geometry.zone_size_blocks,
		.write_unit_blocks = member->description.write_unit_blocks,
		.feature_count = pool->feature_count,
		.generation = pool->root.generation,
	};

	memcpy(label.pool_name, pool->store.name, NAME_BYTES);
	memcpy(label.features, pool->features, sizeof(label.features));
	label_encode(&label, block);
	block_seal(block, BLOCK_LABEL, &address);
}

/* Only one of the two is ever active. */
static int renew_zone(struct member *member, uint32_t zone)
{
	member_finish_zone(member, !zone);
	return member_reset_zone(member, zone);
}

/* Writes a root at `offset`, or with an offset of 0 the label and then the root, if there is one.
 */
static int write_entry(struct pool *pool, struct member *member, uint32_t zone, uint32_t offset,
		       const struct root *root)
{
	const uint32_t unit = member->description.write_unit_blocks;
	const uint32_t start = offset ? 0 : unit;
	const uint32_t blocks = start + (root ? max_u32(unit, ROOT_COPIES) : 0);
	uint8_t *const buffer = wait_allocate_blocks(blocks);
	int result = -ENODEV;

	memset(buffer, 0, blocks * BLOCK_BYTES);
	if (!offset)
		make_label(pool, member, zone, buffer);
	for (uint32_t index = start; root && index < start + ROOT_COPIES; index++) {
		const struct block_address address =
			store_address(&pool->store, NULL, offset + index);

		root_encode(root, buffer + index * BLOCK_BYTES);
		block_seal(buffer + index * BLOCK_BYTES, BLOCK_ROOT, &address);
	}
	if (member_working(member))
		result = health_note(member, DEVICE_WRITE,
				     device_transfer(member->device, DEVICE_WRITE, zone, offset,
						     blocks, buffer));
	platform_free(buffer);
	result = result ?: flush_member(member);
	return result ?: (int)(offset + blocks);
}

static int append_root(struct pool *pool, struct member *member)
{
	const uint32_t room = min_u32(member->description.zone_capacity_blocks, LOG_BLOCKS);
	const uint32_t blocks = max_u32(member->description.write_unit_blocks, ROOT_COPIES);
	const uint32_t offset =
		member->root_offset_blocks + blocks <= room ? member->root_offset_blocks : 0;
	const uint32_t zone = offset ? member->root_zone : !member->root_zone;
	const int end = (offset ? 0 : renew_zone(member, zone))
				?: write_entry(pool, member, zone, offset, &pool->root);

	member->root_offset_blocks = end < 0 ? 0 : (uint32_t)end;
	if (end < 0)
		return end;
	member->root_zone = zone;
	return 0;
}

struct writing {
	struct pool *pool;
	uint32_t next_slot, written;
	struct countdown countdown;
};

static void write_to_next_member(void *argument)
{
	struct writing *const writing = argument;
	struct member *const member = &writing->pool->store.members[writing->next_slot++];
	int result = -ENODEV;

	for (int attempt = 0; attempt < ATTEMPTS && result && member_working(member); attempt++)
		result = append_root(writing->pool, member);
	writing->written += !result;
	countdown_done(&writing->countdown);
}

static void describe_membership(const struct store *store, struct membership *membership)
{
	membership->spare_percent = store->spare_percent;
	membership->cache_copies = store->cache_copies;
	for (uint32_t group = 0; group < MAX_GROUPS; group++)
		membership->groups[group] = store->groups[group].description;
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		membership->members[slot] = store->members[slot].description;
}

static int write_to_all(struct pool *pool)
{
	struct store *const store = &pool->store;
	struct writing writing = { .pool = pool };
	const uint32_t slots = store->slots;
	uint32_t working = 0;

	pool->root.generation++;
	pool->root.wall_seconds = platform_wall_seconds();
	describe_membership(store, &pool->root.membership);
	for (uint32_t slot = 0; slot < slots; slot++) {
		countdown_add(&writing.countdown);
		wait_spawn(write_to_next_member, &writing);
	}
	countdown_wait(&writing.countdown);
	for (uint32_t slot = 0; slot < slots; slot++)
		working += member_working(&store->members[slot]);
	return writing.written >= clamp_u64(working, 1, store->metadata_copies) ? 0 : -EIO;
}

/* A member whose next label zone is worn out can take no more roots. Returns whether one was. */
static bool fail_rootless_member(struct store *store)
{
	for (struct member *member = store->members; member < store->members + store->slots;
	     member++) {
		if (member_working(member) && !member->root_offset_blocks &&
		    member->zones[!member->root_zone] & ZONE_RETIRED && health_can_spare(member)) {
			health_lose_member(member, MEMBER_FAILED,
					   "a zone of its labels is worn out");
			return true;
		}
	}
	return false;
}

int roots_write(struct pool *pool)
{
	int result;

	do
		result = write_to_all(pool);
	while (result && fail_rootless_member(&pool->store));
	return result;
}

int roots_label(struct pool *pool, struct member *member)
{
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		int result = -EIO;

		for (int attempt = 0; attempt < ATTEMPTS && result < 0; attempt++)
			result = renew_zone(member, zone)
					 ?: write_entry(pool, member, zone, 0, NULL);
		if (result < 0)
			return result;
		member->root_zone = zone;
	}
	return 0;
}

int roots_erase(struct device *device)
{
	const uint32_t blocks = device->geometry.write_unit_blocks;
	uint8_t *const zeroes = wait_allocate_blocks(blocks);
	int result = 0;

	memset(zeroes, 0, blocks * BLOCK_BYTES);
	for (uint32_t zone = 0; zone < LABEL_ZONES && !result; zone++) {
		result = device_command(device, DEVICE_RESET, zone);
		/* A conventional zone may show its old contents after a reset. */
		if (!result && written_blocks(device, zone))
			result = device_transfer(device, DEVICE_WRITE, zone, 0, blocks, zeroes);
	}
	platform_free(zeroes);
	return result ?: device_command(device, DEVICE_FLUSH, 0);
}
