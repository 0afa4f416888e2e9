/* The stories that the simulator plays, each from an empty machine to a stopped pool. */
#pragma once

#include "util/base.h"

enum scenario {
	SCENARIO_RANDOM,	  /* a long life of work, faults and crashes */
	SCENARIO_CUT,		  /* a short one, with a power cut after device operation N */
	SCENARIO_FAIL,		  /* a short one, in which device operation N fails */
	SCENARIO_FAIL_ALLOCATION, /* likewise, allocation N */
	SCENARIOS,
};

/* Returns whether the run had a step N: false means that every N has been tried. */
bool scenario_play(enum scenario scenario, uint64_t step);
