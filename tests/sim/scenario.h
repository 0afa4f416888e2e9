/* One run of the simulator, which fails if it stops making progress. */
#pragma once

#include "util/base.h"

enum scenario {
	SCENARIO_RANDOM,	  /* a long life of work, faults and crashes */
	SCENARIO_LARGE,		  /* the same, on the wide or large pools that it seldom has */
	SCENARIO_CUT,		  /* a short one, with a power cut after device operation N */
	SCENARIO_FAIL,		  /* a short one, in which device operation N fails */
	SCENARIO_FAIL_ALLOCATION, /* likewise, allocation N */
	SCENARIO_SCRIPT,	  /* what a file says */
	SCENARIOS,
};

/* Returns whether the run had a step N: false means that every N has been tried. */
bool scenario_play(enum scenario scenario, uint64_t step);
