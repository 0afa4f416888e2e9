/*
 * Where a block lives: a segment, and a position in that segment's logical space, in 48 bits.
 * Three kinds of location name no block, and stay the same along an extent.
 *
 * So does the location of a compressed frame. It has 16 more bits, its *slot*, which say where in
 * that block the frame starts and how long it is. A map thus knows what a frame costs, and a reader
 * what to fetch, with no table.
 */
#pragma once

#include "format/limits.h"

typedef uint64_t location_t;

#define LOCATION_BYTES 6
#define POSITION_BITS 24
#define POSITION_MASK ((UINT32_C(1) << POSITION_BITS) - 1)

#define WIDE_LOCATION_BYTES 8
#define SLOT_SHIFT (8 * LOCATION_BYTES)
#define SLOT_LENGTH_BITS 9

/* A frame holds blocks of one aligned cluster of addresses, and takes whole grains. */
#define CLUSTER_BLOCKS 8U
#define GRAIN_BYTES ((size_t)64)
#define BLOCK_GRAINS 64U
/* This bounds a segment's entries, which are kept in memory while it is open. */
#define FRAME_LEAST_GRAINS 8U
#define FRAME_MOST_SPAN_BLOCKS (CLUSTER_BLOCKS + 1)
/* Charged for its entries, in a summary and in the footer. */
#define FRAME_ENTRY_BYTES 32

typedef uint16_t frame_slot_t;

static inline frame_slot_t slot_make(uint32_t first_grain, uint32_t grains)
{
	return (frame_slot_t)(first_grain << SLOT_LENGTH_BITS | grains);
}

static inline uint32_t slot_first_grain(frame_slot_t slot)
{
	return slot >> SLOT_LENGTH_BITS;
}

static inline uint32_t slot_grains(frame_slot_t slot)
{
	return slot & ((1U << SLOT_LENGTH_BITS) - 1);
}

/* Counted, like the first, from the start of the frame's first block. */
static inline uint32_t slot_end_grain(frame_slot_t slot)
{
	return slot_first_grain(slot) + slot_grains(slot);
}

/* How many blocks the frame touches. */
static inline uint32_t slot_span_blocks(frame_slot_t slot)
{
	return (uint32_t)divide_up(slot_end_grain(slot), BLOCK_GRAINS);
}

static inline uint32_t slot_cost_bytes(frame_slot_t slot)
{
	return (uint32_t)(slot_grains(slot) * GRAIN_BYTES + FRAME_ENTRY_BYTES);
}

static inline bool slot_valid(frame_slot_t slot)
{
	return slot_first_grain(slot) < BLOCK_GRAINS && slot_grains(slot) >= FRAME_LEAST_GRAINS;
}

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
	return (uint32_t)(location >> POSITION_BITS) & MAX_SEGMENTS;
}

static inline uint32_t location_position(location_t location)
{
	return (uint32_t)location & POSITION_MASK;
}

static inline bool location_is_data(location_t location)
{
	return location_segment(location) && location_position(location) != POSITION_ZERO;
}

/* 0 unless it is a frame's. */
static inline frame_slot_t location_slot(location_t location)
{
	return (frame_slot_t)(location >> SLOT_SHIFT);
}

static inline bool location_is_frame(location_t location)
{
	return location_slot(location);
}

static inline location_t location_of_frame(location_t block, frame_slot_t slot)
{
	return block | (location_t)slot << SLOT_SHIFT;
}

/* The first of the blocks that must be read for an extent of data, and how many they are. */
static inline location_t location_block(location_t location)
{
	return location & ((UINT64_C(1) << SLOT_SHIFT) - 1);
}

static inline uint64_t location_span_blocks(location_t location, uint64_t blocks)
{
	return location_is_frame(location) ? slot_span_blocks(location_slot(location)) : blocks;
}

/* The location `blocks` further along an extent. */
static inline location_t location_after(location_t location, uint64_t blocks)
{
	return location_is_data(location) && !location_is_frame(location) ? location + blocks
									  : location;
}
