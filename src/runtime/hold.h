/*
 * How the main thread holds the pools' threads, as strand.h describes. A thread that is not asked
 * to park takes no lock: it reads one flag a round. Only this folder includes this.
 */
#pragma once

#include "runtime/loop_state.h"

/* Makes this the strands' host. */
void hold_init(void);

/* For the main thread. Blocks until all are held; they stay so until hold_release_all(). */
void hold_all(void);

/* The thread has begun, and runs. */
void hold_add(struct loop_thread *thread);
bool hold_has_threads(void);

/* Lets a held thread go, for good. */
void hold_remove(struct loop_thread *thread);

/* Runs the visitors that threads have parked for. */
void hold_run_visitors(void);

/* Lets every held thread go on. Each has a whole round before it can be held again. */
void hold_release_all(void);

/* For a pool's thread, at the end of each round. */
void hold_park_if_wanted(struct loop_thread *thread);
