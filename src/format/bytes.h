/* Little-endian numbers of one to eight bytes, at any alignment. */
#pragma once

#include <endian.h>
#include <string.h>

#include "util/base.h"

static inline uint64_t bytes_load(const uint8_t *at, size_t count)
{
	uint32_t low;
	uint64_t value = 0;

	if (count < sizeof(low)) {
		for (size_t i = 0; i < count; i++)
			value |= (uint64_t)at[i] << (8 * i);
		return value;
	}
	/* Two overlapping loads, where a copy of an odd size would go through the stack. */
	memcpy(&low, at + count - sizeof(low), sizeof(low));
	value = (uint64_t)le32toh(low) << (8 * (count - sizeof(low)));
	memcpy(&low, at, sizeof(low));
	return value | le32toh(low);
}

static inline void bytes_store(uint8_t *at, size_t count, uint64_t value)
{
	value = htole64(value);
	memcpy(at, &value, count);
}
