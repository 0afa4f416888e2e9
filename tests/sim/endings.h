/* Trials that end a run, because each leaves the pool unfit for another. */
#pragma once

/* Draws one. The pool is running and idle before, and stopped after. Waits. */
void endings_play(void);
