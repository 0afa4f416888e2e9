/* How a device is divided when nobody says. */
#pragma once

#include "device/device.h"

/* The fewest zones that anything is divided into. A pool needs more, and says so itself. */
#define GEOMETRY_MIN_ZONES 4

/* A power of two that gives 256 to 511 zones, kept between 1 MiB and what real drives have. */
static inline uint32_t geometry_default_zone_blocks(enum device_kind kind, uint64_t size_blocks)
{
	const uint64_t largest_blocks = (kind == DEVICE_SMR ? 256 * MIB : GIB) / BLOCK_BYTES;
	uint64_t blocks = MIB / BLOCK_BYTES;

	while (blocks < largest_blocks && size_blocks / (2 * blocks) >= 256)
		blocks *= 2;
	return (uint32_t)blocks;
}

/* Of two limits on zones, where 0 is none. */
static inline uint32_t geometry_lesser_limit(uint32_t a, uint32_t b)
{
	return a && b ? min_u32(a, b) : a | b;
}
