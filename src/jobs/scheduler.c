#include "jobs/scheduler.h"

#include "runtime/platform.h"
#include "space/pressure.h"

#define RETRY_NS (30 * SECOND_NS)
#define LONGEST_REST_NS SECOND_NS

static uint8_t state_count(const struct job *job)
{
	return job_is_by_group(job) ? MAX_GROUPS : 1;
}

/* The first duty that has the job, or the count of duties. */
static size_t find_duty(const struct scheduler *scheduler, const struct job *job)
{
	size_t index = 0;

	while (index < scheduler->duty_count && scheduler->duties[index].job != job)
		index++;
	return index;
}

static void *state_of(const struct scheduler *scheduler, size_t duty, uint8_t group)
{
	const struct job *const job = scheduler->duties[duty].job;

	if (!job->state_bytes)
		return NULL;
	return scheduler->states[duty] + (job_is_by_group(job) ? group : 0) * job->state_bytes;
}

void *scheduler_state(const struct scheduler *scheduler, const struct job *job, uint8_t group)
{
	const size_t duty = find_duty(scheduler, job);

	return duty < scheduler->duty_count ? state_of(scheduler, duty, group) : NULL;
}

struct scheduler *scheduler_new(struct volume_set *set, const struct duty *duties, size_t count)
{
	struct scheduler *const scheduler = wait_allocate(sizeof(*scheduler));

	*scheduler = (struct scheduler){ set, volume_set_store(set), duties, count,
					 .states = wait_allocate(count * sizeof(void *)) };
	for (enum scope scope = 0; scope < SCOPE_NONE; scope++)
		for (uint8_t group = 0; group < MAX_GROUPS; group++)
			turn_init(&scheduler->turns[scope][group]);
	turn_init(&scheduler->put_off_turn);
	gate_init(&scheduler->gate);
	for (size_t duty = 0; duty < count; duty++) {
		const struct job *const job = duties[duty].job;
		const size_t first = find_duty(scheduler, job);

		if (first < duty)
			scheduler->states[duty] = scheduler->states[first];
		else if (job->state_bytes)
			scheduler->states[duty] =
				wait_allocate(state_count(job) * job->state_bytes);
	}
	return scheduler;
}

void scheduler_free(struct scheduler *scheduler)
{
	for (size_t duty = 0; duty < scheduler->duty_count; duty++) {
		const struct job *const job = scheduler->duties[duty].job;

		if (find_duty(scheduler, job) < duty)
			continue;
		for (uint8_t group = 0; job->free_state && group < state_count(job); group++)
			job->free_state(state_of(scheduler, duty, group));
		platform_free(scheduler->states[duty]);
	}
	side_table_free(&scheduler->put_off);
	platform_free(scheduler->states);
	platform_free(scheduler);
}

bool scheduler_is_over(const struct scheduler *scheduler)
{
	return scheduler->stopping || store_halted(scheduler->store);
}

static void take(struct shift *shift, struct turn *turn)
{
	shift->turn = turn;
	shift->waited |= turn && turn->taken;
	if (turn)
		turn_take(turn);
}

void scheduler_take_turn(struct shift *shift, enum scope scope, uint8_t group)
{
	take(shift, scope == SCOPE_NONE ? NULL : &shift->scheduler->turns[scope][group]);
}

void scheduler_release_turn(struct shift *shift)
{
	if (shift->turn)
		turn_release(shift->turn);
	shift->turn = NULL;
}

static struct round round_for(struct shift *shift, uint8_t group, void *state,
			      struct selection selection)
{
	return (struct round){ shift,
			       shift->scheduler,
			       shift->scheduler->store,
			       shift->scheduler->set,
			       state,
			       group,
			       selection,
			       .refused_groups = shift->making_room };
}

static int run_inside(const struct job *job, struct round *round)
{
	struct gate *const gate = &round->scheduler->gate;
	struct shift *const shift = round->shift;

	shift->waited |= !shift->alone && gate->closed;
	if (!shift->alone)
		gate_enter(gate);

	const uint64_t began_ns = platform_now_ns();
	const int result = job->run(round);

	if (job->scope == SCOPE_SPACE && result)
		pressure_note_work(round->store, round->group, platform_now_ns() - began_ns);
	if (!shift->alone)
		gate_leave(gate);
	return result;
}

static int run_round(const struct job *job, struct round *round)
{
	for (;;) {
		const int result = run_inside(job, round);

		if (!round->needs_room)
			return result;
		if (scheduler_make_room(round->shift, round->full_group))
			return ROUND_WORKED;
		round->refused_groups |= UINT32_C(1) << round->full_group;
		round->needs_room = false;
	}
}

/* `*failed` says whether the duty before found no room in the group, and then whether this did. */
static bool run_duty(struct shift *shift, size_t index, uint8_t group, bool *failed)
{
	const struct duty *const duty = &shift->scheduler->duties[index];
	struct round round =
		round_for(shift, group, state_of(shift->scheduler, index, group), duty->selection);

	round.follows_failure = *failed;
	if ((duty->job->rearranges && !store_is_serving(round.store)) ||
	    (duty->is_due && !duty->is_due(&round)))
		return false;

	const int result = run_round(duty->job, &round);

	*failed |= result == -ENOSPC && round.full_group == group;
	if (result < 0)
		scheduler_wake_at(&round, platform_now_ns() + RETRY_NS);
	/* A claim's end calls for attention, but a round that has failed since may have missed
	 * that. */
	if (shift->blocked)
		scheduler_wake_at(&round, platform_now_ns() + SECOND_NS);
	return result == ROUND_WORKED;
}

bool scheduler_run_duty(struct shift *shift, size_t duty, uint8_t group)
{
	return run_duty(shift, duty, group, &(bool){ false });
}

bool scheduler_run_first(struct shift *shift, enum urgency urgency, uint8_t group)
{
	const struct scheduler *const scheduler = shift->scheduler;
	bool failed = false;

	for (size_t duty = 0; duty < scheduler->duty_count && !scheduler_is_over(scheduler); duty++)
		if (scheduler->duties[duty].urgency == urgency &&
		    run_duty(shift, duty, group, &failed))
			return true;
	return false;
}

/* A task has one turn at a time, so two that need room in each other's groups cannot lock. */
static void change_turn(struct shift *shift, struct turn *turn)
{
	if (shift->alone || shift->turn == turn)
		return;
	scheduler_release_turn(shift);
	take(shift, turn);
}

/* The work that makes room may need some elsewhere, but is never sent round in a circle for it. */
bool scheduler_make_room(struct shift *shift, uint8_t group)
{
	struct turn *const own = shift->turn;

	change_turn(shift, &shift->scheduler->turns[SCOPE_SPACE][group]);
	shift->making_room |= UINT32_C(1) << group;

	const bool worked = scheduler_run_first(shift, URGENCY_FULL, group);

	shift->making_room &= ~(UINT32_C(1) << group);
	change_turn(shift, own);
	return worked;
}

int scheduler_call(struct scheduler *scheduler, const struct job *job, struct round round)
{
	void *const state = round.state ?: scheduler_state(scheduler, job, round.group);

	for (;;) {
		struct shift shift = { .scheduler = scheduler };

		round = round_for(&shift, round.group, state, round.selection);
		scheduler->called_rounds++;
		scheduler_take_turn(&shift, job->scope, round.group);

		const int result = run_round(job, &round);

		scheduler_release_turn(&shift);
		if (result || !shift.blocked)
			return result;
		if (scheduler_interruption(scheduler))
			return scheduler_interruption(scheduler);
		store_await_progress(scheduler->store);
	}
}

int scheduler_interruption(const struct scheduler *scheduler)
{
	return scheduler->cancelled ? -ESHUTDOWN : store_halted(scheduler->store) ? -EIO : 0;
}

void scheduler_wake_at(struct round *round, uint64_t due_ns)
{
	round->shift->wake_at_ns = min_u64(round->shift->wake_at_ns, due_ns);
}

void scheduler_attend(struct round *round)
{
	wait_briefly();
	if (!round->shift->alone)
		gate_step_aside(&round->scheduler->gate);
}

void scheduler_begin_stretch(struct round *round, uint8_t group)
{
	round->stretch_began_ns = platform_now_ns();
	round->seen_uses = store_uses(round->store, group);
}

/* Nobody is helped by the rest of a round that makes room, or that all others are waiting for. */
bool scheduler_give_way(struct round *round, uint8_t group)
{
	const struct scheduler *const scheduler = round->scheduler;
	const bool contended = store_uses(round->store, group) != round->seen_uses &&
			       round->shift->turn != &scheduler->turns[SCOPE_SPACE][group] &&
			       !scheduler->gate.closed;

	round->seen_uses = store_uses(round->store, group);
	if (contended)
		wait_ns(min_u64(platform_now_ns() - round->stretch_began_ns, LONGEST_REST_NS));
	round->stretch_began_ns = platform_now_ns();
	return contended;
}
