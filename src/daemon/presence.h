/*
 * Notices that a running pool's drive has been unplugged, though no I/O has failed yet. An event is
 * only a reason to look: it may come late, or twice. Both calls need the daemon's turn, and wait.
 */
#pragma once

#include "daemon/registry.h"

/* For a pool that has just started. */
void presence_note_drives(struct known_pool *known);

void presence_check(void);
