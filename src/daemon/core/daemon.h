/* What all of shaled shares: paths, settings, and how tasks keep out of each other's way. */
#pragma once

#include "daemon/config/config.h"
#include "runtime/named_turn.h"
#include "util/machine.h"
#include "util/paths.h"

/* Takes over the settings. */
void daemon_init(const struct paths *paths, const struct config *config);
void daemon_exit(void);

const struct paths *daemon_paths(void);
const struct machine *daemon_machine(void);

/* May change whenever the caller waits. */
struct config *daemon_config(void);

/* Around reading the configuration file, or editing it. No pool's turn may be taken meanwhile. */
void daemon_take_config_turn(void);
void daemon_release_config_turn(void);

/*
 * Whatever changes a pool, its volumes or their attachments takes the turn of its name first, so
 * what it has looked up of that pool stays valid while it waits. Any other pool may go meanwhile.
 * `other` is a second name, or NULL. Gives -ESHUTDOWN, and no turn, once the daemon is stopping.
 */
int daemon_take_turn(struct named_turn *turn, const char *pool, const char *other,
		     struct error *error);
void daemon_release_turn(struct named_turn *turn);

/* Starts a task that daemon_wait_for_tasks() waits for. It must end soon after the daemon stops. */
int daemon_spawn(task_fn *function, void *argument);

/* Waits for daemon_announce(), which wakes every waiter, or for `timeout_ns`. */
void daemon_wait(uint64_t timeout_ns);
void daemon_announce(void);

/* Returns 0, or -ESHUTDOWN once the daemon is stopping. */
int daemon_check_running(struct error *error);

/* Waits for the changes in progress. No other will start. */
void daemon_begin_stopping(void);
void daemon_wait_for_tasks(void);
