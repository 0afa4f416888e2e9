/* Volumes' tags: the user's own keys and values, in one extension record. */
#pragma once

#include "pool/internal.h"

/* Changes a description's list. `held_bytes` is how much of it the checkpoints hold already. */
int tags_apply(const struct pool *pool, struct tag_changes changes, uint32_t held_bytes,
	       struct extensions *list, struct error *error);
