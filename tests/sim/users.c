#include "users.h"

#include <stdlib.h>

#include "mixture.h"
#include "rig.h"
#include "runtime/wait.h"
#include "steps.h"
#include "world.h"

#define MOST_USERS 32

struct errand {
	task_fn *function;
	void *argument;
};

static struct {
	uint32_t count;
	uint32_t steps_left; /* to pick */
	struct step *next;   /* to take from a script, or NULL */
	struct condition changed;
} users = { .changed = { { &users.changed.waiters, &users.changed.waiters } } };

static struct step *next_step(void)
{
	if (!rig_is_up())
		return NULL;
	if (users.next)
		return users.next < script->steps + script->count && users.next->by_user
			       ? users.next++
			       : NULL;
	if (!users.steps_left)
		return NULL;
	users.steps_left--;
	return script_add(mixture_pick_step(), true);
}

static void take_steps(void *unused)
{
	(void)unused;
	for (struct step *step; (step = next_step());)
		step_perform(step);
}

static void run_errand(void *argument)
{
	struct errand *const errand = argument;

	errand->function(errand->argument);
	free(errand);
	users.count--;
	condition_broadcast(&users.changed);
}

void users_add(task_fn *function, void *argument)
{
	struct errand *const errand = world_allocate(sizeof(*errand));

	*errand = (struct errand){ function, argument };
	users.count++;
	wait_spawn(run_errand, errand);
}

void users_wait(uint32_t still_running)
{
	if (still_running && users.count)
		condition_wait(&users.changed);
	while (users.count > still_running)
		condition_wait(&users.changed);
}

void users_run(struct step *step)
{
	const uint32_t count = choose_between(step, "count", 1, MOST_USERS, pick_scale(MOST_USERS));
	const uint32_t left_at_work = (uint32_t)choose(step, "leave", 0);

	users.next = step->given ? step + 1 : NULL;
	users.steps_left = (uint32_t)choose(step, "steps", pick_scale(256));
	for (uint32_t i = 0; i < count; i++)
		users_add(take_steps, NULL);
	users_wait(left_at_work);
	users.next = NULL;
	users.steps_left = 0;
}
