/*
 * Moves a column from a member that is short of zones to one that has plenty. A stripe needs free
 * zones on several members at once, so those of a new drive are of little use while the old are
 * full.
 */
#pragma once

#include "jobs/job.h"

extern const struct job balance_job;
