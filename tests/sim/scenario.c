#include "scenario.h"

#include "audit.h"
#include "endings.h"
#include "faults.h"
#include "operator.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "workload.h"
#include "world.h"

/* With no answer to any request in this long, or this many turns of the loop, nothing ever will. */
#define PATIENCE_NS (900 * SECOND_NS)
#define PATIENCE_TURNS 500000

#define SHORT_STEPS 40

struct play {
	enum scenario scenario;
	uint64_t step;
	bool reached, over;
};

static enum crash draw_crash(void)
{
	return one_in(6) ? CRASH_DAEMON : CRASH_POWER;
}

/* Starts the pool, through any number of crashes on the way. False if it is beyond starting. */
static bool recover(bool with_faults)
{
	for (bool again = false;; again = true) {
		faults_calm();
		if (with_faults)
			faults_shuffle_drives(again ? 2 : 5);
		if (one_in(12))
			audit_offline();
		if (one_in(3))
			faults_crash_after_changes(
				draw_between(rig.drive_count, 24 * rig.drive_count), draw_crash());
		if (with_faults && one_in(8))
			faults_fail_allocations();
		if (with_faults && one_in(8))
			faults_fail_change();
		if (audit_start())
			return true;
		if (!rig.crashed)
			return false;
		totals->recovery_cuts++;
	}
}

/* Work, until a crash that is set to come at some device operation, or until a stop. */
static void live_once(void)
{
	const bool stops = one_in(8);

	if (!stops)
		faults_crash_after(draw_scale(2048) + (one_in(2) ? 256 : 0), draw_crash());
	workload_start(draw_scale(256) + (one_in(2) ? 64 : 0));
	workload_wait(one_in(2) ? 0 : 8);
	if (!stops && !rig.crashed && !one_in(8))
		rig_crash(draw_crash());
	audit_stop();
	workload_wait(0);
}

static void prefill(struct subject *subject)
{
	for (struct span rest = { 0, subject->sectors }; rest.count;) {
		const struct span span = client_clip(
			subject,
			(struct span){ rest.first, min_u32(rest.count, 128 * BLOCK_SECTORS) });

		if (client_write(subject, span, 0))
			return;
		rest.first += span.count;
		rest.count -= span.count;
	}
}

static void create_pool(void)
{
	struct error error;

	EXPECT(!rig_create(&error), "cannot create the pool: %s", error.text);
}

static void play_at_random(void)
{
	const bool with_faults = !one_in(3);

	rig_build(false);
	faults_set_harm_limit(with_faults ? draw_between(0, rig.design.parity.redundancy) : 0);
	if (with_faults && one_in(2))
		faults_set_harm_limit(rig.design.parity.redundancy);
	workload_begin(with_faults, false);
	create_pool();
	for (uint32_t i = draw_between(1 + rig.many_zones, 3); i; i--)
		workload_add_volume();
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT && (rig.many_zones || one_in(2)))
			prefill(&subjects[i]);
	for (uint32_t lives = draw_between(8, 16); lives; lives--) {
		live_once();
		if (!recover(with_faults))
			return;
		if (!one_in(4))
			audit_contents(one_in(10));
		if (one_in(4))
			audit_accounts();
		if (one_in(4))
			operator_heal();
	}
	faults_calm();
	if (rig.crashed) {
		audit_stop();
		if (!audit_start())
			return;
	}
	audit_contents(true);
	audit_accounts();
	endings_play();
}

/* Creation, work, a crash, recovery, work and a stop: every step of the sweep falls in one. */
static bool live_briefly(bool *created)
{
	struct error error;

	*created = !rig_create(&error);
	if (!*created) {
		EXPECT(rig.crashed || faults_injected(), "cannot create the pool: %s", error.text);
		return false;
	}
	for (uint32_t life = 0; life < 2; life++) {
		if (life && !audit_start())
			return false;
		if (rig_is_up())
			workload_add_volume();
		workload_start(SHORT_STEPS / 2);
		workload_wait(life ? 0 : 4);
		if (!life && !rig.crashed) {
			rig_crash(one_in(3) ? CRASH_DAEMON : CRASH_POWER);
			audit_stop();
			continue;
		}
		audit_stop();
		if (rig.crashed)
			return false;
	}
	return true;
}

static bool play_sweep(const struct play *play)
{
	bool created, reached;

	rig_build(true);
	workload_begin(false, true);
	if (play->scenario == SCENARIO_CUT)
		faults_crash_after(play->step + 1, CRASH_POWER);
	else if (play->scenario == SCENARIO_FAIL)
		faults_fail_after(play->step);
	else
		world_fail_allocations(play->step, 1);
	reached = !live_briefly(&created) || faults_injected();
	faults_calm();
	if (play->scenario == SCENARIO_CUT) {
		faults_set_harm_limit(rig.design.parity.redundancy);
		faults_shuffle_drives(2);
	} else {
		rig_crash(CRASH_POWER);
	}
	if (!created)
		return reached;
	if (one_in(4))
		audit_offline();
	for (uint32_t life = 0; life < 2 && audit_start(); life++) {
		audit_contents(false);
		audit_accounts();
		rig_crash(CRASH_POWER);
		audit_stop();
	}
	return reached;
}

static void direct(void *argument)
{
	struct play *const play = argument;

	faults_begin(0);
	clients_begin();
	if (play->scenario == SCENARIO_RANDOM)
		play_at_random();
	else
		play->reached = play_sweep(play);
	clients_end();
	rig_dismantle();
	play->over = true;
}

bool scenario_play(enum scenario scenario, uint64_t step)
{
	struct play play = { .scenario = scenario, .step = step };
	uint64_t progress = 0, progress_ns = platform_now_ns(), turns = 0;

	EXPECT(!task_spawn(direct, &play), "cannot make a task");
	for (task_run_ready(); !play.over; task_run_ready()) {
		const uint64_t due_ns = drives_next_event_ns();

		if (progress != client_answers() + rig.starts) {
			progress = client_answers() + rig.starts;
			progress_ns = platform_now_ns();
			turns = 0;
		}
		EXPECT(due_ns < progress_ns + PATIENCE_NS, "no progress: only timers run");
		EXPECT(turns++ < PATIENCE_TURNS, "no progress: the engine is busy in vain");
		drives_run_until(due_ns);
	}
	totals->runs++;
	return play.reached;
}
