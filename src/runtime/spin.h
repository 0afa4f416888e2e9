/*
 * Busy polling. A client's next request often comes sooner than a sleeping processor can be woken,
 * so the owner thread looks for it a little while before it sleeps.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Of the waits that follow a run of fruitless spins, this many go straight to sleep. */
#define SPIN_LONGEST_REST 255

/* Off until this is called. */
void spin_allow(bool allowed);

/*
 * Calls `found` until it returns true, and returns whether it did. Gives up within some tens of
 * microseconds or at `deadline_ns`, and does not try at all where that has lately been in vain.
 */
bool spin_until(bool (*found)(void), uint64_t deadline_ns);
