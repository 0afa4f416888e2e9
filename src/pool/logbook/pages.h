/*
 * The logbook's part in a checkpoint. Its pages lie in metadata segments, and the manifest leaves
 * them out of those segments' live blocks: to a build that knows no logbook, they are then garbage.
 */
#pragma once

#include "pool/internal.h"

void logbook_init(struct pool *pool);

/* Pages that cannot be read are done without. Returns 0 or -EBADMSG. Waits. */
int logbook_load(struct pool *pool, const struct manifest *manifest);

/* The steps of a freeze, in their order. The first counts pages. */
uint32_t logbook_count_dirty(struct pool *pool);
uint32_t logbook_manifest_bytes(const struct pool *pool);
typedef location_t logbook_place_fn(void *context, uint8_t **block);
void logbook_freeze(struct pool *pool, logbook_place_fn *place, void *context);
/* Needs the manifest's metadata segments. */
void logbook_fill_manifest(const struct pool *pool, struct manifest *manifest);
/* After every freeze: whether the checkpoint became durable. */
void logbook_settle(struct pool *pool, bool durable);

/* Has the next checkpoint move the pages that lie in a segment. */
void logbook_rewrite_pages(struct pool *pool, uint32_t segment);

struct logbook_stamp logbook_stamp(const struct pool *pool);
