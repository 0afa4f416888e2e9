/* Giving a store its set of segments, and taking it away. */
#pragma once

#include "segment/set.h"

/* Readies a zeroed set. Waits. */
void setup_segments(struct store *store, struct segment_set *set, uint64_t memory_bytes);
void setup_set_memory(struct store *store, uint64_t memory_bytes);
/* Waits for flushes in flight, whose failure would concern the segments. Nothing else may be. */
void setup_free_segments(struct store *store);
