/*
 * shale-yardstick: the engine on the boxes that users own, with modelled drives. The processor
 * takes no time, so every figure is exact, and one that passes its limit fails the run.
 */
#pragma once

#include "box.h"
#include "guards.h"
#include "load.h"

/* Prints a figure, and notes whether it is within its limit: the target, or its guard. */
void yardstick_at_least(const char *what, double value, double limit, const char *unit);
void yardstick_at_most(const char *what, double value, double limit, const char *unit);

/* Writes so much from the start of each volume, in large requests. Returns the rate. Waits. */
double yardstick_fill(struct volume *const *volumes, uint32_t count, uint64_t bytes_each);
/* Makes a box hold a share of its size in no time, as one more volume of zeroes. Waits. */
void yardstick_ballast(uint32_t percent);

/* The parts. */
void yardstick_streams(const struct box_design *design);
void yardstick_overwrites(const struct box_design *design);
void yardstick_volumes(const struct box_design *design);
void yardstick_restarts(const struct box_design *design);
void yardstick_crashes(const struct box_design *design);
void yardstick_bystander(const struct box_design *design);
void yardstick_aged_bystander(const struct box_design *design);
void yardstick_neighbours(const struct box_design *design);
void yardstick_weights(const struct box_design *design);
void yardstick_limits(const struct box_design *design);
void yardstick_sends(const struct box_design *design);
void yardstick_compression(const struct box_design *design);
void yardstick_absorption(const struct box_design *design);
void yardstick_map(const struct box_design *design);
