/*
 * How many volumes and snapshots a pool takes. A few are listed in the manifest, where the first
 * release can read them. Beyond that the catalog is paged, which is a feature of the format.
 */
#pragma once

#include "pool/internal.h"

/* Before so many are added. It turns the feature on when that is due. Needs the turn. Waits. */
int limits_admit(struct pool *pool, uint32_t volumes, uint32_t snapshots, struct error *error);

/* Whether checkpoints are to write the catalog in pages. */
bool limits_want_pages(const struct pool *pool);

/*
 * Whether one checkpoint has the room to write so many pages of the catalog; or those of a volume
 * and all its snapshots. Both return 0 or -ENOSPC.
 */
int limits_check_pages(const struct pool *pool, uint32_t pages, struct error *error);
int limits_check_family(struct pool *pool, const char *name, struct error *error);
