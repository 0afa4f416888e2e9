/*
 * The engine's whole view of the machine, apart from devices: time, chance and memory.
 * platform.c gives the real ones; the simulator links its own, so that a seed replays exactly.
 */
#pragma once

#include "util/base.h"

/* Monotonic. */
uint64_t platform_now_ns(void);

/* Seconds since 1970, for people to read. No decision rests on it. */
uint64_t platform_wall_seconds(void);

/* Unpredictable to guests and clients. */
uint64_t platform_random(void);

/* Zeroed memory, or NULL. */
void *platform_allocate(size_t bytes);

/* Whole blocks aligned for direct I/O and not zeroed, or NULL. */
void *platform_allocate_blocks(size_t blocks);

/* Frees the result of either allocator. Takes NULL. */
void platform_free(void *memory);
