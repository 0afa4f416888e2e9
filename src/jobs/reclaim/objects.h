/*
 * Emptying the cache object by object. Hinted writes wait there side by side, in the order of their
 * coming. Taking all that has gathered of one object lays it whole, however small its requests
 * were, and needs one active zone however many objects are being written.
 */
#pragma once

#include "jobs/job.h"
#include "jobs/move/move.h"

/*
 * Moves some of the objects that have blocks in a journal's oldest hinted segment, or else what is
 * left in it. Returns as a round does. Waits.
 */
int objects_destage(struct round *round, const struct allocation_class *journal,
		    enum waiting waiting);
