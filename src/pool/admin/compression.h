/* Choosing a volume's compression. */
#pragma once

#include "pool/internal.h"

/*
 * Puts the design's choice, if it makes one, in a description, and turns the feature on. It needs
 * the turn at administration. Waits.
 */
int compression_choose(struct pool *pool, const struct volume_design *design,
		       struct volume_description *description, struct error *error);
