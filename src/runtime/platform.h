/*
 * The engine's whole view of the machine, apart from devices: time, chance, memory and other
 * processors. The simulator links its own, so that a seed replays exactly.
 */
#pragma once

#include "util/base.h"

/* Monotonic. */
uint64_t platform_now_ns(void);

/* Monotonic too, and goes on while the machine is suspended. */
uint64_t platform_boot_ns(void);

/* Seconds since 1970. It may jump, so nothing rests on it but when data counts as cold. */
uint64_t platform_wall_seconds(void);

/* Unpredictable to guests and clients. */
uint64_t platform_random(void);

/* Zeroed memory, or NULL. */
void *platform_allocate(size_t bytes);

/* Whole blocks aligned for direct I/O and not zeroed, or NULL. */
void *platform_allocate_blocks(size_t blocks);

/* The same for PLATFORM_HUGE_BLOCKS, in one huge page if the machine has any. */
#define PLATFORM_HUGE_BLOCKS (2 * MIB / BLOCK_BYTES)
void *platform_allocate_huge(void);

/* Frees the result of any allocator. Takes NULL. */
void platform_free(void *freed);

typedef void platform_slice_fn(void *context, uint32_t first, uint32_t end);

/*
 * Calls `function` on slices that together cover 0 to `count`, each item being `item_bytes` of
 * work. Slices may run at once, on other threads and while other tasks run, so they must touch only
 * memory that nothing else changes meanwhile, and call nothing of the runtime's. Waits.
 */
void platform_spread(platform_slice_fn *function, void *context, uint32_t count, size_t item_bytes);
