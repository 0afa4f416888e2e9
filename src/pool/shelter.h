/*
 * A crash may leave the newest blocks whole, but without their redundancy. They are copied before
 * any map points at them: once a checkpoint has given up the old blocks, the loss of a device would
 * otherwise leave neither old nor new.
 */
#pragma once

#include "pool/replay.h"

/* replay_apply(), with copies in the place of suspect blocks. Waits. */
int shelter_and_apply(struct pool *pool, struct replay *replay);
