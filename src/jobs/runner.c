#include "jobs/runner.h"

#include "runtime/platform.h"
#include "runtime/timer.h"
#include "segment/suspect.h"
#include "space/pressure.h"

#define QUIET_NS (3 * SECOND_NS)
/* Rounds in a row for which a group may keep the cache waiting. */
#define MOST_DEFERRALS 8

struct runner {
	struct shift shift;
	enum scope scope;
	uint8_t group;
	uint32_t deferrals;
	uint64_t requests, busy_rounds; /* as it last saw them */
	uint64_t idle_at_ns;		/* TIMER_NEVER once that work is done */
};

static bool has_suspects(const struct store *store)
{
	return suspect_first(store) || suspect_is_relocating(store);
}

static bool writers_are_stuck(const struct store *store, uint8_t group)
{
	return pressure_has_waiters(store, group) && pressure_of(store, group) == PRESSURE_FULL;
}

static bool empty_cache(struct shift *shift)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		if (store_has_group(shift->scheduler->store, group) &&
		    scheduler_run_first(shift, URGENCY_CACHE_SHORT, group))
			return true;
	return false;
}

/*
 * Another round may be what frees zones, so all is tried once more when there is no other. Long
 * rounds first only step aside, and are waited for before any writer is failed.
 */
static bool try_last_means(struct shift *shift, uint8_t group, bool finally)
{
	struct store *const store = shift->scheduler->store;

	gate_close(&shift->scheduler->gate, finally);
	shift->alone = true;

	const bool helped = !writers_are_stuck(store, group) || has_suspects(store) ||
			    (group == CACHE_GROUP && empty_cache(shift)) ||
			    scheduler_run_first(shift, URGENCY_SHORT, group) ||
			    scheduler_make_room(shift, group) ||
			    scheduler_run_first(shift, URGENCY_LAST, group);
	const bool is_final = !helped && !shift->scheduler->gate.aside;

	if (is_final && writers_are_stuck(store, group) && !has_suspects(store))
		pressure_refuse_waiters(store, group);
	shift->alone = false;
	gate_open(&shift->scheduler->gate);
	task_yield();
	return helped || is_final;
}

static bool serve_writers(struct shift *shift, uint8_t group)
{
	const struct store *const store = shift->scheduler->store;

	if (!writers_are_stuck(store, group) ||
	    (group == CACHE_GROUP && pressure_cache_is_being_relieved(store)))
		return false;
	if (!scheduler_make_room(shift, group) && !try_last_means(shift, group, false))
		try_last_means(shift, group, true);
	return true;
}

/* A group that is far into its own margin cleans first, or destaging would take all its zones. */
static bool relieve_cache(struct runner *runner, bool is_cleaning)
{
	struct store *const store = runner->shift.scheduler->store;
	const bool is_due =
		runner->group != CACHE_GROUP && pressure_of(store, CACHE_GROUP) >= PRESSURE_SHORT;

	if (is_due && is_cleaning && pressure_is_severe(store, runner->group) &&
	    runner->deferrals++ < MOST_DEFERRALS)
		return false;
	runner->deferrals = 0;

	const bool worked =
		is_due && scheduler_run_first(&runner->shift, URGENCY_CACHE_SHORT, runner->group);

	pressure_note_cache_relief(store, runner->group, worked);
	return worked;
}

static bool run_urgent(struct runner *runner)
{
	struct store *const store = runner->shift.scheduler->store;
	bool worked = false;

	if (runner->scope != SCOPE_SPACE)
		return false;
	if (pressure_of(store, runner->group) >= PRESSURE_SHORT) {
		pressure_note_relief(store, runner->group, true);
		worked = scheduler_run_first(&runner->shift, URGENCY_SHORT, runner->group) ||
			 serve_writers(&runner->shift, runner->group);
	}
	pressure_note_relief(store, runner->group, worked);
	return relieve_cache(runner, worked) || worked;
}

static bool is_own(const struct runner *runner, size_t index, enum urgency urgency)
{
	const struct duty *const duty = &runner->shift.scheduler->duties[index];

	return duty->urgency == urgency && duty->job->scope == runner->scope;
}

static bool run_pass(struct runner *runner)
{
	struct scheduler *const scheduler = runner->shift.scheduler;
	bool worked = run_urgent(runner), routine = false;

	for (size_t duty = 0; duty < scheduler->duty_count && !scheduler_is_over(scheduler);
	     duty++) {
		if (!is_own(runner, duty, URGENCY_ROUTINE))
			continue;
		if (routine)
			run_urgent(runner);
		routine = scheduler_run_duty(&runner->shift, duty, runner->group);
		worked |= routine;
	}
	scheduler->busy_rounds += worked;
	return worked;
}

/* Drives that are being rebuilt are not idle. */
static bool run_idle(struct runner *runner)
{
	if (platform_now_ns() < runner->idle_at_ns)
		return false;
	if (runner->scope == SCOPE_SPACE &&
	    runner->shift.scheduler->turns[SCOPE_REPAIR][runner->group].taken) {
		runner->idle_at_ns = platform_now_ns() + QUIET_NS;
		return false;
	}
	for (size_t duty = 0; duty < runner->shift.scheduler->duty_count; duty++)
		if (is_own(runner, duty, URGENCY_IDLE) &&
		    scheduler_run_duty(&runner->shift, duty, runner->group))
			return true;
	runner->idle_at_ns = runner->shift.blocked ? platform_now_ns() + QUIET_NS : TIMER_NEVER;
	return false;
}

/* Users and operators put idle work off. Other jobs only leave more of it. */
static void note_activity(struct runner *runner)
{
	const struct scheduler *const scheduler = runner->shift.scheduler;
	const uint64_t requests = volume_set_requests(scheduler->set) + scheduler->called_rounds;

	if (runner->requests != requests ||
	    (runner->busy_rounds != scheduler->busy_rounds && runner->idle_at_ns == TIMER_NEVER))
		runner->idle_at_ns = platform_now_ns() + QUIET_NS;
	runner->requests = requests;
	runner->busy_rounds = scheduler->busy_rounds;
}

/* A round that failed has waited, and what came up meanwhile has not been looked at. */
static bool missed_something(const struct runner *runner)
{
	struct store *const store = runner->shift.scheduler->store;

	return (runner->scope == SCOPE_SPACE && pressure_take_new_waiters(store, runner->group)) ||
	       (runner->scope == SCOPE_REPAIR && store_repair_is_wanted_in(store, runner->group)) ||
	       runner->shift.waited;
}

static void sleep_until_needed(struct store *store, uint64_t due_ns)
{
	if (due_ns == TIMER_NEVER)
		store_await_attention(store);
	else
		store_await_attention_for(store, due_ns - min_u64(due_ns, platform_now_ns()));
}

static void run(void *argument)
{
	struct runner *const runner = argument;
	struct shift *const shift = &runner->shift;
	struct scheduler *const scheduler = shift->scheduler;

	while (!scheduler_is_over(scheduler)) {
		scheduler_take_turn(shift, runner->scope, runner->group);
		note_activity(runner);
		shift->wake_at_ns = TIMER_NEVER;
		shift->waited = shift->blocked = false;
		missed_something(runner);

		const bool worked = store_has_group(scheduler->store, runner->group) &&
				    (run_pass(runner) || run_idle(runner));

		scheduler_release_turn(shift);
		if (!store_has_group(scheduler->store, runner->group)) {
			pressure_note_cache_relief(scheduler->store, runner->group, false);
			runner->idle_at_ns = TIMER_NEVER;
		}
		if (worked || missed_something(runner))
			wait_briefly();
		else if (!scheduler_is_over(scheduler))
			sleep_until_needed(scheduler->store,
					   min_u64(shift->wake_at_ns, runner->idle_at_ns));
	}
	platform_free(runner);
	countdown_done(&scheduler->runners);
}

static void start_runner(struct scheduler *scheduler, enum scope scope, uint8_t group)
{
	struct runner *const runner = wait_allocate(sizeof(*runner));

	*runner = (struct runner){ .shift.scheduler = scheduler,
				   .scope = scope,
				   .group = group,
				   .requests = volume_set_requests(scheduler->set),
				   .idle_at_ns = platform_now_ns() + QUIET_NS };
	countdown_add(&scheduler->runners);
	wait_spawn(run, runner);
}

/* Returns whether it has waited. `*started` has a bit for each group that has its runners. */
static bool watch_groups(struct scheduler *scheduler, uint32_t *started)
{
	const uint32_t before = *started;

	for (uint8_t group = 0; group < MAX_GROUPS; group++) {
		if (!store_has_group(scheduler->store, group))
			continue;
		if (pressure_checkpoint_due(scheduler->store, group))
			store_suggest_checkpoint(scheduler->store);
		if (*started >> group & 1)
			continue;
		*started |= UINT32_C(1) << group;
		start_runner(scheduler, SCOPE_SPACE, group);
		start_runner(scheduler, SCOPE_REPAIR, group);
	}
	return *started != before;
}

/* Even when stopping, it is left to bring what it has begun to an end. */
static bool serve_flushes(struct scheduler *scheduler)
{
	struct shift shift = { .scheduler = scheduler, .alone = true };

	if (!has_suspects(scheduler->store))
		return false;
	gate_close(&scheduler->gate, false);
	for (size_t duty = 0; duty < scheduler->duty_count; duty++)
		while (scheduler->duties[duty].urgency == URGENCY_FLUSHES &&
		       scheduler_run_duty(&shift, duty, CACHE_GROUP))
			scheduler->busy_rounds++;
	gate_open(&scheduler->gate);
	store_call_attention(scheduler->store);
	return true;
}

static void supervise(void *argument)
{
	struct scheduler *const scheduler = argument;
	uint32_t started = 0;

	start_runner(scheduler, SCOPE_LAYERS, CACHE_GROUP);
	while (!scheduler_is_over(scheduler)) {
		if (serve_flushes(scheduler) || watch_groups(scheduler, &started))
			wait_briefly();
		else
			store_await_attention(scheduler->store);
	}
	countdown_done(&scheduler->runners);
}

void runners_start(struct scheduler *scheduler)
{
	countdown_add(&scheduler->runners);
	wait_spawn(supervise, scheduler);
}

void runners_stop(struct scheduler *scheduler)
{
	scheduler->cancelled = scheduler->stopping = true;
	store_call_attention(scheduler->store);
	countdown_wait(&scheduler->runners);
}
