/* Faults that are aimed at the engine's marks, and the count of how often each is reached. */
#pragma once

#include "script.h"
#include "store/mark.h"

extern const char *const aim_mark_names[MARKS];

void aim_begin(void);
/* Has something happen when a mark is next reached, or later, once or several times. */
void aim_take(struct step *step);
void aim_cancel_all(void);
uint32_t aim_pick_strike(bool with_faults);
