/* A strand on the real machine. Only this folder includes this. */
#pragma once

#include <pthread.h>

#include "runtime/mailbox.h"
#include "runtime/strand.h"

struct loop {
	struct list deferred;
	struct mailbox mailbox; /* of loop_post(); its bell also wakes the thread to be held */
};

/* The loop of a pool. */
struct loop_thread {
	struct strand strand;
	struct loop loop;
	pthread_t thread;
	bool ending;

	/* The main thread's. */
	struct list link;
	bool held; /* it knows that the thread is parked, and has yet to let it go */

	/* Changed under the lock in hold.c. */
	_Atomic bool wanted;	  /* the thread is to park at the end of its round */
	_Atomic bool has_visitor; /* it has parked because one is next in its queue */
	bool parked;
	task_fn *request; /* for the parked thread to call */
	void *request_argument;
	pthread_cond_t changed;
};

extern struct loop loop_main;

static inline struct loop_thread *loop_thread_of(struct strand *strand)
{
	return CONTAINER_OF(strand, struct loop_thread, strand);
}

static inline struct loop *loop_of(struct strand *strand)
{
	return strand == &strand_main ? &loop_main : &loop_thread_of(strand)->loop;
}
