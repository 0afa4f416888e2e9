/* Bringing one class's blocks out of the journal, once they are enough to fill a segment. */
#pragma once

#include "jobs/job.h"

extern const struct job gather_job;
