/* Reading a checkpoint's account of the segments straight from the simulated media. */
#pragma once

#include "format/root.h"

/* Starts zeroed. */
struct checkpoint {
	bool known; /* unless damage has left some part of it unreadable */
	uint64_t next_serial;
	struct segment_description *segments;
	uint32_t count, room;
	struct column *grants;
	uint32_t grant_count, grant_room;
};

void checkpoint_read(struct checkpoint *checkpoint, const struct root *root,
		     const struct uuid *pool);
void checkpoint_copy(struct checkpoint *to, const struct checkpoint *from);
/* The segment, if recovery from the checkpoint would read any of it; else NULL. */
const struct segment_description *checkpoint_find(const struct checkpoint *checkpoint,
						  uint64_t nonce);
