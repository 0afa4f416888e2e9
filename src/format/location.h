/*
 * Where a block lives: a segment, and a position in that segment's logical space, in 48 bits.
 * Three kinds of location name no block, and stay the same along an extent.
 */
#pragma once

#include "format/limits.h"

typedef uint64_t location_t;

#define LOCATION_BYTES 6
#define POSITION_BITS 24
#define POSITION_MASK ((UINT32_C(1) << POSITION_BITS) - 1)

/* Never written. */
#define LOCATION_HOLE ((location_t)0)

/* Salvage knows that something was written here, and could not get it back. */
#define LOCATION_LOST ((location_t)POSITION_MASK - 1)

/*
 * With a segment: zeroed by an entry in that segment. Salvage needs the entry for as long as older
 * data may lie in other segments, so cleaning carries it along like a block.
 */
#define POSITION_ZERO POSITION_MASK

static inline location_t location_make(uint32_t segment, uint32_t position)
{
	return (location_t)segment << POSITION_BITS | position;
}

static inline uint32_t location_segment(location_t location)
{
	return (uint32_t)(location >> POSITION_BITS);
}

static inline uint32_t location_position(location_t location)
{
	return (uint32_t)location & POSITION_MASK;
}

static inline bool location_is_data(location_t location)
{
	return location_segment(location) && location_position(location) != POSITION_ZERO;
}

/* The location `blocks` further along an extent. */
static inline location_t location_after(location_t location, uint64_t blocks)
{
	return location_is_data(location) ? location + blocks : location;
}
