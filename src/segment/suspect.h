/*
 * Suspect tails: writes that may lack their redundancy, after a crash, a failed write or a member's
 * loss of its write cache. segment_suspect() enters one. No flush is answered until each has been
 * copied elsewhere or given up, and a checkpoint says so.
 */
#pragma once

#include "segment/segment.h"

/* What the store asks when a member misbehaves. */
extern const struct store_contents suspect_store_contents;

/* The one that has waited longest, or NULL. */
struct segment *suspect_first(const struct store *store);
bool suspect_has_several(const struct store *store);

/* Flushes wait from the first of these until the second, which follows the checkpoint. */
void suspect_begin_relocation(struct store *store);
void suspect_end_relocation(struct store *store);
bool suspect_is_relocating(const struct store *store);
/* Ends the segment where its suspect tail began, once that has been copied. */
void suspect_cut(struct store *store, struct segment *segment);
/* Leaves a tail that could not be copied to repair, and makes the flushes that it concerns fail. */
void suspect_give_up(struct store *store, struct segment *segment);

/* Waits until no write is suspect. Returns -EIO if the store halted first. */
int suspect_await_relocation(struct store *store);
/* Counts the tails that have been given up. */
uint32_t suspect_failed_relocations(const struct store *store);
/* Whether one has been since that count, of a segment that was asked for with this M or more. */
bool suspect_failed_since(const struct store *store, uint32_t count, uint32_t least_redundancy);
