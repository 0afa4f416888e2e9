/* Changing a volume: order among overlapping changes, partial blocks, space, and the choice of
 * lane. */
#pragma once

#include "volume/volume.h"

/* These wait. */
int write_data(struct volume *volume, const struct request *request);
int write_zeroes(struct volume *volume, const struct request *request);
int write_flush(struct volume *volume);
