#include "rig.h"

#include <inttypes.h>
#include <stdio.h>

#include "memory.h"
#include "runtime/timer.h"
#include "runtime/wait.h"
#include "world.h"

struct rig rig;

static struct condition stopping = { { &stopping.waiters, &stopping.waiters } };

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
				 .limits_open_zones = like->limits_open_zones,
				 .strict_write_unit = true };
	rig.outsider[rig.drive_count] = true;
	snprintf(drive->name, sizeof(drive->name), "new%u", rig.drive_count++);
	media_init(&drive->media, &like->media.geometry, 0, one_in(4));
	drive->media.guards_pointer = one_in(2);
	drive->media.active_limit = like->media.active_limit;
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
	rig.design.pads_cache &= create;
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
	const bool was_up = rig_is_up();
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
	if (drive_observer)
		drive_observer->stopped(was_up);
	TRACE("the pool has stopped%s%s", result ? ": " : "", result ? error->text : "");
	rig.pool = NULL;
	rig.stopping = false;
	rig_check_leaks();
	return result;
}

static void check_blank(struct drive *drive)
{
	const struct media *const media = &drive->media;
	struct device *const device = drive_open(drive, false);
	struct pool_identity identity;

	EXPECT(pool_identify(device, &identity, NULL) == -ENODATA, "destroy: %s keeps its label",
	       drive->name);
	device_close(device);
	EXPECT(drive->whole_resets == !media->geometry.software_zones,
	       "destroy: %s was reset as a whole %u times", drive->name, drive->whole_resets);
	for (uint32_t zone = 0; media->zones && zone < media->geometry.zone_count; zone++)
		EXPECT(media->zones[zone].condition != ZONE_ACTIVE &&
			       media->zones[zone].condition != ZONE_FULL,
		       "destroy: zone %u of %s is still written", zone, drive->name);
}

/* The rules that keep data have no say in this. */
void rig_destroy(void)
{
	const struct drive_observer *const observer = drive_observer;
	struct error error;

	drive_observer = NULL;
	rig.stopping = true;
	EXPECT(!pool_destroy(rig.pool, &error), "destroy: %s", error.text);
	rig.pool = NULL;
	rig.stopping = false;
	rig.over = true;
	for (uint32_t i = 0; i < rig.drive_count; i++)
		check_blank(&rig.drives[i]);
	drive_observer = observer;
	rig_check_leaks();
}

void rig_check_leaks(void)
{
	wait_briefly();
	memory_check_freed();
	EXPECT(!memory_held(), "leak: %" PRIu64 " allocations", memory_held());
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
		if (crash == CRASH_POWER && rig.losing_drives)
			media_settle_alike(&rig.drives[i].media, !(rig.losing_drives >> i & 1));
		else if (crash == CRASH_POWER && rig.tears_ends)
			media_tear_ends(&rig.drives[i].media);
		else if (crash == CRASH_POWER)
			media_settle(&rig.drives[i].media);
	}
	rig.losing_drives = 0;
	rig.tears_ends = false;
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
