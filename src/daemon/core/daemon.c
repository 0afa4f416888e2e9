#include "daemon/core/daemon.h"

#include <stdlib.h>

#include "runtime/wait.h"

struct spawned {
	task_fn *function;
	void *argument;
};

static struct {
	struct paths paths;
	struct machine machine;
	struct config config;
	struct turn config_turn;
	struct named_turns pool_turns;
	struct condition changed;
	struct countdown tasks;
	bool stopping;
} state;

void daemon_init(const struct paths *paths, const struct config *config)
{
	state.paths = *paths;
	machine_identify(paths->machine_id_file, &state.machine);
	state.config = *config;
	turn_init(&state.config_turn);
	named_turns_init(&state.pool_turns);
	condition_init(&state.changed);
}

void daemon_exit(void)
{
	config_free(&state.config);
}

const struct paths *daemon_paths(void)
{
	return &state.paths;
}

const struct machine *daemon_machine(void)
{
	return &state.machine;
}

struct config *daemon_config(void)
{
	return &state.config;
}

void daemon_take_config_turn(void)
{
	turn_take(&state.config_turn);
}

void daemon_release_config_turn(void)
{
	turn_release(&state.config_turn);
}

int daemon_take_turn(struct named_turn *turn, const char *pool, const char *other,
		     struct error *error)
{
	named_turn_take(&state.pool_turns, turn, pool, other);
	if (state.stopping)
		daemon_release_turn(turn);
	return daemon_check_running(error);
}

void daemon_release_turn(struct named_turn *turn)
{
	named_turn_release(&state.pool_turns, turn);
}

static void run_spawned(void *argument)
{
	const struct spawned spawned = *(struct spawned *)argument;

	free(argument);
	spawned.function(spawned.argument);
	countdown_done(&state.tasks);
}

int daemon_spawn(task_fn *function, void *argument)
{
	struct spawned *const spawned = malloc(sizeof(*spawned));

	if (!spawned || task_spawn(run_spawned, spawned)) {
		free(spawned);
		return -ENOMEM;
	}
	*spawned = (struct spawned){ function, argument };
	countdown_add(&state.tasks);
	return 0;
}

void daemon_wait(uint64_t timeout_ns)
{
	if (timeout_ns == UINT64_MAX)
		condition_wait(&state.changed);
	else
		condition_wait_for(&state.changed, timeout_ns);
}

void daemon_announce(void)
{
	condition_broadcast(&state.changed);
}

int daemon_check_running(struct error *error)
{
	if (state.stopping)
		return error_set(error, -ESHUTDOWN, "shaled is stopping; try again once it runs");
	return 0;
}

void daemon_begin_stopping(void)
{
	state.stopping = true;
	daemon_announce();
	named_turns_drain(&state.pool_turns);
}

void daemon_wait_for_tasks(void)
{
	countdown_wait(&state.tasks);
}
