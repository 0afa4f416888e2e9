/*
 * Small reads or small writes of one volume that were submitted together, and that one task serves.
 * Each is of whole blocks. One that would hold the others up is a *stray*, and gets a task of its
 * own: it misses in memory, say, or overlaps another change.
 */
#pragma once

#include "volume/volume.h"

#define BATCH_MOST_REQUESTS 64
#define BATCH_MOST_BLOCKS 15 /* of each */

struct request_batch {
	struct volume *volume; /* may be gone once the last request is answered */
	uint32_t count;
	struct request *requests[BATCH_MOST_REQUESTS];
	void (*answer)(struct request *request, int result);
};

/* Whether a batch is likely to serve such a request of this volume by itself. */
bool read_batch_suits(const struct volume *volume);
bool write_batch_suits(const struct volume *volume);

/* These answer every request. They wait. */
void read_batch_serve(const struct request_batch *requests);
void write_batch_serve(const struct request_batch *requests);
