/*
 * What a seed's users do, and how often. A broad run does a little of everything. Any other is one
 * of a swarm: it takes a theme or two, such as rebuilds, and does a few things heavily, so that
 * they meet each other and the faults that are aimed at them.
 */
#pragma once

#include "store/mark.h"

struct mixture {
	bool with_faults, with_salvage;
	uint32_t volume_blocks, longest_blocks, hot_blocks, most_scattered;
	uint32_t unaligned_odds, fua_odds, reserved_odds, e_region_odds;
	uint32_t crowd;	    /* volumes beyond the usual few */
	uint32_t most_aims; /* in one life of the pool */
};

extern struct mixture mixture;

/* Once the pool is planned. A short run is broad, and has no faults but its own. */
void mixture_pick(bool is_short);
/* The name of a step for a user. */
const char *mixture_pick_step(void);
/* Whether the run's themes do. */
bool mixture_leads_to(enum mark mark);
/* Mostly one that they lead to. */
enum mark mixture_pick_mark(void);
/* One of the run's few, by its place in aim.c. */
uint32_t mixture_pick_strike(void);
