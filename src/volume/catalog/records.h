/* Turning layers and their volumes into the records of the paged catalog. Nothing here waits. */
#pragma once

#include "volume/volume.h"

/*
 * For checkpoints, in this order and with no wait in between. The first finds each changed record a
 * page, and gives the number of blocks to place or -ENOMEM. The second comes once the maps are
 * frozen. `place` gives a block its location, and a buffer.
 */
typedef location_t catalog_place_fn(void *context, enum block_type type, uint8_t **block);
int catalog_prepare(struct volume_set *set, uint32_t most_outdated);
void catalog_freeze(struct volume_set *set, catalog_place_fn *place, void *context);

/* For a layer that has been loaded from a record, with its volume. */
void catalog_adopt_layer(struct layer *layer, struct catalog_page *page,
			 const struct catalog_record *record);

/* For tests: a layer whose record has changed, and that no checkpoint would write. Or NULL. */
const struct layer *catalog_find_unsaved(const struct volume_set *set);
