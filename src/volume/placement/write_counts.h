/*
 * How often each block has lately been written, for all the volumes of a pool. Counts come in
 * sheets, each for a stretch of one volume, and only stretches that are being written have one. So
 * they take memory by what is in use, whatever the volumes' sizes. Nothing here reaches the
 * devices.
 */
#pragma once

#include "util/base.h"
#include "util/list.h"

#define SHEET_BLOCKS 512
#define COUNT_VALUES (UINT8_MAX + 1)
#define COUNT_UNKNOWN (-1)

/* By count: the blocks that have it, and the writes that such blocks have had. */
struct tallies {
	uint64_t blocks[COUNT_VALUES], writes[COUNT_VALUES];
};

/* Starts zeroed. */
struct write_counts {
	struct sheet **buckets; /* NULL until the first sheet */
	uint32_t bucket_count, sheet_count;
	struct list sheets; /* in the order in which they are asked to make way */
	uint64_t clock;	    /* the blocks that have been written, of those worth counting */
	uint32_t halvings;
	struct tallies tallies;
};

struct counted_write {
	uint32_t volume;
	uint64_t address, blocks;
	bool begins_sheets; /* else it is counted only where there is one */
};

/* With `most_bytes` in use, only a sheet that has long been idle makes way for a new one. */
void write_counts_note(struct write_counts *counts, const struct counted_write *write,
		       uint64_t most_bytes);
/* Starts the tally of writes afresh. */
void write_counts_clear_writes(struct write_counts *counts);
/* Does that too. Its time does not grow with the number of sheets. */
void write_counts_halve(struct write_counts *counts);
void write_counts_free(struct write_counts *counts);

/* COUNT_UNKNOWN if the block has no sheet. */
int write_counts_find(const struct write_counts *counts, uint32_t volume, uint64_t address);
/* Starts bringing what that will need into the processor's cache. */
void write_counts_prefetch(const struct write_counts *counts, uint32_t volume, uint64_t address);

static inline uint64_t write_counts_blocks(const struct write_counts *counts)
{
	return (uint64_t)counts->sheet_count * SHEET_BLOCKS;
}
