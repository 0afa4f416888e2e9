/* The steps that stop, start and examine the pool, and those that put it to a hard trial. All wait.
 */
#pragma once

#include "script.h"

void trials_stop(void);
/* Ends the run if the pool is beyond starting. After a crash on the way, it stays stopped. */
void trials_start(void);
void trials_verify(struct step *step);

/* Removes every volume. Ends the run if the pool has been harmed or reshaped. */
void trials_empty(void);
/* Fills the first group with the last plain volume. Several writers race for the last block. */
void trials_fill_up(void);

/* These two remove every volume first. */
/* Fills the pool, overwrites and trims, twice, and expects the same room both times. */
void trials_fill_twice(void);
/* Fills the pool with a compressed volume, overwrites that while it is full, and empties it. */
void trials_fill_compressed(struct step *step);
/* Overwrites a full pool until much has been cleaned. */
void trials_churn(void);
/* Stops the pool, takes its checkpoints or its cache away, salvages it and reads everything. */
void trials_salvage(struct step *step);

/* These two end the run. */
void trials_meet_unknown_feature(struct step *step);
/* Recovery in memory alone must show what the promises say, and change no drive. */
void trials_start_read_only(void);
