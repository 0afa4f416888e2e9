#include "world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "runtime/platform.h"

#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)
#define FIRST_WALL_SECOND UINT64_C(1700000000)

struct totals *totals;
bool tracing;

static struct {
	const char *replay;
	uint64_t now_ns, digest;
	uint64_t own_chance, engine_chance;
	uint64_t allocations, held, refusals;
	uint64_t first_failing, end_failing;
} world = { .replay = "" };

void world_begin(uint64_t seed, const char *replay)
{
	world = (typeof(world)){
		.replay = replay,
		.now_ns = SECOND_NS,
		.own_chance = scramble(seed),
		.engine_chance = scramble(~seed),
	};
}

void world_advance(uint64_t to_ns)
{
	world.now_ns = max_u64(world.now_ns, to_ns);
}

void world_mix(uint64_t value)
{
	world.digest = scramble(world.digest + value);
}

uint64_t world_digest(void)
{
	return world.digest;
}

uint64_t world_allocations_refused(void)
{
	return world.refusals;
}

uint64_t world_allocations_held(void)
{
	return world.held;
}

void world_fail_allocations(uint64_t after, uint32_t count)
{
	world.first_failing = world.allocations + after;
	world.end_failing = world.first_failing + count;
}

void *world_allocate(size_t bytes)
{
	void *const memory = calloc(1, max_u64(bytes, 1));

	EXPECT(memory, "the simulator itself is out of memory");
	return memory;
}

void world_print(const char *format, ...)
{
	va_list arguments;

	printf("%4" PRIu64 ".%06" PRIu64 " ", world.now_ns / SECOND_NS,
	       world.now_ns % SECOND_NS / MICROSECOND_NS);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

void world_fail(const char *format, ...)
{
	va_list arguments;

	printf("FAILED %s: ", world.replay);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	fflush(stdout);
	_exit(EXIT_JUDGED);
}

uint64_t scramble(uint64_t value)
{
	value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
	return value ^ value >> 31;
}

uint64_t draw_below(uint64_t bound)
{
	ASSERT(bound > 0);
	return scramble(world.own_chance += GOLDEN_RATIO) % bound;
}

uint32_t draw_between(uint32_t least, uint32_t most)
{
	return least + (uint32_t)draw_below((uint64_t)most - least + 1);
}

uint32_t draw_scale(uint32_t most)
{
	const uint32_t least = UINT32_C(1) << draw_below(32 - (uint32_t)__builtin_clz(most));

	return draw_between(least, min_u32(most, least * 2 - 1));
}

bool one_in(uint32_t odds)
{
	return draw_below(odds) == 0;
}

uint64_t platform_now_ns(void)
{
	return world.now_ns;
}

uint64_t platform_wall_seconds(void)
{
	return FIRST_WALL_SECOND + world.now_ns / SECOND_NS;
}

uint64_t platform_random(void)
{
	return scramble(world.engine_chance += GOLDEN_RATIO);
}

static bool grant_allocation(void)
{
	const uint64_t number = world.allocations++;

	if (number >= world.first_failing && number < world.end_failing) {
		TRACE("an allocation fails");
		totals->faults++;
		world.refusals++;
		return false;
	}
	world.held++;
	return true;
}

void *platform_allocate(size_t bytes)
{
	return grant_allocation() ? world_allocate(bytes) : NULL;
}

void *platform_allocate_blocks(size_t blocks)
{
	void *memory;

	if (!grant_allocation())
		return NULL;
	memory = aligned_alloc(BLOCK_BYTES, blocks * BLOCK_BYTES);
	EXPECT(memory, "the engine asked for %zu blocks of memory", blocks);
	return memory;
}

void platform_free(void *memory)
{
	world.held -= memory != NULL;
	free(memory);
}
