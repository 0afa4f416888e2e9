/*
 * Emptying the E-region. To empty one of its segments, each home range that the segment updates is
 * consolidated: written anew, whole and in address order, with all its updates wherever they wait.
 */
#pragma once

#include "jobs/job.h"

extern const struct job home_job;
