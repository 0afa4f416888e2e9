/*
 * The engine's memory in the simulator: allocations are counted and fail on request, and freed
 * memory is poisoned and watched for a while, so that its use fails the run.
 */
#pragma once

#include "util/base.h"

void memory_begin(void);
uint64_t memory_refusals(void);
uint64_t memory_held(void);
/* Lets `after` allocations succeed, and fails the `count` that follow. */
void memory_fail(uint64_t after, uint32_t count);
/* While set, the simulator itself is calling the engine's decoders, and no allocation fails. */
void memory_set_aside(bool aside);
/* Fails the run if anything that was freed lately has been written since. */
void memory_check_freed(void);
