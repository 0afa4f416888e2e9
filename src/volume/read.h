/* Reading a volume, and telling which parts of it hold data. All of these wait. */
#pragma once

#include "volume/volume.h"

/* A user's read, which the read cache and the tiers take note of. */
int read_data(struct volume *volume, const struct request *request);

int read_blocks(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		uint8_t *buffer);
