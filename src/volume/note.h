/*
 * Keeping a description of each volume and snapshot among the data, for salvage. All of these wait.
 */
#pragma once

#include "volume/volume.h"

/* Clears `note_stale` if it succeeds. */
int note_write(struct volume *volume);

/*
 * Tells salvage that there is no volume with this id, whatever it finds of the branch of that
 * number.
 */
void note_erase(struct volume_set *set, uint32_t id, const struct placement *placement);

/*
 * Erases the notes that a crash left of removed volumes; in a pool that is read-only, from memory.
 */
void note_drop_orphans(struct volume_set *set);

/* Writes the notes that are stale. */
void note_refresh(struct volume_set *set);
