/* The simulator's platform_spread(), which stands in for worker threads. */
#pragma once

#include <stdbool.h>

/* If set, slices run in any order and late, while other tasks go on and faults strike. */
extern bool spread_to_workers;
