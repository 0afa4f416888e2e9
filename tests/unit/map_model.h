/*
 * What a map should hold, as a flat table. The addresses are cut into cells, and changes are to
 * whole cells, so one location for each describes even the largest volume.
 */
#pragma once

#include <stdlib.h>

#include "format/page.h"

/* Enough to fill several pages above the leaves. */
#define MODEL_CELLS UINT32_C(200000)

/* The last cell, one more than those, lies beyond the largest volume and stays a hole. */
struct model {
	uint64_t starts[MODEL_CELLS + 2];
	location_t locations[MODEL_CELLS + 1];
};

/* Stretches of cells are of one kind. These are the odds of each. */
struct model_layout {
	uint32_t packed; /* single blocks, which make dense and narrow leaves */
	uint32_t spread; /* a few dozen blocks, which make sparse leaves */
	uint32_t remote; /* thousands or millions */
};

struct cells {
	uint32_t first, end;
};

/* All holes. The cells are drawn with random(), and reach the end of the largest volume. */
void model_init(struct model *model, struct model_layout layout);

uint64_t model_blocks(const struct model *model, struct cells cells);
location_t model_lookup(const struct model *model, uint64_t address);
void model_assign(struct model *model, struct cells cells, location_t location);
void model_move(struct model *model, struct cells cells, location_t from, location_t to);

static inline uint32_t random_below(uint32_t limit)
{
	return (uint32_t)random() % limit;
}
