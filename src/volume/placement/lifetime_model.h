/*
 * What a pool has learned about lifetimes: the write counts, and the bands that they fall into.
 * The bands are fitted again and again to the latest writes. Old writes are slowly forgotten, and
 * quickly once the workload shifts. A restart forgets all.
 */
#pragma once

#include "volume/placement/bands.h"

/* Starts zeroed. */
struct lifetime_model {
	struct write_counts counts;
	struct bands bands;	    /* none until the first fit */
	uint64_t fit_at;	    /* by the counts' clock */
	uint64_t remembered_writes; /* that the counts stand for */
	struct tallies last_fit;
};

static inline bool lifetime_model_is_due(const struct lifetime_model *model)
{
	return model->counts.clock > model->fit_at;
}

/* `live_blocks` is all that the pool holds. */
void lifetime_model_fit(struct lifetime_model *model, uint64_t live_blocks);
void lifetime_model_free(struct lifetime_model *model);
