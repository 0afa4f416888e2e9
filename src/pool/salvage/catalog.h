/* Salvage's middle: from the notes to volumes, snapshots and the stacks of layers under them. */
#pragma once

#include "pool/salvage/reorder.h"

/*
 * Needs the notes' map. Gives the pool its layers, empty, and its volumes; those that had to be
 * given a name are marked `note_stale`. Returns false if a note could not list all of its history.
 * Waits.
 */
bool catalog_recover(struct pool *pool, const struct reorder *reorder);
