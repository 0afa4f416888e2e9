/*
 * The rounds that jobs are made of. Each needs the jobs' turn, waits, and returns ROUND_WORKED,
 * ROUND_IDLE if it found nothing to do, or a negative errno if it could not do it. An idle round
 * has not waited.
 */
#pragma once

#include "jobs/jobs.h"

enum {
	ROUND_IDLE,
	ROUND_WORKED,
};

/* Which segments a round may take. */
struct selection {
	uint8_t group;
	uint32_t most_percent; /* of what a packed segment holds */
	uint64_t before_serial;
	bool unhurried;	    /* large objects keep their segments, and the E-region may grow */
	bool only_resident; /* of the journal, what need not be read back */
};

#define SELECT_ANY_GROUP MAX_GROUPS

/* Whether a segment can be moved now. */
bool round_may_move(struct jobs *jobs, const struct segment *segment);

/* Leaves a segment that could not be moved alone, for longer each time. */
void round_put_off(struct segment *segment);

/* Keeps a move's sources the cheapest that have been offered, in order; the first says whether one
 * would be kept. */
bool round_would_take(const struct move *move, const struct segment *segment,
		      uint64_t (*cost)(const struct segment *segment));
void round_offer(struct move *move, struct segment *segment,
		 uint64_t (*cost)(const struct segment *segment));

/* Runs a move. Sources that are not empty afterwards, through no lack of space, are left for a
 * while. */
int round_move(struct jobs *jobs, struct move *move);

/* As round_move(), and if the destination is full, makes room there instead. */
int round_move_or_make_room(struct jobs *jobs, struct move *move);

/* Empties part of the journal; last of all, of the E-region. */
int destage_round(struct jobs *jobs, const struct selection *selection);

/* Destages what is still in memory, before that runs out. */
int destage_resident_round(struct jobs *jobs);

/* Merges the next home ranges that a segment of the E-region updates. */
int home_round(struct jobs *jobs, const struct selection *selection);

/* Puts the next home ranges of a converting layer in order. */
void home_convert(struct jobs *jobs, struct layer *layer);

/* Moves blocks that have gone cold down, and those that are read often up. */
int tier_round(struct jobs *jobs);

/* Moves the oldest blocks that have a cold group out of a group. */
int tier_evict_round(struct jobs *jobs, uint8_t group);

/* Empties part of a journal that lies in a group's own zones, into cleaning's reserve. */
int destage_to_make_room(struct jobs *jobs, uint8_t group);

/* The closed segments of a group's journal, or with SELECT_ANY_GROUP of all, and their live blocks.
 */
uint32_t destage_backlog(const struct store *store, uint8_t group, uint64_t *live_blocks);

int clean_round(struct jobs *jobs, const struct selection *selection);

/* Closes the segments that streams have left part full for long, so that they can be cleaned. */
void clean_close_forgotten(struct jobs *jobs, uint8_t index);

/* One step towards more free zones in a group, by any means. -ENOSPC if there is none left. */
int clean_make_room(struct jobs *jobs, uint8_t index);

/* The live blocks of the segments that the selection would have cleaned. */
uint64_t clean_backlog(struct jobs *jobs, const struct selection *selection);

/* Copies the suspect blocks of a closed segment, making room if it must. Returns as mover_run(). */
int protect_copy_tail(struct jobs *jobs, struct segment *segment, struct move_ledger *ledger);

/* Copies a suspect tail to safety. */
int protect_round(struct jobs *jobs);

/* Restores the redundancy of the next segment that lacks some. */
int repair_round(struct jobs *jobs);
bool repair_wants(struct store *store, const struct segment *segment);

/* About how many blocks all the repairs that are due would write. */
uint64_t repair_backlog(struct store *store);

/* Moves blocks to the placement that their volume has been given. */
int convert_round(struct jobs *jobs);

/* Merges or prunes the layers of removed snapshots. */
int merge_round(struct jobs *jobs);

/* Moves a column from a member that is short of zones to one that has plenty. */
int balance_round(struct jobs *jobs, uint8_t group);

/* Writes anew a segment that a crash left with no footer: its checksums take memory, and long to
 * find. */
int repair_footer_round(struct jobs *jobs);
