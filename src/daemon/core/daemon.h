/* What all of shaled shares: paths, settings, and how tasks keep out of each other's way. */
#pragma once

#include "daemon/config/config.h"
#include "runtime/task.h"
#include "util/paths.h"

/* Takes over the settings. */
void daemon_init(const struct paths *paths, const struct config *config);
void daemon_exit(void);

const struct paths *daemon_paths(void);

/* May change whenever the caller waits without the turn. */
struct config *daemon_config(void);

/*
 * Whatever changes the set of pools, volumes or attachments takes the turn first, so what it has
 * looked up stays valid while it waits. Gives -ESHUTDOWN, and no turn, once the daemon is stopping.
 */
int daemon_take_turn(struct error *error);
void daemon_release_turn(void);

/* Starts a task that daemon_wait_for_tasks() waits for. It must end soon after the daemon stops. */
int daemon_spawn(task_fn *function, void *argument);

/* Waits for daemon_announce(), which wakes every waiter, or for `timeout_ns`. */
void daemon_wait(uint64_t timeout_ns);
void daemon_announce(void);

/* Returns 0, or -ESHUTDOWN once the daemon is stopping. */
int daemon_check_running(struct error *error);

/* Waits for the change in progress. No other will start. */
void daemon_begin_stopping(void);
void daemon_wait_for_tasks(void);
