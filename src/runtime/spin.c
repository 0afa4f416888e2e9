#include "runtime/spin.h"

#include "runtime/platform.h"
#include "runtime/timer.h"

/* Long enough for a client on another processor to be woken, and to send its next request. */
#define SPIN_NS (50 * MICROSECOND_NS)

static _Atomic bool spinning_allowed; /* workers are never held */

/*
 * A spin is wasted on a slow client or drive, and holds up a client that needs this processor.
 * So each that fails doubles the rest before the next, and each that succeeds halves it.
 */
static _Thread_local uint32_t rest_waits, waits_to_skip;

void spin_allow(bool allowed)
{
	spinning_allowed = allowed;
	rest_waits = waits_to_skip = 0;
}

bool spin_until(bool (*found)(void), uint64_t deadline_ns)
{
	if (!spinning_allowed)
		return false;
	if (waits_to_skip) {
		waits_to_skip--;
		return false;
	}
	/* What is there already says nothing of whether spinning pays. */
	if (found())
		return true;

	const uint64_t start_ns = platform_now_ns();

	for (uint64_t now_ns = start_ns; now_ns - start_ns < SPIN_NS; now_ns = platform_now_ns()) {
		if (now_ns >= deadline_ns)
			return false;
		if (found()) {
			rest_waits /= 2;
			return true;
		}
	}
	rest_waits = waits_to_skip = (uint32_t)min_u64(2 * rest_waits + 1, SPIN_LONGEST_REST);
	return false;
}
