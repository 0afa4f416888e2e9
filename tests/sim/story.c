#include "story.h"

#include <inttypes.h>

#include "client.h"
#include "faults.h"
#include "hardware.h"
#include "hosts.h"
#include "mixture.h"
#include "steps.h"
#include "world.h"

#define SHORT_STEPS 20

static void take_aim(void)
{
	for (uint32_t i = pick_between(0, mixture.most_aims); i; i--)
		play("aim");
}

/* Drives go missing, and missing ones return. */
static void shuffle_drives(uint32_t odds_of_loss)
{
	for (uint32_t i = 0; i < rig.drive_count; i++)
		if (rig.absent[i] && pick_one_in(3))
			play("plug drive=%u", i);
	for (uint32_t i = pick_one_in(odds_of_loss) ? faults_harm_limit() : 0; i; i--)
		play("unplug");
}

static void maybe_switch_host(void)
{
	if (hosts_are_known() && pick_one_in(3))
		play("switch-host");
}

/* Another host wants the pool, which is idle or busy. */
static void meet_rival(void)
{
	play("calm");
	if (pick_one_in(2))
		play("users steps=%u leave=8", pick_scale(64));
	play("rival");
}

/* Starts the pool, through any number of crashes on the way. */
static void recover(void)
{
	for (bool again = false; !rig.pool && !rig.over; again = true) {
		totals->recovery_cuts += again;
		play("calm");
		if (mixture.with_faults)
			shuffle_drives(again ? 2 : 5);
		if (pick_one_in(12))
			play("check");
		if (pick_one_in(4))
			play("crash-after changes-only=1 operations=%u",
			     pick_between(rig.drive_count, 24 * rig.drive_count));
		if (mixture.with_faults && pick_one_in(8))
			play("fail-allocations");
		if (mixture.with_faults && pick_one_in(8))
			play("fail-change");
		if (mixture.with_faults && pick_one_in(12))
			play("fail-flush skip=0");
		if (pick_one_in(3))
			take_aim();
		if (pick_one_in(16))
			play("tear-ends");
		maybe_switch_host();
		play("start");
	}
}

/* Work, until a crash that is set to come at some mark or device operation, or until a stop. */
static void live_once(void)
{
	const bool stops = pick_one_in(8);

	if (!stops && !pick_one_in(4))
		play("crash-after operations=%u", pick_scale(2048) + (pick_one_in(2) ? 256 : 0));
	take_aim();
	play("users steps=%u leave=%u", pick_scale(256) + (pick_one_in(2) ? 64 : 0),
	     pick_one_in(2) ? 0 : 8);
	if (!stops && !pick_one_in(8))
		play("crash");
	play("stop");
}

static void restart_calmly(void)
{
	play("calm");
	if (rig.crashed) {
		play("stop");
		play("start");
	}
}

static void end_plainly(void)
{
	play("stop");
	play("check");
}

static void end_by_filling(void)
{
	play("fill-twice");
	if (seed_compresses)
		play("fill-compressed");
	end_plainly();
}

/* A full pool is asked for more, in every way. */
static void end_by_overreaching(void)
{
	static const char *const wishes[] = {
		"snapshot volume=0", "create volume=1 blocks=64 window=0 reserve=1",
		"convert volume=0",  "convert",
		"remove-drive",	     "move",
		"remove-group",
	};

	play("empty");
	play("create volume=0 blocks=%u window=0 own-parity=0 reserve=1 group=0 cold-after=0",
	     16 * pick_scale(16));
	play("fill volume=0");
	play("fill-up");
	play("audit-fit");
	for (uint32_t i = pick_between(2, 8); i; i--) {
		play("%s", PICK_FROM(wishes));
		play("audit-fit");
	}
	play("verify everything=0");
	end_plainly();
}

static void end_by_salvage(void)
{
	if (mixture.with_salvage)
		take_aim();
	maybe_switch_host();
	play("salvage");
	play("users steps=%u", pick_scale(64));
	play("verify everything=0");
	end_plainly();
}

/* Cleaning leaves copies and their sources about, and only a salvage has to tell them apart. */
static void end_by_churn_and_salvage(void)
{
	play("churn");
	end_by_salvage();
}

/* Blocks of zeroes look written where they never were, and a move may copy an unflushed write. */
static void write_unflushed(void)
{
	if (!pick_one_in(3)) {
		play("write-zeroes fua=0 count=%u", pick_scale(256) * BLOCK_SECTORS);
		return;
	}
	play("set-handling");
	play("scatter trims=0 count=%u", pick_scale(16));
	play("pause us=%u", pick_scale(20000));
}

/* What recovery has dropped, salvage must not bring back. */
static void end_by_cuts_and_salvage(void)
{
	for (uint32_t round = pick_scale(8); round && !faults_ever_harmed(); round--) {
		write_unflushed();
		play("crash death=0");
		play("stop");
		play("start");
		if (pick_one_in(4))
			play("idle");
	}
	play("verify everything=1");
	end_by_salvage();
}

static void end_with_unknown_feature(void)
{
	play("stop");
	maybe_switch_host();
	play("meet-feature");
}

static void end_read_only(void)
{
	play("users steps=%u leave=1", pick_scale(128));
	play("crash death=0");
	play("stop");
	maybe_switch_host();
	play("start-read-only");
}

/* P3 beyond the redundancy: errors are allowed, and wrong bytes are not. */
static void end_in_ruin(void)
{
	play("stop");
	play("start");
	play("allow-harm drives=%u", rig.drive_count);
	for (uint32_t i = pick_scale(32); i; i--)
		play("damage");
	for (uint32_t i = pick_one_in(2) ? pick_scale(4) : 0; i; i--)
		play("unplug");
	play("users");
	play("verify everything=1");
	play("audit-losses");
	end_plainly();
}

/* P8: what has been found lost stays listed, through a crash, until it is overwritten or gone. */
static void end_with_losses(void)
{
	play("stop");
	play("allow-harm drives=%u", rig.drive_count);
	play("start");
	for (uint32_t i = rig.drive_count * pick_scale(2); i; i--)
		play("damage");
	for (uint32_t life = 0; life < 2; life++) {
		play("stop");
		play("start");
		if (life)
			play("users steps=%u", pick_scale(64));
		play("audit-losses scrub=%u", pick_one_in(2));
		play("crash");
		play("stop");
		play("start");
		play("audit-losses restarted=1");
	}
	end_plainly();
}

static void set_up(void)
{
	const uint32_t redundancy = rig.design.parity.redundancy;

	if (mixture.with_faults)
		play("allow-harm drives=%u",
		     pick_one_in(4) ? pick_between(0, redundancy) : redundancy);
	play("create-pool");
	for (uint32_t i = pick_between(1 + hardware_has_many_zones(), 3) + mixture.crowd; i; i--)
		play("create");
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT &&
		    (hardware_has_many_zones() || pick_one_in(2)))
			play("fill volume=%u", i);
}

void story_tell_long(enum scenario scenario)
{
	static void (*const endings[])(void) = {
		end_by_salvage,
		end_by_cuts_and_salvage,
		end_by_churn_and_salvage,
		end_by_salvage,
		end_by_filling,
		end_with_unknown_feature,
		end_read_only,
		end_in_ruin,
		end_with_losses,
		end_by_overreaching,
		end_by_overreaching,
		end_plainly,
	};

	hardware_pick(scenario);
	mixture_pick(false);
	set_up();
	for (uint32_t lives = pick_between(6, 12); lives && !rig.over; lives--) {
		live_once();
		recover();
		if (!pick_one_in(4))
			play("verify everything=%u", pick_one_in(10));
		if (pick_one_in(4))
			play("audit-accounts");
		if (pick_one_in(8))
			play("job-locked");
		if (seed_compresses && pick_one_in(3))
			play("replicate-locked");
		if (pick_one_in(4))
			play("heal");
		if (hosts_are_known() && pick_one_in(6))
			meet_rival();
	}
	restart_calmly();
	play("verify everything=1");
	play("audit-accounts");
	if (hosts_are_known() && pick_one_in(3))
		play(pick_one_in(3) ? "race" : "displace");
	endings[pick_below(mixture.with_salvage ? 2 : ARRAY_COUNT(endings))]();
}

/* Creation, work, a crash, recovery, work and a stop: every step of the sweep falls in one. */
static bool live_briefly(void)
{
	play("create-pool");
	for (uint32_t life = 0; life < 2; life++) {
		maybe_switch_host();
		if (life)
			play("start");
		if (!rig.pool)
			return false;
		play("create");
		play("users steps=%u leave=%u", SHORT_STEPS, life ? 0 : 4);

		const bool planned = !life && !rig.crashed;

		if (planned)
			play("crash death=%u", pick_one_in(3));
		play("stop");
		if (rig.crashed && !planned)
			return false;
	}
	return true;
}

bool story_tell_short(enum scenario scenario, uint64_t step)
{
	hardware_pick(scenario);
	mixture_pick(true);
	if (scenario == SCENARIO_CUT)
		play("crash-after death=0 operations=%" PRIu64, step + 1);
	else if (scenario == SCENARIO_FAIL)
		play("fail-after operations=%" PRIu64, step);
	else
		play("fail-allocations count=1 after=%" PRIu64, step);

	const bool reached = !live_briefly() || faults_injected();

	play("calm");
	if (scenario == SCENARIO_CUT) {
		play("allow-harm drives=%u", rig.design.parity.redundancy);
		shuffle_drives(2);
	} else {
		play("crash death=0");
	}
	if (pick_one_in(4))
		play("check");
	for (uint32_t life = 0; life < 2; life++) {
		play("start");
		play("verify everything=0");
		play("audit-accounts");
		play("crash death=0");
		play("stop");
	}
	return reached;
}
