/*
 * Copying live blocks, out of segments or out of ranges of addresses: the one mechanism behind
 * destaging, consolidation, cleaning, tiers and repair.
 *
 * Blocks go in address order, and keep their checksums. The maps learn of the
 * copies only once those are flushed, and the sources stay until the next checkpoint, so a crash at
 * any point merely loses the work.
 */
#pragma once

#include "jobs/move/move.h"

/*
 * Keeps what it has done, whatever it returns: -ENOSPC, -EAGAIN if a flush failed, -ESHUTDOWN,
 * -EINTR if it should be tried again, or -EIO if some blocks could not be read or written, and stay
 * where they are. The caller pins the sources. Waits.
 */
int mover_run(struct volume_set *set, struct move *move);
