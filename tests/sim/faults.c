#include "faults.h"

#include "world.h"

#define NEVER UINT64_MAX
#define FIRST_SEGMENT_ZONE 2

/* Strikes the operation of a given kind that follows `skip` others. */
struct trap {
	enum mishap mishap;
	enum device_operation operation;
	uint32_t skip;
};

static struct {
	uint64_t submitted, completed, injected;
	uint64_t crash_at, fail_at;
	enum crash crash;
	uint32_t harm_limit;
	uint32_t harmed, retired; /* masks of drives */
	bool silent, changes_only, ever_harmed;
	struct trap traps[RIG_MAX_DRIVES];
} faults;

uint32_t faults_harmed_drives(void)
{
	return (uint32_t)__builtin_popcount(faults.harmed);
}

bool faults_expose(struct parity parity)
{
	return faults_harmed_drives() > parity.redundancy;
}

bool faults_took_space(void)
{
	return faults.retired != 0;
}

static void count_fault(void)
{
	faults.injected++;
	totals->faults++;
}

void faults_harm(uint32_t drive, bool silent)
{
	faults.harmed |= 1U << drive;
	faults.silent |= silent;
	faults.ever_harmed = true;
}

void faults_forget_harm(void)
{
	TRACE("ALL HARM IS MADE GOOD");
	faults.harmed &= faults.retired;
	totals->healings++;
}

bool faults_ever_harmed(void)
{
	return faults.ever_harmed;
}

static bool may_harm(uint32_t drive)
{
	return faults.harmed >> drive & 1 || faults_harmed_drives() < faults.harm_limit;
}

bool faults_try_harm(uint32_t drive)
{
	if (!may_harm(drive))
		return false;
	faults_harm(drive, false);
	return true;
}

/* Returns false if the limit on harm leaves no drive to choose. */
static bool choose_victim(uint32_t *victim)
{
	const uint32_t first = (uint32_t)draw_below(rig.drive_count);

	for (uint32_t i = 0; i < rig.drive_count; i++) {
		*victim = (first + i) % rig.drive_count;
		if (!rig.absent[*victim] && may_harm(*victim))
			return true;
	}
	return false;
}

static bool does_harm(enum mishap mishap, enum device_operation operation)
{
	if (mishap == MISHAP_FAIL)
		return operation == DEVICE_READ || operation == DEVICE_FLUSH ||
		       operation == DEVICE_REPORT;
	return mishap != MISHAP_SLOW;
}

static enum mishap choose_mishap(struct drive *drive, const struct device_io *io)
{
	const uint32_t index = (uint32_t)(drive - rig.drives);
	struct trap *const trap = &faults.traps[index];
	enum mishap mishap = MISHAP_FAIL;

	if (faults.submitted++ != faults.fail_at) {
		mishap = trap->mishap;
		if (!mishap || trap->operation != io->operation || trap->skip--)
			return MISHAP_NONE;
		trap->mishap = MISHAP_NONE;
		if (does_harm(mishap, io->operation) && !may_harm(index))
			return MISHAP_NONE;
	}
	if (does_harm(mishap, io->operation))
		faults_harm(index, mishap != MISHAP_FAIL);
	count_fault();
	return mishap;
}

static void count_operation(const struct device_io *io)
{
	if (faults.changes_only && (io->operation == DEVICE_READ || io->operation == DEVICE_REPORT))
		return;
	if (++faults.completed == faults.crash_at)
		rig_crash(faults.crash);
}

void faults_begin(uint32_t harm_limit)
{
	static const struct drive_hooks hooks = { choose_mishap, count_operation };

	faults = (typeof(faults)){ .crash_at = NEVER, .fail_at = NEVER, .harm_limit = harm_limit };
	drives_begin(&hooks);
}

void faults_set_harm_limit(uint32_t harm_limit)
{
	faults.harm_limit = harm_limit;
}

uint64_t faults_injected(void)
{
	return faults.injected + world_allocations_refused();
}

void faults_crash_after(uint64_t count, enum crash crash)
{
	faults.crash_at = faults.completed + count;
	faults.crash = crash;
	faults.changes_only = false;
}

void faults_crash_after_changes(uint64_t count, enum crash crash)
{
	faults_crash_after(count, crash);
	faults.changes_only = true;
}

void faults_fail_after(uint64_t count)
{
	faults.fail_at = faults.submitted + count;
}

void faults_calm(void)
{
	faults.crash_at = NEVER;
	faults.fail_at = NEVER;
	for (uint32_t i = 0; i < RIG_MAX_DRIVES; i++)
		faults.traps[i].mishap = MISHAP_NONE;
	world_fail_allocations(0, 0);
}

static void set_trap(enum mishap mishap, enum device_operation operation)
{
	uint32_t drive = (uint32_t)draw_below(rig.drive_count);

	if (!does_harm(mishap, operation) || choose_victim(&drive))
		faults.traps[drive] = (struct trap){ mishap, operation, draw_scale(8) - 1 };
}

void faults_slow_operation(void)
{
	set_trap(MISHAP_SLOW, (enum device_operation)draw_between(DEVICE_READ, DEVICE_FINISH));
}

void faults_fail_change(void)
{
	static const enum device_operation changes[] = { DEVICE_WRITE, DEVICE_WRITE, DEVICE_WRITE,
							 DEVICE_RESET, DEVICE_FINISH };

	set_trap(MISHAP_FAIL, DRAW_FROM(changes));
}

void faults_fail_allocations(void)
{
	const uint32_t after = draw_scale(64) - 1;

	world_fail_allocations(after, draw_scale(8));
}

void faults_fail_flush(void)
{
	set_trap(MISHAP_FAIL, DEVICE_FLUSH);
}

void faults_fail_read(void)
{
	set_trap(one_in(2) ? MISHAP_FAIL : MISHAP_FLIP_READ, DEVICE_READ);
}

void faults_lose_write(void)
{
	set_trap(one_in(2) ? MISHAP_LOSE_WRITE : MISHAP_MISDIRECT_WRITE, DEVICE_WRITE);
}

void faults_damage_blocks(void)
{
	uint32_t victim;

	if (!choose_victim(&victim))
		return;

	struct media *const media = &rig.drives[victim].media;

	faults_harm(victim, true);
	for (uint32_t tries = draw_scale(256); tries; tries--) {
		const uint64_t address = draw_below(media->geometry.size_blocks);
		const uint64_t bit = draw_below(one_in(2) ? 128 * 8 : BLOCK_BYTES * 8);
		uint8_t *const block = media_peek(media, address);

		if (!block)
			continue;
		TRACE("%s block %u:%u is damaged", rig.drives[victim].name,
		      (uint32_t)(address / media->geometry.zone_size_blocks),
		      (uint32_t)(address % media->geometry.zone_size_blocks));
		if (one_in(3))
			media_spoil(media, address);
		else
			block[bit / 8] ^= (uint8_t)(1 << bit % 8);
		count_fault();
	}
}

/* One zone a drive: these drives are so small that a second would be a tenth of them. */
void faults_retire_zone(void)
{
	const bool harmful = one_in(2);
	uint32_t drive = (uint32_t)draw_below(rig.drive_count);

	if ((harmful && !choose_victim(&drive)) || faults.retired >> drive & 1 ||
	    !rig.drives[drive].media.zones)
		return;

	struct media *const media = &rig.drives[drive].media;
	const uint32_t zone =
		draw_between(harmful ? 0 : FIRST_SEGMENT_ZONE, media->geometry.zone_count - 1);
	const bool offline = harmful && !one_in(4);

	TRACE("%s zone %u turns %s", rig.drives[drive].name, zone,
	      offline ? "offline" : "read-only");
	media_retire(media, (uint64_t)zone * media->geometry.zone_size_blocks,
		     offline ? ZONE_OFFLINE : ZONE_READ_ONLY);
	faults.retired |= 1U << drive;
	if (harmful)
		faults_harm(drive, false);
	count_fault();
}

void faults_unplug_drive(void)
{
	uint32_t victim;

	if (!choose_victim(&victim))
		return;
	TRACE("%s IS UNPLUGGED", rig.drives[victim].name);
	drive_disconnect(&rig.drives[victim]);
	media_settle(&rig.drives[victim].media);
	rig.absent[victim] = true;
	faults_harm(victim, false);
	totals->losses++;
}

void faults_shuffle_drives(uint32_t odds_of_loss)
{
	for (uint32_t i = 0; i < rig.drive_count; i++) {
		if (rig.absent[i] && one_in(3)) {
			TRACE("%s RETURNS", rig.drives[i].name);
			rig.absent[i] = false;
		}
	}
	for (uint32_t i = one_in(odds_of_loss) ? faults.harm_limit : 0; i; i--)
		faults_unplug_drive();
}

enum keeping faults_keeping(struct parity parity)
{
	if (!faults_expose(parity))
		return rig.owed;
	return max_u32(rig.owed, faults.silent || rig.forced ? KEEP_SHOWN : KEEP_FLUSHED);
}
