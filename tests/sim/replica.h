/*
 * A volume that is replicated within the pool, through streams that are cut,
 * damaged, resumed and replaced. The replica and the snapshots at both ends are subjects like any
 * other, so users read, change and remove them meanwhile. The steps wait.
 */
#pragma once

#include "client.h"
#include "script.h"

void replica_begin(void);
/* Whether a stream is on its way. */
bool replica_is_busy(void);

void replica_replicate(struct subject *subject, struct step *step);

/* After a start, and before the subjects are checked. Returns how many volumes are no subject's. */
uint32_t replica_restart(void);
/* Discards an unfinished receive. */
void replica_abort(void);
