/* Reading a volume, and telling which parts of it hold data. All of these wait. */
#pragma once

#include "volume/volume.h"

/* A user's read, which the read cache and the tiers take note of. */
int read_data(struct volume *volume, const struct request *request);

/* What a user would read, of a request's length at most. */
int read_contents(struct volume *volume, uint64_t address, uint64_t blocks, uint8_t *buffer);

/* What the devices hold, with frames expanded. It takes no key, and gives -ENOKEY for a sealed
 * frame. */
int read_blocks(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		uint8_t *buffer);
