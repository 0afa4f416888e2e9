/* The steps with which every script begins: a design, its drives, and the pool's creation. */
#pragma once

#include "scenario.h"
#include "script.h"

/* If not 0, it takes the place of the script's own timing. */
extern uint64_t hardware_timing;

void hardware_design(struct step *step);
void hardware_add_drives(struct step *step);
/* Waits. */
void hardware_create_pool(struct step *step);

/* Adds the first two kinds of step to the script, until pool_plan() accepts them. Waits. */
void hardware_pick(enum scenario scenario);
/* Whether that has picked drives of hundreds of zones, which are to be filled. */
bool hardware_has_many_zones(void);
/* Whether the drives are far larger than a run could fill. */
bool hardware_is_vast(void);
