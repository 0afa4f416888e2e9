#include "runtime/platform.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <time.h>

static uint64_t read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

uint64_t platform_now_ns(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

uint64_t platform_boot_ns(void)
{
	return read_clock(CLOCK_BOOTTIME);
}

uint64_t platform_wall_seconds(void)
{
	const time_t now = time(NULL);

	return now > 0 ? (uint64_t)now : 0;
}

uint64_t platform_random(void)
{
	/* 256 bytes is the most that the kernel promises never to cut short. */
	static _Thread_local uint64_t stock[32];
	static _Thread_local size_t left;

	while (!left) {
		if (getrandom(stock, sizeof(stock), 0) == sizeof(stock))
			left = ARRAY_COUNT(stock);
		else
			ASSERT(errno == EINTR);
	}
	return stock[--left];
}

void *platform_allocate(size_t bytes)
{
	return calloc(1, bytes);
}

void *platform_allocate_blocks(size_t blocks)
{
	if (blocks > SIZE_MAX / BLOCK_BYTES)
		return NULL;
	return aligned_alloc(BLOCK_BYTES, blocks * BLOCK_BYTES);
}

void *platform_allocate_huge(void)
{
	const size_t bytes = PLATFORM_HUGE_BLOCKS * BLOCK_BYTES;
	void *const memory = aligned_alloc(bytes, bytes);

	if (memory)
		madvise(memory, bytes, MADV_HUGEPAGE);
	return memory;
}

void platform_free(void *freed)
{
	free(freed);
}
