/* The table of a pool's background work: which job is done when, and in what order. */
#pragma once

#include "jobs/scheduler.h"

extern const struct duty duties[];
extern const size_t duty_count;
