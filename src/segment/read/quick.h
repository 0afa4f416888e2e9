/*
 * A small read that needs no task to wait for it: one command to one drive, with its checksums in
 * memory. It is checked like any other. What needs more than that is refused, and is for a reader.
 */
#pragma once

#include "segment/read/degraded.h"

#define QUICK_MOST_BLOCKS DEGRADED_MAX_ROWS

struct quick_read {
	struct device_io io;
	struct iovec vector;
	struct list link; /* in the store's reads */
	struct fetch fetch;
	uint32_t column;
	uint32_t checksums[QUICK_MOST_BLOCKS];
};

enum quick_start {
	QUICK_REFUSED,
	QUICK_COPIED,  /* from the write buffer */
	QUICK_STARTED, /* the caller owes quick_read_finish(), once `arrived` has run */
};

/* Starts bringing what the next call will look up into the processor's cache. */
void quick_read_prefetch(const struct store *store, const struct segment *segment,
			 uint32_t position);

/* `arrived` is the I/O's `done`, and finds `context` in it. */
enum quick_start quick_read_start(struct store *store, struct quick_read *read,
				  const struct fetch *wanted, void (*arrived)(struct device_io *io),
				  void *context);

/* Whether the buffer has the right bytes. If not, the caller owes quick_read_repair(). */
bool quick_read_finish(struct store *store, struct quick_read *read);

/* Works the blocks out from the other columns. Returns 0 or -EIO. Waits. */
int quick_read_repair(struct store *store, struct quick_read *read);
