/*
 * The compressed frames of an encrypted snapshot. Without the key they cannot be expanded, so a raw
 * stream carries them as they are stored.
 */
#pragma once

#include "volume/transfer/plan.h"

/* False only if the snapshot reads no frame, as yet. */
bool frames_are_possible(const struct volume *snapshot);

/*
 * Reads the frames of a record that was made of these items, with a range for each. Then joins the
 * ranges that have the same frame. After -EIO, `*lost` is an address that cannot be read. Gives
 * -ESTALE if the snapshot has been converted since the plan was made. Waits.
 */
int frames_load(const struct send_plan *plan, size_t first, size_t end,
		struct send_changes *changes, uint64_t *lost);
