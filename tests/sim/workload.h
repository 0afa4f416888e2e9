/* Users and operators: tasks that draw what to do next from one table, faults included. */
#pragma once

#include "client.h"

/* Draws this run's mixture of operations, and how full its volumes may make the pool. */
void workload_begin(bool with_faults, bool small);

/* Creates a volume of the run's usual size, if there is room in the table. Waits. */
void workload_add_volume(void);

/* Sets users to work until they have made `steps` operations, or the pool goes down. */
void workload_start(uint32_t steps);

/* Waits until all but the last few operations have ended, or the pool has crashed. */
void workload_wait(uint32_t still_running);
