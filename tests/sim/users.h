/* Users and operators: tasks that take steps side by side. */
#pragma once

#include "runtime/task.h"
#include "script.h"

/*
 * Shares out steps, picked from the run's mixture or the script's next lines, until there are no
 * more or the pool goes down. It may return with some users still at work. Waits.
 */
void users_run(struct step *step);
/* One more, who does just this. Waits. */
void users_add(task_fn *function, void *argument);
/* Waits until all but a few are done. */
void users_wait(uint32_t still_running);
