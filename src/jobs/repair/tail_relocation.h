/*
 * Writes that may lack their redundancy, after a crash or a write-cache loss, are copied to new
 * segments, and their own is cut short before them. Flushes wait until a checkpoint records that.
 */
#pragma once

#include "jobs/job.h"

struct move_ledger;

extern const struct job tail_relocation_job;

/* For recovery: only copies the suspect blocks of one segment, as far as it can. Waits. */
int tail_relocation_copy(struct scheduler *scheduler, struct segment *segment,
			 struct move_ledger *ledger);
