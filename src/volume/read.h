/* Reading a volume, and telling which parts of it hold data. Both wait. */
#pragma once

#include "volume/volume.h"

int read_blocks(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		uint8_t *buffer);
int read_status(struct volume *volume, struct request *request);
