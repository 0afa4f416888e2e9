/*
 * Compressed volumes. A third of the seeds have them, and the rest draw nothing for them. Such a
 * volume's writes range from noise to nearly nothing, so that frames, blocks and zeroings mix.
 */
#pragma once

#include "client.h"
#include "script.h"

/* For a volume that is about to be created. Leaves the design alone in most runs. */
void compression_pick(struct step *step, struct volume_design *design);

/* Changes it, and may convert what is there. */
void compression_change(struct subject *subject, struct step *step);
