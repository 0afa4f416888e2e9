/* Reading a paged catalog. */
#pragma once

#include "pool/internal.h"

/* Adds its layers and volumes to an empty set. Returns 0, -EIO or -EBADMSG. Waits. */
int catalog_pages_load(struct pool *pool, const struct manifest *manifest);
