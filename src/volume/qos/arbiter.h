/*
 * Shares a group between its busy volumes. Drives serve what they are given in order, so whoever
 * keeps most in flight gets most, and a volume that waits for each answer gets next to nothing.
 *
 * Time goes in rounds. In the open part of one, all volumes run. Then those against which another
 * has a claim are held, their requests drain, and the rest have a quiet spell. That spell lasts as
 * long as the round has so far, scaled by the two weights, so no speed of any drive is assumed.
 *
 * A claim needs proof that it helps: the claimant must have gone faster in quiet spells. Now and
 * then a round is a trial, to find out. A group with one active volume has no rounds.
 */
#pragma once

#include "runtime/timer.h"

#define WINDOW_OPEN UINT64_MAX

/* Something that has added up over some time. Both fade, so that their ratio is a recent mean. */
struct fading_mean {
	double sum, ns;
};

/* A volume, as its group's arbiter sees it. */
struct contender {
	struct arbiter *arbiter; /* NULL unless it has been active lately */
	struct list link;
	uint32_t weight;
	uint64_t asked_blocks, running_blocks; /* not yet answered; of those, let through */
	uint64_t window_blocks;		       /* more go only while fewer run; 0 if it is held */
	uint64_t throttled_until_ns;	       /* by its own limits */
	uint64_t changed_ns;		       /* when `asked_blocks` last did */

	struct {
		uint64_t answered_blocks, busy_ns;
		double block_ns;
	} step; /* since the last review */
	uint64_t active_ns;
	struct fading_mean busy, depth;	   /* in open parts: whether it asks, and for how much */
	struct fading_mean crowded, quiet; /* its rate while all run, and in quiet spells */
	double progress;		   /* blocks answered, over its weight */

	void (*widened)(struct contender *contender);
};

enum round_part {
	ROUND_OPEN,
	ROUND_DRAINING,
	ROUND_QUIET
};

/* The few whose claims are heard in a round, so that a review takes time in step with the rest. */
enum claimant {
	CLAIMANT_LIGHT,
	CLAIMANT_WEIGHTIEST,
	CLAIMANT_HINDMOST,
	CLAIMANTS
};

struct arbiter {
	struct list contenders;
	uint32_t count;
	struct timer timer;
	bool dozing;
	uint64_t reviewed_ns;
	double front;	/* the greatest progress */
	double deepest; /* the greatest depth */

	enum round_part part;
	uint64_t began_ns, quiet_began_ns;
	const struct contender *claimants[CLAIMANTS];
	bool trial;
	uint64_t next_trial_ns, narrow_until_ns;
};

void arbiter_init(struct arbiter *arbiter);

/* `widened` runs when more of its requests may go, and never from a call about a request. */
void contender_init(struct contender *contender, void (*widened)(struct contender *contender));
void contender_set_weight(struct contender *contender, uint32_t weight);
/* Before it is freed. */
void contender_leave(struct contender *contender);

/* A request is asked, let through and answered, in that order and with the same blocks. */
void contender_ask(struct contender *contender, struct arbiter *arbiter, uint64_t blocks,
		   uint64_t now_ns);
void contender_answer(struct contender *contender, uint64_t blocks, uint64_t now_ns);

static inline bool contender_may_run(const struct contender *contender)
{
	return contender->running_blocks < contender->window_blocks;
}

static inline void contender_run(struct contender *contender, uint64_t blocks)
{
	contender->running_blocks += blocks;
}
