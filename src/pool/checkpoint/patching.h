/* When a pool's maps begin to be written as patches, which older builds cannot read. */
#pragma once

#include "pool/internal.h"

/* Before each checkpoint. Asks for the feature once it is needed, and uses it once it is on. */
void patching_consider(struct pool *pool);
