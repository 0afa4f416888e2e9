/* What a write adds to its layer's charge, and which frames an overwrite has left too dear. */
#pragma once

#include "volume/volume.h"

/*
 * By how much the layer may grow if the entry's addresses are written, at its cost. `*last` is
 * where the last of them lies now. It also brings the map's pages in, so that the batch that the
 * write joins does not wait for them. Returns 0 or -EIO. Waits.
 */
int growth_of(struct layer *layer, const struct entry *entry, uint64_t *bytes, location_t *last);

/*
 * The blocks of the cluster around `address`, a bit for each, that are in frames which cost more
 * than what is live of them would uncompressed. The layer must be pinned, or its volume's. Waits.
 */
uint32_t growth_wasteful_blocks(struct layer *layer, uint64_t address);
