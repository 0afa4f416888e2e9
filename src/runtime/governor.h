/*
 * Decides whether a pool shares its work with the workers, by trying both ways. To hand work over
 * costs wake-ups and cache misses, and pays only if processors are idle and clients keep enough in
 * flight. Neither can be known in advance, but the rate at which work gets done shows both.
 *
 * It has no timer and reads no clock: the caller says what has been done, and when.
 */
#pragma once

#include "util/base.h"

#define GOVERNOR_WINDOW_NS (20 * MILLISECOND_NS)

/* Starts zeroed. */
struct governor {
	bool prefers_sharing;
	uint32_t wins; /* of the other way, in a row */

	uint32_t trial_windows; /* that are left, with this one; 0 between trials */
	uint32_t rest_windows, rest_left;
	double trial_rates[2]; /* by whether work was shared */
	double rate;	       /* of the preferred way, at the last trial */

	uint64_t window_start_ns, window_work;
};

/* `work` is in any unit, which must not depend on who does it. */
void governor_count(struct governor *governor, uint64_t work, uint64_t now_ns);

bool governor_shares(const struct governor *governor);
