/* Describing a clone, for those who make one. It needs the turn at administration. */
#pragma once

#include "pool/internal.h"

/* As volumes_describe(). Of the design it takes the name, the affinity, the compression, the
 * limits, the weight and the tags. */
int clones_describe(struct pool *pool, const struct volume *snapshot,
		    const struct volume_design *design, struct volume_description *description,
		    struct error *error);
