/* Following a volume's sequential writers, however their writes are interleaved. */
#pragma once

#include "util/base.h"

#define MOST_RUNS 64

/* A run that so many others' writes have passed by is taken to be over. */
#define RUN_PATIENCE_WRITES 128

struct run {
	uint32_t number; /* within its volume; 0 if the place is unused */
	uint32_t written_at;
	uint64_t end, blocks;
};

/* Starts zeroed. */
struct runs {
	struct run *table;
	uint32_t clock, last_number;
	uint64_t typical_blocks; /* a moving average of the runs that are over */
};

/* Returns the run that a write extends or begins, or NULL if there is no memory for the table. */
const struct run *runs_note(struct runs *runs, uint64_t address, uint64_t blocks);

void runs_free(struct runs *runs);
