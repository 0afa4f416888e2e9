/*
 * The one scheduler of a pool's background work. It knows no job by name: it is given a table of
 * duties, each of which is a job at some urgency. This file runs one round; runner.h decides which.
 *
 * Rounds of one scope take turns, and those of different scopes run side by side. They keep out of
 * each other's way by claiming the segments and holding the layers that they work on. Two kinds of
 * work run alone: what flushes wait for, and the last try before writers are failed.
 */
#pragma once

#include "jobs/gate.h"
#include "jobs/job.h"
#include "jobs/totals.h"
#include "runtime/side_table.h"

enum urgency {
	/* Flushes wait for it. It runs alone, until it is done. */
	URGENCY_FLUSHES,
	/* In these four, a group gets a round of the first duty that can do anything for it. */
	URGENCY_SHORT,	     /* the group is within its margin */
	URGENCY_CACHE_SHORT, /* the cache is within its own, and has blocks for the group */
	URGENCY_FULL,	     /* a writer or a job has been refused a zone */
	URGENCY_LAST,	     /* that has not helped, and writers are about to be failed */
	/* Each duty gets a round in turn, so that none starves another of its scope. */
	URGENCY_ROUTINE,
	/* Once users have been quiet for a while, and only the first of its scope that has work. */
	URGENCY_IDLE,
};

struct duty {
	enum urgency urgency;
	const struct job *job;
	bool (*is_due)(const struct round *round); /* NULL for always */
	struct selection selection;
};

/* One task's way through the duties. */
struct shift {
	struct scheduler *scheduler;
	struct turn *turn;    /* of the scope that it is in, or NULL */
	bool alone;	      /* it has closed the gate, and needs no turn */
	uint32_t making_room; /* a bit for each group */
	bool blocked;	      /* its round has passed over something that another has claimed */
	bool waited;	      /* outside its rounds, and so it may have missed something */
	uint64_t wake_at_ns;  /* the earliest that a job has asked for */
};

struct scheduler {
	struct volume_set *set;
	struct store *store;
	const struct duty *duties;
	size_t duty_count;
	uint8_t **states; /* by duty; those of one job are the same */

	struct turn turns[SCOPE_NONE][MAX_GROUPS];
	struct gate gate;
	struct countdown runners;
	bool cancelled; /* operators' jobs are to end */
	bool stopping;	/* and now the rest */

	uint32_t rebuilding_groups;	    /* a bit for each where a column is being written */
	uint64_t busy_rounds;		    /* counts those that worked, other than idle ones */
	uint64_t called_rounds;		    /* that operators have asked for */
	uint64_t repacked_from[MAX_GROUPS]; /* see would_gain(); a serial, or 0 */
	struct job_totals totals;
	struct side_table put_off; /* segments that could not be moved */
	struct turn put_off_turn;
};

/* These wait. */
struct scheduler *scheduler_new(struct volume_set *set, const struct duty *duties, size_t count);
void scheduler_free(struct scheduler *scheduler);

/* The state of a job that is in the table; else NULL. */
void *scheduler_state(const struct scheduler *scheduler, const struct job *job, uint8_t group);
/*
 * Runs one round in the caller's task, when it has the turn. The caller gives the round's group and
 * selection, and the state of a job that is not in the table. Waits.
 */
int scheduler_call(struct scheduler *scheduler, const struct job *job, struct round round);

/* For the runners. Those that return anything say whether a round has worked. All wait. */
void scheduler_take_turn(struct shift *shift, enum scope scope, uint8_t group);
void scheduler_release_turn(struct shift *shift);
bool scheduler_run_duty(struct shift *shift, size_t duty, uint8_t group);
/* Tries the duties of one urgency in order, until one works. */
bool scheduler_run_first(struct shift *shift, enum urgency urgency, uint8_t group);
bool scheduler_make_room(struct shift *shift, uint8_t group);

bool scheduler_is_over(const struct scheduler *scheduler);
/* -ESHUTDOWN or -EIO, if an operator's job should end now; else 0. */
int scheduler_interruption(const struct scheduler *scheduler);

/* For a job that will have work at a later time, and would otherwise not be looked at then. */
void scheduler_wake_at(struct round *round, uint64_t due_ns);
/* Between the steps of a long round: lets the work that flushes wait for go first. Waits. */
void scheduler_attend(struct round *round);
/*
 * For work that can wait. If the group has had other uses since the stretch of work began, this
 * rests for as long as that took, and returns true. Either way another stretch begins. Waits.
 */
void scheduler_begin_stretch(struct round *round, uint8_t group);
bool scheduler_give_way(struct round *round, uint8_t group);
