/* Emptying the journal into the volumes' streams: the oldest that linger, or the emptiest. */
#pragma once

#include "jobs/job.h"

/* Leaves the E-region to home.h. */
extern const struct job destage_job;
/* Takes only what is still in the write buffer, before that runs out. */
extern const struct job destage_buffer_job;
/* For a journal in a full group's own zones: takes the E-region too, and cleaning's zones. */
extern const struct job destage_into_reserve_job;

/* The closed segments of a group's journal, and the live blocks of every journal. */
uint32_t destage_backlog_segments(const struct store *store, uint8_t group);
uint64_t destage_backlog_blocks(const struct store *store);
/* Whether a class is a journal that the round's group is to empty, and where the round looks. */
bool destage_is_own_journal(const struct round *round, const struct allocation_class *class);
/* Says how much of the cache each group has, by which its writers are slowed. */
void destage_note_cache_shares(struct store *store);
