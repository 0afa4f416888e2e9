/*
 * Reading ahead of sequential readers, on disks. A reader's requests are too small and too few to
 * keep K disks busy, so each *scan* has the next stretches of its volume read into windows. They
 * grow as the scan goes on, and go once it has passed them or stopped.
 */
#pragma once

#include "runtime/timer.h"
#include "segment/read/window.h"

#define MOST_SCANS 16
#define SCAN_WINDOWS 24

struct volume;
struct volume_set;

struct scan {
	uint32_t volume; /* its id; 0 if the place is unused */
	uint64_t start, next,
		planned; /* addresses: its first, past its last, and past its windows */
	uint64_t used_at_ns;
	struct list reads; /* in flight */
	bool planning;
	uint32_t window_count;
	struct {
		struct window *window;
		uint64_t end; /* the address at which it is of no more use */
	} windows[SCAN_WINDOWS];
};

/* Starts zeroed. */
struct prefetcher {
	struct scan scans[MOST_SCANS];
	struct timer timer;
};

/* A read in flight. Starts zeroed. */
struct scan_read {
	struct scan *scan;
	struct list link;
	uint64_t address;
};

/* Around a read. The first waits. */
void prefetch_begin(struct scan_read *read, struct volume *volume, uint64_t address,
		    uint64_t blocks);
void prefetch_end(struct scan_read *read);

void prefetch_free(struct prefetcher *prefetcher);
