#include "scenario.h"

#include <inttypes.h>

#include "aim.h"
#include "client.h"
#include "faults.h"
#include "logbook.h"
#include "mixture.h"
#include "runtime/platform.h"
#include "runtime/task.h"
#include "runtime/work.h"
#include "steps.h"
#include "story.h"
#include "trials.h"
#include "world.h"

/* With no answer to any request in this long, or this many turns of the loop, nothing ever will. */
#define PATIENCE_NS (900 * SECOND_NS)
#define PATIENCE_TURNS 500000

struct play {
	enum scenario scenario;
	uint64_t step;
	bool reached, over;
};

static void direct(void *argument)
{
	struct play *const play = argument;

	faults_begin();
	aim_begin();
	clients_begin();
	logbook_begin();
	if (play->scenario == SCENARIO_SCRIPT) {
		mixture_pick(false);
		steps_replay();
	} else if (play->scenario == SCENARIO_RANDOM || play->scenario == SCENARIO_LARGE) {
		story_tell_long(play->scenario);
	} else {
		play->reached = story_tell_short(play->scenario, play->step);
	}
	faults_calm();
	if (rig.pool)
		trials_stop();
	clients_end();
	rig_dismantle();
	play->over = true;
}

/* Operators' jobs count too. Each has only so much to do, so one that goes in circles soon stops.
 */
static uint64_t count_progress(void)
{
	uint64_t count = client_answers() + rig.starts;
	struct pool_progress progress;

	for (enum pool_job job = 0; job < POOL_JOBS && rig_is_up(); job++) {
		pool_get_progress(rig.pool, job, &progress);
		count += progress.done_bytes;
	}
	/* A salvage looks at every zone in turn. */
	for (uint32_t i = 0; i < rig.drive_count && rig.salvaging; i++)
		count += rig.drives[i].farthest_zone;
	return count;
}

static void check_stretches(void)
{
	EXPECT(work_meter.longest <= most_stretch_steps,
	       "stall: a task did %" PRIu64 " steps of work without giving way",
	       work_meter.longest);
}

bool scenario_play(enum scenario scenario, uint64_t step)
{
	struct play play = { .scenario = scenario, .step = step };
	uint64_t progress = 0, progress_ns = platform_now_ns(), turns = 0;

	EXPECT(!task_spawn(direct, &play), "cannot make a task");
	for (task_run_ready(); !play.over; task_run_ready()) {
		const uint64_t due_ns = drives_next_event_ns();

		check_stretches();
		if (progress != count_progress()) {
			progress = count_progress();
			progress_ns = platform_now_ns();
			turns = 0;
		}
		EXPECT(due_ns < progress_ns + PATIENCE_NS, "no progress: only timers run");
		EXPECT(turns++ < PATIENCE_TURNS, "no progress: the engine is busy in vain");
		drives_run_until(due_ns);
	}
	check_stretches();
	totals->runs++;
	return play.reached;
}
