/* How the C library's heap deals with the kernel. */
#pragma once

#include "util/base.h"

/*
 * Keeps a small part of the process's budget for reuse once it is freed. Otherwise each checkpoint
 * and each round of cleaning gets fresh pages, and their faults stall every request for
 * milliseconds.
 */
void heap_set_budget(uint64_t budget_bytes);
