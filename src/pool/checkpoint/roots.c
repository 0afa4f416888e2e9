#include "pool/checkpoint/roots.h"

#include <stdio.h>

#include "runtime/platform.h"
#include "segment/write/stream.h"
#include "space/space.h"
#include "store/flush.h"
#include "store/health.h"
#include "store/mark.h"

#define ROOT_COPIES 2
#define ATTEMPTS 3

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
		.owner = pool->owner,
	};

	memcpy(label.pool_name, store_name(&pool->store), NAME_BYTES);
	label_encode(&label, block);
	label_protect(&label, block);
	block_seal(block, BLOCK_LABEL, &address);
}

static int write_blocks(struct member *member, uint32_t zone, uint32_t offset, uint32_t blocks,
			void *buffer)
{
	member_begin_write(member, zone, blocks);
	if (!member_working(member))
		return -ENODEV;
	return health_note(
		member, DEVICE_WRITE,
		device_transfer(member_device(member), DEVICE_WRITE, zone, offset, blocks, buffer));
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

	memset(buffer, 0, blocks * BLOCK_BYTES);
	if (!offset)
		make_label(pool, member, zone, buffer);
	for (uint32_t index = start; root && index < start + ROOT_COPIES; index++) {
		const struct block_address address =
			store_address(&pool->store, NULL, offset + index);

		root_encode(root, buffer + index * BLOCK_BYTES);
		block_seal(buffer + index * BLOCK_BYTES, BLOCK_ROOT, &address);
	}

	const int result = write_blocks(member, zone, offset, blocks, buffer);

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

	return !findings_read_label(member_device(member), zone, &uuid, &label) &&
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

	const int end = offset ? write_entry(pool, member, zone, offset, &pool->issued_root)
			       : restart_zone(pool, member, zone, &pool->issued_root);

	log->offset_blocks = end < 0 ? 0 : (uint32_t)end;
	if (end < 0)
		return end;
	log->zone = zone;
	return 0;
}

static struct turn *turn_of(struct pool *pool, const struct member *member)
{
	return &pool->root_log_turns[member_slot(member)];
}

/*
 * Beats may fill a zone that has a write pointer, since a reader finds the last by that. A reset
 * every few minutes would wear flash.
 */
static bool has_room_for_beat(const struct member *member, const struct root_log *log)
{
	const struct member_description *const description = member_description(member);
	const uint32_t room = member_zone_is(member, log->zone, ZONE_UNORDERED)
				      ? min_u32(description->zone_capacity_blocks, LOG_BLOCKS)
				      : description->zone_capacity_blocks - 1;

	return log->offset_blocks && log->offset_blocks + description->write_unit_blocks <= room;
}

static void append_beat(struct pool *pool, struct member *member, uint64_t number)
{
	struct root_log *const log = &pool->root_logs[member_slot(member)];
	const uint32_t blocks = member_description(member)->write_unit_blocks;
	const struct block_address address = { *store_uuid(&pool->store), pool->owner.run,
					       log->offset_blocks };
	uint8_t *const buffer = wait_allocate_blocks(blocks);

	memset(buffer, 0, blocks * BLOCK_BYTES);
	beat_encode(number, buffer);
	block_seal(buffer, BLOCK_BEAT, &address);
	log->offset_blocks = write_blocks(member, log->zone, address.position, blocks, buffer)
				     ? 0
				     : address.position + blocks;
	platform_free(buffer);
}

/* Moves the log to its other zone, which gets a label and the last root again. */
static int renew_log(struct pool *pool, struct member *member)
{
	pool->root_logs[member_slot(member)].offset_blocks = 0;
	return append_root(pool, member);
}

void roots_beat(struct pool *pool, struct member *member, uint64_t number)
{
	const struct root_log *const log = &pool->root_logs[member_slot(member)];

	turn_take(turn_of(pool, member));
	if (log->enrolled && member_working(member) &&
	    (has_room_for_beat(member, log) || !renew_log(pool, member)))
		append_beat(pool, member, number);
	turn_release(turn_of(pool, member));
}

static void relabel(void *context, uint32_t slot)
{
	struct pool *const pool = context;
	struct member *const member = store_member(&pool->store, slot);

	if (pool->root_logs[slot].enrolled && member_working(member))
		renew_log(pool, member);
}

void roots_relabel(struct pool *pool)
{
	wait_each(relabel, pool, store_slots(&pool->store));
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
		renew_log(pool, member);
	}
	return 0;
}

struct writing {
	struct pool *pool;
	uint32_t next_slot, written;
	struct countdown countdown;
};

static int give_root(struct pool *pool, struct member *member)
{
	int result = -ENODEV;

	turn_take(turn_of(pool, member));
	pool->root_logs[member_slot(member)].enrolled = true;
	for (int attempt = 0; attempt < ATTEMPTS && result && member_working(member); attempt++)
		result = append_root(pool, member);
	if (!result)
		roots_update_labels(pool, member);
	turn_release(turn_of(pool, member));
	return result;
}

static void write_to_next_member(void *argument)
{
	struct writing *const writing = argument;
	struct member *const member = store_member(&writing->pool->store, writing->next_slot++);
	const bool written = member_working(member) && !give_root(writing->pool, member);

	writing->written += written;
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
	pool->issued_root = pool->root;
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
		if (!result && findings_written_blocks(device, zone))
			result = device_transfer(device, DEVICE_WRITE, zone, 0, blocks, zeroes);
	}
	platform_free(zeroes);
	return result ?: device_command(device, DEVICE_FLUSH, 0);
}

void roots_adopt_log(struct pool *pool, const struct member *member,
		     const struct findings *findings)
{
	struct root_log *const log = &pool->root_logs[member_slot(member)];

	/* A torn write can leave a root and no label. The other zone then has the only one. */
	*log = (struct root_log){ .zone = findings->stamps[findings->root_zone].intact
						  ? findings->root_zone
						  : !findings->root_zone };
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		log->features[zone] =
			feature_list_shared(&findings->features[zone], &pool->features);
		log->inherited[zone] = findings->stamps[zone];
	}
}

void roots_change_zones(struct pool *pool)
{
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++) {
		if (!member_working(store_member(&pool->store, slot)))
			continue;
		turn_take(&pool->root_log_turns[slot]);
		pool->root_logs[slot].offset_blocks = 0;
		turn_release(&pool->root_log_turns[slot]);
	}
}
