/* A snapshot's UUID is its identity: every copy that is received has the same. */
#pragma once

#include "pool/internal.h"

/* A snapshot of the volume so named, or NULL. A NULL `identity` matches all. */
struct volume *identity_find(const struct pool *pool, const char *name,
			     const struct uuid *identity);
struct volume *identity_find_anywhere(const struct pool *pool, const struct uuid *identity);
