/* Getting back the space of removed volumes and snapshots. No data moves. */
#pragma once

#include "jobs/job.h"

/* Erases the layers that nothing reads. */
extern const struct job layers_erase_job;
/* Merges or prunes the layers of removed snapshots. */
extern const struct job layers_merge_job;
