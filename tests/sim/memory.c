#include "memory.h"

#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "runtime/platform.h"
#include "world.h"

#define WATCHED 256
#define MOST_WATCHED_BYTES (8 * KIB)
/* As a pointer it leads nowhere, and as a count it is neither 0 nor small. */
#define POISON UINT64_C(0x0dbdbdbdbdb8)
#define POISON_REACH (UINT64_C(1) << 38)

/* The sanitizer watches freed memory better. */
#ifdef __SANITIZE_ADDRESS__
#define WATCHES false
#else
#define WATCHES true
#endif

static struct {
	uint64_t allocations, held, refusals;
	uint64_t first_failing, end_failing;
	bool aside;
} memory;

static uint64_t poison[MOST_WATCHED_BYTES / sizeof(uint64_t)];
static void *watched[WATCHED];
static uint32_t next_watched;

static void judge_fault(int number, siginfo_t *information, void *context)
{
	(void)context;
	if ((uintptr_t)information->si_addr - (POISON - POISON_REACH) < 2 * POISON_REACH)
		world_fail("memory: the engine follows a pointer in what it has freed");
	signal(number, SIG_DFL);
}

void memory_begin(void)
{
	memory = (typeof(memory)){ 0 };
	if (!WATCHES || poison[0])
		return;
	for (size_t i = 0; i < ARRAY_COUNT(poison); i++)
		poison[i] = POISON;
	sigaction(SIGSEGV,
		  &(struct sigaction){ .sa_sigaction = judge_fault, .sa_flags = SA_SIGINFO }, NULL);
}

uint64_t memory_refusals(void)
{
	return memory.refusals;
}

uint64_t memory_held(void)
{
	return memory.held;
}

void memory_fail(uint64_t after, uint32_t count)
{
	memory.first_failing = memory.allocations + after;
	memory.end_failing = memory.first_failing + count;
}

void memory_set_aside(bool aside)
{
	memory.aside = aside;
}

static bool grant(void)
{
	const uint64_t number = memory.aside ? UINT64_MAX : memory.allocations++;

	if (number >= memory.first_failing && number < memory.end_failing) {
		TRACE("an allocation fails");
		totals->faults++;
		memory.refusals++;
		return false;
	}
	memory.held++;
	return true;
}

void *platform_allocate(size_t bytes)
{
	return grant() ? world_allocate(bytes) : NULL;
}

void *platform_allocate_blocks(size_t blocks)
{
	void *blocks_memory;

	if (!grant())
		return NULL;
	blocks_memory = aligned_alloc(BLOCK_BYTES, blocks * BLOCK_BYTES);
	EXPECT(blocks_memory, "the engine asked for %zu blocks of memory", blocks);
	return blocks_memory;
}

void *platform_allocate_huge(void)
{
	return platform_allocate_blocks(PLATFORM_HUGE_BLOCKS);
}

static void stop_watching(void **place)
{
	EXPECT(!*place || !memcmp(*place, poison, malloc_usable_size(*place)),
	       "memory: the engine wrote to %zu bytes that it had freed",
	       malloc_usable_size(*place));
	free(*place);
	*place = NULL;
}

void memory_check_freed(void)
{
	for (uint32_t i = 0; i < WATCHED; i++)
		stop_watching(&watched[i]);
}

void platform_free(void *freed)
{
	const size_t bytes = freed ? malloc_usable_size(freed) : 0;

	memory.held -= freed != NULL;
	if (!WATCHES || !freed || bytes > MOST_WATCHED_BYTES) {
		free(freed);
		return;
	}
	next_watched = (next_watched + 1) % WATCHED;
	stop_watching(&watched[next_watched]);
	watched[next_watched] = memcpy(freed, poison, bytes);
}
