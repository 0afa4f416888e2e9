/* Between a round and the mover: choosing the segments to empty, and running the move. */
#pragma once

#include "jobs/job.h"
#include "jobs/move/move.h"
#include "jobs/policy/policy.h"

/* Whether a segment can be moved now: it is movable, and no other round is busy with it. */
bool sources_may_move(const struct round *round, const struct segment *segment);
bool sources_is_movable(const struct scheduler *scheduler, const struct segment *segment);
/* If so, and the round has nothing else to do, it is run again when that has changed. */
bool sources_is_busy(const struct round *round, const struct segment *segment);
/* Leaves a pinned segment that could not be moved alone, for longer each time. Waits. */
void sources_put_off(struct scheduler *scheduler, const struct segment *segment);
/* Lets it be tried again at once. */
void sources_retry(struct scheduler *scheduler, const struct segment *segment);

/* Keeps a move's sources the cheapest that have been offered, in order. */
void sources_offer(struct move *move, struct segment *segment, policy_cost_fn *cost);
bool sources_would_take(const struct move *move, const struct segment *segment,
			policy_cost_fn *cost);

/*
 * Returns as mover_run(), or -EINTR if it has asked for room. Sources that are not empty
 * afterwards, through no lack of space, are put off. Waits.
 */
int sources_move(struct round *round, struct move *move);
/* The same, for a round that is only this move. Returns what the round should. */
int sources_move_as_round(struct round *round, struct move *move);
