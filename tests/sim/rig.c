#include "rig.h"

#include <inttypes.h>
#include <stdio.h>

#include "runtime/timer.h"
#include "runtime/wait.h"
#include "spread.h"
#include "tighten.h"
#include "world.h"

#define MOST_ATTEMPTS 200

struct rig rig;

static struct condition stopping = { { &stopping.waiters, &stopping.waiters } };

static struct device_geometry draw_geometry(enum device_kind kind, bool small)
{
	static const uint32_t zone_sizes[] = { 64, 64, 64, 64, 128, 128, 256 };
	static const uint32_t limits[] = { 0, 3, 4, 6, 8, 14 };
	struct device_geometry geometry = {
		.kind = kind,
		.software_zones = kind == DEVICE_CACHE || kind == DEVICE_QLC,
		.zone_count = small ? draw_between(24, 28) : draw_between(24, one_in(6) ? 96 : 40),
		.zone_size_blocks = small ? 64 : DRAW_FROM(zone_sizes),
		.write_unit_blocks = 1,
		.sector_bytes = one_in(2) ? 512 : 4096,
	};

	if (rig.many_zones && kind != DEVICE_CACHE) {
		geometry.zone_count = draw_between(384, 400);
		geometry.zone_size_blocks = 64;
	}
	geometry.zone_capacity_blocks = geometry.zone_size_blocks;
	if (kind == DEVICE_ZNS && one_in(2)) {
		geometry.zone_capacity_blocks += draw_between(0, geometry.zone_size_blocks / 2);
		geometry.zone_size_blocks *= 2;
	}
	if (!geometry.software_zones)
		geometry.max_active = DRAW_FROM(limits);
	geometry.appends = kind == DEVICE_ZNS && !one_in(8);
	if (kind == DEVICE_QLC)
		geometry.write_unit_blocks = geometry.zone_size_blocks >> draw_between(3, 6);
	return geometry;
}

/* Drives of a kind are mostly of one model. */
static void add_drives(enum device_kind kind, uint32_t count, bool small)
{
	static const uint64_t latencies_us[DEVICE_KINDS] = { 10, 60, 40, 1500 };
	const struct device_geometry usual = draw_geometry(kind, small);
	const bool mixed = one_in(5);

	for (uint32_t i = 0; i < count; i++) {
		struct drive *const drive = &rig.drives[rig.drive_count++];
		struct device_geometry geometry = mixed ? draw_geometry(kind, small) : usual;

		rig.draws_zone_append |= geometry.appends;
		geometry.size_blocks = (uint64_t)geometry.zone_count * geometry.zone_size_blocks;
		*drive = (struct drive){
			.latency_ns = latencies_us[kind] * draw_scale(7) * MICROSECOND_NS,
			.answers_at_once = one_in(6),
			.refuses_appends = geometry.appends && one_in(48),
			.strict_write_unit = true,
		};
		snprintf(drive->name, sizeof(drive->name), "%s%u", device_kind_name(kind), i);
		media_init(&drive->media, &geometry, kind == DEVICE_SMR ? draw_between(0, 4) : 0,
			   one_in(4));
		drive->media.guards_pointer = one_in(2);
	}
}

static void draw_pool(bool small)
{
	static const struct parity parities[] = {
		{ 1, 0 }, { 1, 0 }, { 2, 0 }, { 1, 1 }, { 1, 1 }, { 2, 1 }, { 2, 1 },
		{ 3, 1 }, { 3, 1 }, { 1, 2 }, { 2, 2 }, { 3, 2 }, { 4, 2 }, { 2, 3 },
	};
	static const uint64_t memory_kib[] = { 256, 256, 512, 1024, 8192 };
	static const uint64_t checkpoint_kib[] = { 64, 256, 512, 1024, 4096, 0 };
	const struct parity parity = DRAW_FROM(parities);
	const uint32_t kind = draw_between(DEVICE_QLC, DEVICE_SMR);

	rig = (struct rig){
		.design = { .name = "sim", .parity = parity },
		.narrowest_group = parity_width(parity) + (one_in(3) ? draw_between(1, 2) : 0),
	};
	rig.many_zones = !small && parity.data == 1 && parity.redundancy < 2 && one_in(10);
	rig.tightens = rig.many_zones || one_in(4);
	rig.design.spare_percent = one_in(3) ? draw_between(3, 40) : POOL_DEFAULT_SPARE_PERCENT;
	spread_to_workers = one_in(3);
	rig.settings.memory_bytes = DRAW_FROM(memory_kib) * KIB;
	rig.settings.checkpoint_bytes = DRAW_FROM(checkpoint_kib) * KIB;
	if (one_in(2))
		add_drives(DEVICE_CACHE, one_in(3) ? draw_between(1, 2) : parity.redundancy + 1U,
			   small);
	add_drives(kind, rig.narrowest_group, small);
	if (!small && rig.narrowest_group <= 4 && one_in(4))
		add_drives(kind % DEVICE_SMR + 1, rig.narrowest_group, small);
}

static void describe(void)
{
	TRACE("pool of %" PRIu64 " blocks, %u+%u, memory %" PRIu64 "K, checkpoints at %" PRIu64 "K",
	      rig.size_blocks, rig.design.parity.data, rig.design.parity.redundancy,
	      rig.settings.memory_bytes / KIB, rig.settings.checkpoint_bytes / KIB);
	for (const struct drive *drive = rig.drives; drive < rig.drives + rig.drive_count;
	     drive++) {
		const struct device_geometry *const geometry = &drive->media.geometry;

		TRACE("%s: %u zones of %u/%u blocks, %u active, write unit %u", drive->name,
		      geometry->zone_count, geometry->zone_capacity_blocks,
		      geometry->zone_size_blocks, geometry->max_active,
		      geometry->write_unit_blocks);
	}
}

void rig_build(bool small)
{
	struct device *devices[RIG_MAX_DRIVES];
	struct pool_plan plan;
	struct error error;

	for (uint32_t attempt = 0;; attempt++) {
		draw_pool(small);

		const uint32_t count = rig_open_drives(devices, false);
		const int result = pool_plan(&rig.design, devices, count, &plan, &error);

		rig_close_drives(devices, count);
		if (!result)
			break;
		TRACE("refused: %s", error.text);
		EXPECT(attempt < MOST_ATTEMPTS, "no design is accepted: %s", error.text);
		rig_dismantle();
	}
	rig.size_blocks = plan.size_bytes / BLOCK_BYTES;
	describe();
}

struct drive *rig_add_drive(enum device_kind kind)
{
	struct drive *const drive = &rig.drives[rig.drive_count];
	const struct drive *like = NULL;

	for (const struct drive *other = rig.drives; other < drive; other++)
		if (other->media.geometry.kind == kind &&
		    (!like || other->media.geometry.size_blocks > like->media.geometry.size_blocks))
			like = other;
	if (!like || rig.drive_count == RIG_MAX_DRIVES)
		return NULL;
	*drive = (struct drive){ .latency_ns = like->latency_ns,
				 .due_ns = like->due_ns,
				 .strict_write_unit = true };
	rig.outsider[rig.drive_count] = true;
	snprintf(drive->name, sizeof(drive->name), "new%u", rig.drive_count++);
	media_init(&drive->media, &like->media.geometry, 0, one_in(4));
	drive->media.guards_pointer = one_in(2);
	return drive;
}

void rig_dismantle(void)
{
	while (rig.drive_count)
		media_free(&rig.drives[--rig.drive_count].media);
}

static void note_members(void)
{
	const struct pool_status *const status = rig_status();

	for (uint32_t i = 0; i < rig.drive_count; i++) {
		rig.outsider[i] |= !uuid_equal(&rig.uuids[i], &(struct uuid){ 0 });
		for (const struct pool_device_status *member = status->devices;
		     member < status->devices + status->device_count; member++) {
			if (member->path == rig.drives[i].name)
				rig.uuids[i] = member->uuid;
			rig.outsider[i] &= !uuid_equal(&rig.uuids[i], &member->uuid);
		}
	}
}

/* A drive that was replaced in its absence holds an old pool, and only a member can say so. */
static bool any_member_is_present(void)
{
	for (uint32_t i = 0; i < rig.drive_count; i++)
		if (!rig.absent[i] && !rig.outsider[i])
			return true;
	return false;
}

uint32_t rig_open_drives(struct device **devices, bool writable)
{
	uint32_t count = 0;

	rig.crashed = false;
	rig.starts++;
	if (!any_member_is_present())
		return 0;
	for (uint32_t i = 0; i < rig.drive_count; i++) {
		if (rig.absent[i])
			continue;

		const uint32_t place = draw_between(0, count);

		if (place < count)
			devices[count] = devices[place];
		devices[place] = drive_open(&rig.drives[i], writable);
		count++;
	}
	return count;
}

void rig_close_drives(struct device **devices, uint32_t count)
{
	while (count)
		device_close(devices[--count]);
}

static int bring_up(bool create, struct error *error)
{
	struct device *devices[RIG_MAX_DRIVES];
	const uint32_t count = rig_open_drives(devices, !rig.untouchable);
	struct pool *pool = NULL;
	int result;

	if (rig.draws_zone_append)
		rig.settings.zone_append = !one_in(6);
	TRACE("%s the pool%s", create ? "creating" : "starting",
	      rig.settings.zone_append ? ", with Zone Append" : "");
	result = create ? pool_create(&rig.design, devices, count, &rig.settings, &pool, error)
			: pool_open(devices, count, &rig.settings, &pool, error);
	TRACE("the pool %s%s", result ? "did not start: " : "runs", result ? error->text : "");
	if (result) {
		rig_close_drives(devices, count);
		rig_check_leaks();
		return result;
	}
	rig.pool = pool;
	note_members();
	if (rig.tightens)
		tighten(pool);
	if (!rig.crashed)
		return 0;
	rig_stop(error);
	return error_set(error, -ENODEV, "it crashed meanwhile");
}

int rig_create(struct error *error)
{
	return bring_up(true, error);
}

int rig_start(struct error *error)
{
	return bring_up(false, error);
}

int rig_stop(struct error *error)
{
	struct pool_stats stats;
	int result;

	note_members();
	pool_get_stats(rig.pool, &stats);
	totals->checkpoints += stats.checkpoints;
	totals->cleaned_bytes += stats.cleaned_bytes;
	TRACE("stopping the pool");
	rig.stopping = true;
	condition_broadcast(&stopping);
	result = pool_stop(rig.pool, error);
	TRACE("the pool has stopped%s%s", result ? ": " : "", result ? error->text : "");
	rig.pool = NULL;
	rig.stopping = false;
	rig_check_leaks();
	return result;
}

void rig_check_leaks(void)
{
	wait_briefly();
	EXPECT(!world_allocations_held(), "leak: %" PRIu64 " allocations",
	       world_allocations_held());
	EXPECT(!drives_open_handles(), "leak: %u devices are open", drives_open_handles());
	EXPECT(task_count() == 1, "leak: %u tasks", task_count() - 1);
	EXPECT(timer_next_deadline_ns() == TIMER_NEVER, "leak: a timer is running");
}

void rig_pause(uint64_t delay_ns)
{
	condition_wait_for(&stopping, delay_ns);
}

void rig_crash(enum crash crash)
{
	TRACE("%s", crash == CRASH_POWER ? "POWER CUT" : "THE DAEMON DIES");
	rig.crashed = true;
	rig.ever_crashed = true;
	for (uint32_t i = 0; i < rig.drive_count; i++) {
		drive_disconnect(&rig.drives[i]);
		if (crash == CRASH_POWER)
			media_settle(&rig.drives[i].media);
	}
	if (crash == CRASH_POWER) {
		rig.owed = max_u32(rig.owed, KEEP_FLUSHED);
		totals->cuts++;
	} else {
		totals->deaths++;
	}
}

const struct pool_status *rig_status(void)
{
	static struct pool_status status;

	pool_get_status(rig.pool, &status);
	return &status;
}
