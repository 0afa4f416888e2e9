#include "world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "runtime/platform.h"
#include "runtime/work.h"

#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)
#define FIRST_WALL_SECOND UINT64_C(1700000000)

struct totals *totals;
bool tracing;
bool seed_compresses;
uint64_t most_stretch_steps;

static struct {
	const char *replay;
	uint64_t now_ns, digest;
	uint64_t draws, picks, engine_chance;
} world = { .replay = "" };

void world_begin(uint64_t seed, const char *replay)
{
	world.replay = replay;
	world.picks = scramble(scramble(seed));
	seed_compresses = seed % 3 == 0;
	world_set_timing(seed);
}

/* Few tasks of a small pool would ever use up a real slice, and so give way where they may. */
static uint64_t choose_slice(uint64_t chance)
{
	return chance % 4 ? WORK_SLICE_STEPS : UINT64_C(16) << chance / 4 % 6;
}

void world_set_timing(uint64_t timing)
{
	world.now_ns = SECOND_NS;
	world.digest = 0;
	world.draws = scramble(timing);
	world.engine_chance = scramble(~timing);
	work_meter.longest = 0;
	work_meter.slice = choose_slice(scramble(world.engine_chance));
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

void *world_allocate(size_t bytes)
{
	void *const memory = calloc(1, max_u64(bytes, 1));

	EXPECT(memory, "the simulator itself is out of memory");
	return memory;
}

void *world_make_room(void *array, uint32_t *room, uint32_t needed, size_t element_bytes)
{
	if (needed <= *room)
		return array;
	*room = needed * 2;
	array = realloc(array, *room * element_bytes);
	EXPECT(array, "the simulator itself is out of memory");
	return array;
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

static uint64_t below(uint64_t *source, uint64_t bound)
{
	ASSERT(bound > 0);
	return scramble(*source += GOLDEN_RATIO) % bound;
}

static uint32_t between(uint64_t *source, uint32_t least, uint32_t most)
{
	return least + (uint32_t)below(source, (uint64_t)most - least + 1);
}

static uint32_t scale(uint64_t *source, uint32_t most)
{
	const uint32_t least = UINT32_C(1) << below(source, 32 - (uint32_t)__builtin_clz(most));

	return between(source, least, min_u32(most, least * 2 - 1));
}

uint64_t draw_below(uint64_t bound)
{
	return below(&world.draws, bound);
}

uint32_t draw_between(uint32_t least, uint32_t most)
{
	return between(&world.draws, least, most);
}

uint32_t draw_scale(uint32_t most)
{
	return scale(&world.draws, most);
}

bool one_in(uint32_t odds)
{
	return draw_below(odds) == 0;
}

uint64_t pick_below(uint64_t bound)
{
	return below(&world.picks, bound);
}

uint32_t pick_between(uint32_t least, uint32_t most)
{
	return between(&world.picks, least, most);
}

uint32_t pick_scale(uint32_t most)
{
	return scale(&world.picks, most);
}

bool pick_one_in(uint32_t odds)
{
	return pick_below(odds) == 0;
}

uint64_t platform_now_ns(void)
{
	return world.now_ns;
}

uint64_t platform_boot_ns(void)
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
