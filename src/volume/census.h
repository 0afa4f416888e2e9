/*
 * Counting what layers reference and hold alone, by walking their maps. A count holds nothing, and
 * so neither waits for a job nor keeps one waiting. It gives -EAGAIN if its tree is restacked
 * meanwhile, after which the layer may be gone; -ESHUTDOWN once `*cancelled` is set; or -EIO.
 */
#pragma once

#include "volume/volume.h"

/*
 * Sets the `referenced` figure of `top`, and of every snapshot under it down to `base`, whose own
 * is known. With no base that is the whole stack. It reads each of their maps once. Waits.
 */
int census_referenced(struct layer *top, const struct layer *base, const bool *cancelled);

/* Sets the layer's `exclusive` figure: its data that all its children hide. Waits. */
int census_exclusive(struct layer *layer, const bool *cancelled);
