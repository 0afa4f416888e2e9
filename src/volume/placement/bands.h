/*
 * Dividing blocks into bands by their write counts, each band for a stream of its own. A count is
 * taken to mean only what the writes to blocks with that count have shown, so counts that differ
 * by chance, or are out of date, divide nothing.
 */
#pragma once

#include "volume/placement/write_counts.h"

#define MOST_BANDS 4

struct bands {
	uint32_t count;
	uint32_t starts[MOST_BANDS]; /* the least write count of each, rising from 0 */
	/* From this write count on, new versions are kept apart too; COUNT_VALUES for never. */
	uint32_t hot_start;
};

struct bands bands_fit(const struct tallies *tallies);
/* Follows a halving of the counts. */
void bands_halve(struct bands *bands);

static inline uint32_t bands_find(const struct bands *bands, uint32_t write_count)
{
	uint32_t band = bands->count - 1;

	while (write_count < bands->starts[band])
		band--;
	return band;
}
