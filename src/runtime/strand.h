/*
 * A strand is a set of tasks and timers that never run at once, and so share state with no lock.
 * The main thread has one, and each pool another, with a thread of its own. The simulator and the
 * offline tools have only the first.
 *
 * Three rules keep the threads apart:
 *
 *  - A pool's thread touches only its pool, and reads settings that only the main strand writes.
 *  - The main strand runs only while every pool's thread is *held*, between two of its tasks. So it
 *    may look at anything.
 *  - To work on a pool, a task of the main strand *visits*. It stays on the main thread, but waits
 *    in the pool's queue, and the pool's thread stands still while it runs.
 *
 * A pool thus sees its tasks run in the very order that one thread would give them.
 */
#pragma once

#include "runtime/wait.h"

/* The modules that keep something for each strand. */
enum strand_local {
	STRAND_RING,
	STRAND_WORKERS,
	STRAND_BUFFERS,
	STRAND_LOCALS,
};

struct strand {
	struct list ready, spare; /* tasks */
	struct list timers;	  /* sorted by deadline */
	struct turn giving_way;
	uint32_t unfinished, made;
	struct task *newest; /* of all that were ever made */
	void *locals[STRAND_LOCALS];
};

/* Whoever gives strands their threads. */
struct strand_host {
	/* On the main thread: returns once every other thread is held. */
	void (*hold_all)(void);
	/* Then: delivers what they have posted to the main strand. */
	void (*deliver_mail)(void);
	/* On a strand's thread: stands still until the main one has called strand_run_visitor(). */
	void (*admit_visitor)(struct strand *strand);
	/* On the main thread: has a held thread make a call that does not wait. */
	void (*run_there)(struct strand *strand, task_fn *function, void *argument);
};

extern struct strand strand_main;
extern const struct strand_host *strand_host;

/* Where new tasks, timers and I/O go: the strand being visited, or else the thread's own. */
extern _Thread_local struct strand *strand_current;

/*
 * Around a task's work on a strand. They nest, and do not wait. Only a task of the main strand may
 * name another than its own.
 */
void strand_enter(struct strand *strand);
void strand_leave(void);

/* Runs `function` as a task of the strand, and so on its thread. For the main strand. Waits. */
void strand_call(struct strand *strand, task_fn *function, void *argument);

/* Calls `function`, which must not wait, on the thread of the current strand. */
void strand_run_on_thread(task_fn *function, void *argument);

bool strand_on_main_thread(void);

/* For the host. The first two are called by the strand's thread, and the last by the main one. */
void strand_begin(struct strand *strand);
void strand_end(void);
void strand_run_visitor(struct strand *strand);
