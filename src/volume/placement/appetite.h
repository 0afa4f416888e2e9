/* Telling when a volume of affinity `auto` is large and busy enough to fill zones of its own. */
#pragma once

#include "util/base.h"

struct volume;

/* Starts zeroed. */
struct appetite {
	uint64_t blocks_left; /* of the segment's worth that is being timed */
	uint64_t began_ns;
	bool is_large;
};

void appetite_note_write(struct volume *volume, uint64_t blocks);
/* Whether its fresh blocks should be lent a stream. */
bool appetite_deserves_stream(const struct volume *volume);
