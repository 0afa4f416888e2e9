/*
 * What every part of the simulator shares: chance, the clock, the trace and the verdict.
 * With memory.c it stands in for runtime/platform.c, so the engine sees nothing but the seed.
 */
#pragma once

#include "store/mark.h"
#include "util/base.h"

#define EXIT_JUDGED 3 /* the status with which world_fail() ends the process */

/* Summed over all runs of one invocation. */
struct totals {
	uint64_t seeds, runs, failures;
	uint64_t cuts, recovery_cuts, deaths, losses, faults;
	uint64_t requests, sectors_judged, device_operations, appends;
	uint64_t checks, salvages, healings, checkpoints, cleaned_bytes;
	uint64_t marks_reached[MARKS], marks_struck[MARKS];
};

extern struct totals *totals;
extern bool tracing;
extern bool seed_compresses; /* it draws compressed volumes */
extern uint64_t most_stretch_steps;

/* `replay` holds the arguments that repeat this run. */
void world_begin(uint64_t seed, const char *replay);
/* Starts the clock and all draws afresh. */
void world_set_timing(uint64_t timing);
void world_advance(uint64_t to_ns);

/* A digest of all that was mixed in since world_begin(): equal runs have equal digests. */
void world_mix(uint64_t value);
uint64_t world_digest(void);

/* The simulator's own memory: zeroed, never NULL, released by free(). */
void *world_allocate(size_t bytes);
/* Returns the array, which may have moved, with room for `needed` elements. */
void *world_make_room(void *array, uint32_t *room, uint32_t needed, size_t element_bytes);

void world_print(const char *format, ...) PRINTF_LIKE(1, 2);
_Noreturn void world_fail(const char *format, ...) PRINTF_LIKE(1, 2);

#define TRACE(...) (tracing ? world_print(__VA_ARGS__) : (void)0)
#define EXPECT(condition, ...) ((condition) ? (void)0 : world_fail(__VA_ARGS__))

uint64_t scramble(uint64_t value);

/* Draws decide what no script says: how long an operation takes, or where a write tears. */
uint64_t draw_below(uint64_t bound);
uint32_t draw_between(uint32_t least, uint32_t most);
/* From 1 to `most`, each power of two about as likely as the next. */
uint32_t draw_scale(uint32_t most);
bool one_in(uint32_t odds);

#define DRAW_FROM(array) ((array)[draw_below(ARRAY_COUNT(array))])

/* Picks make up the script. They have their own source, so that a replay can do without them. */
uint64_t pick_below(uint64_t bound);
uint32_t pick_between(uint32_t least, uint32_t most);
uint32_t pick_scale(uint32_t most);
bool pick_one_in(uint32_t odds);

#define PICK_FROM(array) ((array)[pick_below(ARRAY_COUNT(array))])
