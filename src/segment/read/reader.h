/*
 * Reading data blocks by location: pins their segments, finds their checksums, and batches the I/O.
 */
#pragma once

#include "segment/read/fetch.h"

/* Meant for a task's stack. */
struct reader {
	int result;
	uint32_t *wanted[FETCH_MAX_COUNT]; /* where each fetch's checksums go */
	uint32_t checksums[FETCH_MAX_BLOCKS];
	struct fetch_batch batch;
};

struct read {
	location_t location;
	uint32_t blocks;
	uint8_t *buffer;
	uint32_t *checksums; /* if not NULL, receives them */
	bool *failures;	     /* as in a fetch */
};

void reader_init(struct reader *reader, struct store *store);

/* The location must have come from a map since the task last waited, or be pinned. Waits. */
void reader_add(struct reader *reader, const struct read *read);

/* Waits. Returns -EIO if any block since reader_init() could not be had. */
int reader_finish(struct reader *reader);

/*
 * Reads what an extent of data needs, only to set `failures` for each of its addresses that cannot
 * be had. `buffer` has room for the extent, and for FRAME_MOST_SPAN_BLOCKS. Waits.
 */
int reader_probe(struct store *store, location_t location, uint32_t blocks, uint8_t *buffer,
		 bool *failures);

/*
 * These try the write buffer alone, and check what they copy from it. The first takes a fetch that
 * has its checksums. For the second the segment must be pinned, and it waits.
 */
bool reader_copy_buffered(const struct fetch *fetch);
bool reader_try_buffer(struct store *store, const struct read *read);
/* Starts bringing a block that is about to be read so into the processor's cache. */
void reader_prefetch_buffer(const struct store *store, const struct segment *segment,
			    uint32_t position);
