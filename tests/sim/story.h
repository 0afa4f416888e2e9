/* The stories that a seed makes up, each from an empty machine to a stopped pool. */
#pragma once

#include "scenario.h"

/* Both wait. */
void story_tell_long(enum scenario scenario);
/* Returns whether the run had a step N: false means that every N has been tried. */
bool story_tell_short(enum scenario scenario, uint64_t step);
