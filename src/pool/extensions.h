/*
 * Where a pool's extension records are kept. The root and the volumes hold their own. Those of
 * layers and segments lie in side tables, which take no memory until one has any, and they end with
 * their owners.
 */
#pragma once

#include "pool/internal.h"

/* NULL if there is no such owner. Good until the caller next waits. */
const struct extensions *pool_extensions(const struct pool *pool, struct extension_owner owner);

/* Tells an owner from the others that have had its id. */
uint64_t pool_extension_stamp(const struct pool *pool, struct extension_owner owner);

/*
 * Gives an owner another list, in memory. -EMLINK if too many layers and segments have one. Needs
 * the turn at administration. Waits.
 */
int pool_replace_extensions(struct pool *pool, struct extension_owner owner,
			    const struct extensions *list);

/* Sets the counts of what a checkpoint would hold now, and fills `lists` unless that is NULL. */
void pool_list_extensions(const struct pool *pool, struct manifest_counts *counts,
			  struct owned_extensions *lists);

/* Once the manifest's volumes, layers and segments are loaded. Returns 0 or -EBADMSG. Waits. */
int pool_load_extensions(struct pool *pool, const struct manifest *manifest);

/* Whether volumes, layers and segments may have so many more bytes of records. */
bool pool_has_room_for_extensions(const struct pool *pool, uint32_t more_bytes);
