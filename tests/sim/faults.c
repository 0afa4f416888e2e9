#include "faults.h"

#include <string.h>

#include "aim.h"
#include "ledger.h"
#include "memory.h"
#include "world.h"

#define NEVER UINT64_MAX
#define FIRST_SEGMENT_ZONE 2
#define MOST_DENSE_BLOCKS 65536
#define FATAL_ERRORS 4 /* in a row, for which the engine gives a drive up */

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
	uint32_t harm_limit, most_redundancy;
	uint32_t harmed, retired; /* masks of drives */
	uint32_t errors[RIG_MAX_DRIVES], errors_at_calm[RIG_MAX_DRIVES];
	bool silent, changes_only, ever_harmed, holding_reads;
	struct trap traps[RIG_MAX_DRIVES];
} faults;

uint32_t faults_harmed_drives(void)
{
	return (uint32_t)__builtin_popcount(faults.harmed);
}

bool faults_expose(struct parity parity)
{
	return faults_harmed_drives() > min_u32(parity.redundancy, faults.most_redundancy);
}

void faults_limit_redundancy(uint32_t redundancy)
{
	faults.most_redundancy = min_u32(faults.most_redundancy, redundancy);
}

void faults_lift_limit(void)
{
	faults.most_redundancy = MAX_PARITY;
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
static bool find_victim(uint32_t first, uint32_t *victim)
{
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

/* Whether one more error could cost the pool a drive, when another is harmed already. */
static bool may_be_fatal(uint32_t drive, enum mishap mishap)
{
	return mishap == MISHAP_FAIL && faults.harmed &&
	       faults.errors[drive] - faults.errors_at_calm[drive] + 1 >= FATAL_ERRORS;
}

static enum mishap choose_mishap(struct drive *drive, const struct device_io *io)
{
	const uint32_t index = (uint32_t)(drive - rig.drives);
	struct trap *const trap = &faults.traps[index];
	enum mishap mishap = MISHAP_FAIL;

	if (faults.submitted++ != faults.fail_at) {
		mishap = trap->mishap;
		if (!mishap || trap->operation != io->operation || trap->skip--)
			return faults.holding_reads && io->operation == DEVICE_READ ? MISHAP_HELD
										    : MISHAP_NONE;
		trap->mishap = MISHAP_NONE;
		if ((does_harm(mishap, io->operation) || may_be_fatal(index, mishap)) &&
		    !may_harm(index))
			return MISHAP_NONE;
	}
	if (does_harm(mishap, io->operation))
		faults_harm(index, mishap != MISHAP_FAIL);
	faults.errors[index] += mishap == MISHAP_FAIL;
	count_fault();
	return mishap;
}

/* A drive that is given up for its errors is lost. One that has made none is no excuse. */
void faults_note_event(void *context, const struct pool_event *event)
{
	ledger_note_event(context, event);
	for (uint32_t i = 0; i < rig.drive_count && !strcmp(event->kind, "device-failed"); i++) {
		if (!uuid_equal(&ledger_drive(&rig.drives[i])->uuid, event->device))
			continue;
		if (faults.errors[i])
			faults_harm(i, false);
		EXPECT(!rig.drives[i].refused_zones || (faults.harmed | faults.retired) >> i & 1,
		       "%s is failed for keeping to its limit of zones", rig.drives[i].name);
	}
}

static void count_operation(const struct device_io *io)
{
	if (faults.changes_only && (io->operation == DEVICE_READ || io->operation == DEVICE_REPORT))
		return;
	if (++faults.completed == faults.crash_at)
		rig_crash(faults.crash);
}

void faults_begin(void)
{
	static const struct drive_hooks hooks = { choose_mishap, count_operation };

	faults = (typeof(faults)){ .crash_at = NEVER,
				   .fail_at = NEVER,
				   .most_redundancy = MAX_PARITY };
	drives_begin(&hooks);
}

void faults_allow_harm(struct step *step)
{
	faults.harm_limit = (uint32_t)choose(step, "drives", 0);
}

uint32_t faults_harm_limit(void)
{
	return faults.harm_limit;
}

uint64_t faults_injected(void)
{
	return faults.injected + memory_refusals();
}

static enum crash choose_crash(struct step *step)
{
	const bool death = choose(step, "death", pick_one_in(6));
	const uint32_t one = 1U << pick_below(rig.drive_count);
	const uint32_t some = one | 1U << pick_below(rig.drive_count);

	rig.losing_drives = death ? 0 : (uint32_t)choose(step, "losing", pick_one_in(6) ? some : 0);
	return death ? CRASH_DAEMON : CRASH_POWER;
}

void faults_crash(struct step *step)
{
	if (!rig.crashed || !rig.pool)
		rig_crash(choose_crash(step));
}

void faults_crash_after(struct step *step)
{
	faults.crash_at = faults.completed + max_u64(choose(step, "operations", 0), 1);
	faults.changes_only = choose(step, "changes-only", false);
	faults.crash = choose_crash(step);
}

void faults_cut_power_soon(uint32_t operations)
{
	faults.crash_at = faults.completed + operations;
	faults.changes_only = true;
	faults.crash = CRASH_POWER;
}

void faults_fail_after(struct step *step)
{
	faults.fail_at = faults.submitted + choose(step, "operations", 0);
}

void faults_calm(void)
{
	faults.crash_at = NEVER;
	faults.fail_at = NEVER;
	for (uint32_t i = 0; i < RIG_MAX_DRIVES; i++)
		faults.traps[i].mishap = MISHAP_NONE;
	memcpy(faults.errors_at_calm, faults.errors, sizeof(faults.errors));
	memory_fail(0, 0);
	aim_cancel_all();
}

static uint32_t choose_drive(struct step *step)
{
	return (uint32_t)(choose(step, "drive", pick_below(rig.drive_count)) % rig.drive_count);
}

static void set_trap(uint32_t drive, struct trap trap)
{
	if (!does_harm(trap.mishap, trap.operation) || find_victim(drive, &drive))
		faults.traps[drive] = trap;
}

static void choose_trap(struct step *step, enum mishap mishap, enum device_operation operation)
{
	const uint32_t drive = choose_drive(step);

	set_trap(drive, (struct trap){ mishap, operation,
				       (uint32_t)choose(step, "skip", pick_scale(8) - 1) });
}

static const char *const operation_names[] = { "read", "write", "flush", "reset", "finish" };

void faults_slow_operation(struct step *step)
{
	choose_trap(step, MISHAP_SLOW, CHOOSE_ANY(step, "operation", operation_names));
}

void faults_fail_change(struct step *step)
{
	static const char *const names[] = { "write", "reset", "finish" };
	static const enum device_operation changes[] = { DEVICE_WRITE, DEVICE_RESET,
							 DEVICE_FINISH };

	choose_trap(step, MISHAP_FAIL,
		    changes[CHOOSE_WORD(step, "operation", names,
					pick_one_in(2) ? 0 : pick_between(0, 2))]);
}

void faults_fail_allocations(struct step *step)
{
	const uint64_t after = choose(step, "after", pick_scale(64) - 1);

	memory_fail(after, choose_between(step, "count", 1, 64, pick_scale(8)));
}

void faults_fail_flush(struct step *step)
{
	choose_trap(step, MISHAP_FAIL, DEVICE_FLUSH);
}

void faults_fail_read(struct step *step)
{
	choose_trap(step, choose(step, "flips", pick_one_in(2)) ? MISHAP_FLIP_READ : MISHAP_FAIL,
		    DEVICE_READ);
}

void faults_lose_write(struct step *step)
{
	const bool misdirects = choose(step, "misdirects", pick_one_in(2));

	choose_trap(step, misdirects ? MISHAP_MISDIRECT_WRITE : MISHAP_LOSE_WRITE, DEVICE_WRITE);
}

/* Mostly one of those that were written last, and are not flushed. */
static uint32_t draw_busy_drive(void)
{
	uint32_t count;
	const struct ledger_rows *const pending = ledger_pending(&count);

	if (!count || one_in(8))
		return (uint32_t)draw_below(rig.drive_count);
	return (uint32_t)(pending[count - draw_scale(min_u32(count, 4))].drive - rig.drives);
}

void faults_fail_next(enum device_operation operation)
{
	set_trap(draw_busy_drive(), (struct trap){ MISHAP_FAIL, operation, 0 });
}

void faults_tear_ends(void)
{
	rig.tears_ends = true;
}

void faults_hold_reads(bool hold)
{
	faults.holding_reads = hold;
}

/* Most of a large drive is blank. */
static uint64_t find_target(const struct media *media, uint64_t chance)
{
	if (media->geometry.size_blocks <= MOST_DENSE_BLOCKS || !media_used_blocks(media))
		return chance % media->geometry.size_blocks;
	return media_used_address(media, chance % media_used_blocks(media));
}

static void damage_block(struct drive *drive, uint64_t chance)
{
	struct media *const media = &drive->media;
	const uint64_t address = find_target(media, chance), how = scramble(chance);
	const uint64_t bit = (how >> 8) % (how & 1 ? 128 * 8 : BLOCK_BYTES * 8);
	uint8_t *const block = media_peek(media, address);

	if (!block)
		return;
	TRACE("%s block %u:%u is damaged", drive->name,
	      (uint32_t)(address / media->geometry.zone_size_blocks),
	      (uint32_t)(address % media->geometry.zone_size_blocks));
	if ((how >> 32) % 3 == 0)
		media_spoil(media, address);
	else
		block[bit / 8] ^= (uint8_t)(1 << bit % 8);
	count_fault();
}

void faults_damage_blocks(struct step *step)
{
	const uint32_t tries = choose_between(step, "tries", 1, 65536, pick_scale(256));
	const uint64_t pattern = choose(step, "pattern", pick_below(10000));
	uint32_t victim;

	if (!find_victim(choose_drive(step), &victim))
		return;
	faults_harm(victim, true);
	for (uint32_t i = 0; i < tries; i++)
		damage_block(&rig.drives[victim], scramble(pattern << 16 | i));
}

/* As a power cut may leave it: the label that was written last is torn, and the root after it
 * whole. */
void faults_tear_label(struct step *step)
{
	struct drive *const drive = &rig.drives[choose_drive(step)];
	const uint64_t *const labelled = ledger_drive(drive)->labelled;
	const uint64_t zone = labelled[1] > labelled[0];
	uint8_t *const block =
		media_peek(&drive->media, zone * drive->media.geometry.zone_size_blocks);

	EXPECT(block, "script: %s has no label", drive->name);
	memset(block, 0, BLOCK_BYTES);
	ledger_tear_label(drive, (uint32_t)zone);
}

/* One zone a drive: these drives are so small that a second would be a tenth of them. */
void faults_retire_zone(struct step *step)
{
	const bool harmful = choose(step, "harmful", pick_one_in(2));
	uint32_t drive = choose_drive(step);

	if ((harmful && !find_victim(drive, &drive)) || faults.retired >> drive & 1 ||
	    !rig.drives[drive].media.zones)
		return;

	struct media *const media = &rig.drives[drive].media;
	const uint32_t least = harmful ? 0 : FIRST_SEGMENT_ZONE,
		       last = media->geometry.zone_count - 1;
	const uint32_t zone = choose_between(step, "zone", least, last, pick_between(least, last));
	const bool offline = harmful && choose(step, "offline", !pick_one_in(4));

	TRACE("%s zone %u turns %s", rig.drives[drive].name, zone,
	      offline ? "offline" : "read-only");
	media_retire(media, (uint64_t)zone * media->geometry.zone_size_blocks,
		     offline ? ZONE_OFFLINE : ZONE_READ_ONLY);
	faults.retired |= 1U << drive;
	if (harmful)
		faults_harm(drive, false);
	count_fault();
}

static void unplug(uint32_t victim)
{
	if (!find_victim(victim, &victim))
		return;
	TRACE("%s IS UNPLUGGED", rig.drives[victim].name);
	drive_disconnect(&rig.drives[victim]);
	media_settle(&rig.drives[victim].media);
	rig.absent[victim] = true;
	faults_harm(victim, false);
	faults.injected++;
	totals->losses++;
}

void faults_unplug_drive(struct step *step)
{
	unplug(choose_drive(step));
}

void faults_unplug_busiest(void)
{
	unplug(draw_busy_drive());
}

void faults_plug_drive(struct step *step)
{
	const uint32_t drive = choose_drive(step);

	TRACE("%s RETURNS", rig.drives[drive].name);
	rig.absent[drive] = false;
}

enum keeping faults_keeping(struct parity parity)
{
	if (!faults_expose(parity))
		return rig.owed;
	return max_u32(rig.owed, faults.silent || rig.forced ? KEEP_SHOWN : KEEP_FLUSHED);
}
