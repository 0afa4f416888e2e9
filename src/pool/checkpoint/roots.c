#include "pool/checkpoint/roots.h"

#include <stdio.h>

#include "runtime/platform.h"
#include "segment/write/stream.h"
#include "space/space.h"
#include "store/flush.h"
#include "store/health.h"
#include "store/mark.h"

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
	geometry->write_unit_blocks =
		device_write_unit_blocks(label->kind, label->write_unit_blocks);
	return 0;
}

static void consider(struct findings *findings, uint32_t zone, uint32_t offset,
		     const uint8_t *block)
{
	const struct block_address address = { findings->pool, 0, offset ?: zone };
	const enum block_type type = block_verify(block, &address);
	struct label label;
	struct root root;

	if (!offset && type == BLOCK_LABEL && !label_decode(&label, block)) {
		findings->labels++;
		findings->features[zone] = label.features;
	}
	if (type != BLOCK_ROOT ||
	    (findings->has_root && root_generation(block) <= findings->root.generation) ||
	    root_decode(&root, block))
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

	/* The newest first, so that few need decoding. */
	for (uint32_t offset = blocks; offset-- > 0 && result != -ENODEV;) {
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
		.device = member_description(member)->uuid,
		.slot = (uint8_t)member_slot(member),
		.kind = member_description(member)->kind,
		.zone_size_blocks = member_device(member)->geometry.zone_size_blocks,
		.write_unit_blocks = member_description(member)->write_unit_blocks,
		.features = pool->features,
		.generation = pool->root.generation,
	};

	memcpy(label.pool_name, store_name(&pool->store), NAME_BYTES);
	label_encode(&label, block);
	block_seal(block, BLOCK_LABEL, &address);
}

/*
 * Writes a root at `offset`, or with an offset of 0 the label and then the root, if there is one.
 */
static int write_entry(struct pool *pool, struct member *member, uint32_t zone, uint32_t offset,
		       const struct root *root)
{
	const uint32_t unit = member_description(member)->write_unit_blocks;
	const uint32_t start = offset ? 0 : unit;
	const uint32_t blocks = start + (root ? max_u32(unit, ROOT_COPIES) : 0);
	uint8_t *const buffer = wait_allocate_blocks(blocks);
	const uint32_t write_cache_losses = member_write_cache_losses(member);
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
	member_begin_write(member, zone, blocks);
	if (member_working(member))
		result = health_note(member, DEVICE_WRITE,
				     device_transfer(member_device(member), DEVICE_WRITE, zone,
						     offset, blocks, buffer));
	platform_free(buffer);
	if (result)
		return result;
	mark(MARK_ROOT_WRITTEN);
	flush_member(member);
	return member_write_cache_losses(member) == write_cache_losses ? (int)(offset + blocks)
								       : -EIO;
}

/* A drive that dropped the write may still show the old label, which an older build would believe.
 */
static bool label_reads_back(const struct pool *pool, const struct member *member, uint32_t zone,
			     uint32_t features)
{
	struct label label;
	struct uuid uuid;

	return !read_label(member_device(member), zone, &uuid, &label) &&
	       feature_list_shared(&label.features, &pool->features) >= features;
}

/* Starts a zone afresh, with the label and any root. Returns where they end. */
static int restart_zone(struct pool *pool, struct member *member, uint32_t zone,
			const struct root *root)
{
	const uint32_t features = pool->features.count;
	uint32_t budget;
	int end;

	do {
		budget = member_active_budget(member);
		member_leave_label_zone(member, !zone, true);
		stream_keep_budget(&pool->store, member);
		end = member_reset_zone(member, zone) ?: write_entry(pool, member, zone, 0, root);
	} while (end < 0 && member_active_budget(member) != budget);
	if (end < 0)
		return end;
	if (features && !label_reads_back(pool, member, zone, features))
		return -EIO;
	pool->root_logs[member_slot(member)].features[zone] = features;
	return end;
}

static int append_root(struct pool *pool, struct member *member)
{
	struct root_log *const log = &pool->root_logs[member_slot(member)];
	const uint32_t room = min_u32(member_description(member)->zone_capacity_blocks, LOG_BLOCKS);
	const uint32_t blocks = max_u32(member_description(member)->write_unit_blocks, ROOT_COPIES);
	const uint32_t offset = log->offset_blocks + blocks <= room ? log->offset_blocks : 0;
	const uint32_t zone = offset ? log->zone : !log->zone;

	if (offset)
		member_leave_label_zone(member, !zone, false);

	const int end = offset ? write_entry(pool, member, zone, offset, &pool->root)
			       : restart_zone(pool, member, zone, &pool->root);

	log->offset_blocks = end < 0 ? 0 : (uint32_t)end;
	if (end < 0)
		return end;
	log->zone = zone;
	return 0;
}

uint32_t roots_labelled_features(const struct pool *pool, const struct member *member)
{
	const struct root_log *const log = &pool->root_logs[member_slot(member)];

	return min_u32(log->features[0], log->features[1]);
}

static bool labels_are_current(const struct pool *pool, const struct member *member)
{
	return roots_labelled_features(pool, member) == pool->features.count;
}

/* The log changes zones early, so one label and the newest root stay intact throughout. */
int roots_update_labels(struct pool *pool, struct member *member)
{
	for (int attempt = 0; !labels_are_current(pool, member); attempt++) {
		if (attempt == LABEL_ZONES * ATTEMPTS || !member_working(member))
			return -EIO;
		mark(MARK_LABEL_OUTDATED);
		pool->root_logs[member_slot(member)].offset_blocks = 0;
		append_root(pool, member);
	}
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
	struct member *const member = store_member(&writing->pool->store, writing->next_slot++);
	int result = -ENODEV;

	for (int attempt = 0; attempt < ATTEMPTS && result && member_working(member); attempt++)
		result = append_root(writing->pool, member);
	if (!result)
		roots_update_labels(writing->pool, member);
	writing->written += !result;
	countdown_done(&writing->countdown);
}

static void describe_membership(const struct store *store, struct membership *membership)
{
	membership->spare_percent = store_spare_percent(store);
	membership->cache_copies = store_cache_copies(store);
	for (uint32_t group = 0; group < MAX_GROUPS; group++)
		membership->groups[group] = *store_group(store, group);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		membership->members[slot] = *member_description(store_member(store, slot));
}

static bool every_member_has_features(const struct pool *pool)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		const struct member *const member = store_member(&pool->store, slot);

		if (member_exists(member) && !labels_are_current(pool, member))
			return false;
	}
	return true;
}

static int write_to_all(struct pool *pool)
{
	struct store *const store = &pool->store;
	struct writing writing = { .pool = pool };
	const uint32_t slots = store_slots(store);
	uint32_t working = 0;

	pool->root.generation++;
	pool->root.wall_seconds = platform_wall_seconds();
	describe_membership(store, &pool->root.membership);
	if (every_member_has_features(pool))
		pool->root.settled_features = pool->features.count;
	for (uint32_t slot = 0; slot < slots; slot++) {
		countdown_add(&writing.countdown);
		wait_spawn(write_to_next_member, &writing);
	}
	countdown_wait(&writing.countdown);
	for (uint32_t slot = 0; slot < slots; slot++)
		working += member_working(store_member(store, slot));
	return writing.written >= clamp_u64(working, 1,
					    parity_width(space_metadata_placement(store).parity))
		       ? 0
		       : -EIO;
}

/* A member whose next label zone is worn out can take no more roots. Returns whether one was. */
static bool fail_rootless_member(struct pool *pool)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		struct member *const member = store_member(&pool->store, slot);
		const struct root_log *const log = &pool->root_logs[slot];

		if (member_working(member) && !log->offset_blocks &&
		    member_zone_is(member, !log->zone, ZONE_RETIRED) && health_can_spare(member)) {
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
	while (result && fail_rootless_member(pool));
	return result;
}

int roots_label(struct pool *pool, struct member *member)
{
	struct root_log *const log = &pool->root_logs[member_slot(member)];

	*log = (struct root_log){ 0 };
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		int result = -EIO;

		for (int attempt = 0; attempt < ATTEMPTS && result < 0; attempt++)
			result = restart_zone(pool, member, zone, NULL);
		if (result < 0)
			return result;
		log->zone = zone;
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

void roots_adopt_log(struct pool *pool, const struct member *member,
		     const struct findings *findings)
{
	struct root_log *const log = &pool->root_logs[member_slot(member)];

	*log = (struct root_log){ .zone = findings->root_zone };
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++)
		log->features[zone] =
			feature_list_shared(&findings->features[zone], &pool->features);
}

void roots_change_zones(struct pool *pool)
{
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		pool->root_logs[slot].offset_blocks = 0;
}
