/* The order in which a load generator visits blocks. */
#pragma once

#include "util/base.h"

#define PATTERN_MOST_WRITERS 256

struct pattern {
	uint64_t blocks, count;
	bool scattered;
	double skew; /* Zipf's exponent, or 0 */
	uint32_t writers;
	uint64_t object_blocks;
	struct {
		uint64_t object, left;
	} progress[PATTERN_MOST_WRITERS];
};

/* Reads a name as nbd-load describes them. Returns false if its numbers are out of range. */
bool pattern_init(struct pattern *pattern, const char *name, uint64_t blocks);

uint64_t pattern_next(struct pattern *pattern);
