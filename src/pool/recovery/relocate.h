/*
 * A crash may leave the newest blocks whole, but without their redundancy. They are copied before
 * any map points at them: once a checkpoint has given up the old blocks, the loss of a device would
 * otherwise leave neither old nor new.
 */
#pragma once

#include "pool/recovery/replay.h"

/*
 * replay_apply(), with copies in the place of suspect blocks. A block that the scan found whole may
 * be unreadable by now, for a member that has gone since, and must not take the old one's place. If
 * it `may_refuse`, this then applies nothing and gives -EAGAIN, for the scan to be made anew.
 * Waits.
 */
int relocate_and_apply(struct pool *pool, struct replay *replay, bool may_refuse);
