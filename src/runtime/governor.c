#include "runtime/governor.h"

/* A trial has the other way first and last, so that a steady drift favours neither. */
#define TRIAL_WINDOWS 4

/* So the worse way gets a hundredth of the time, or a little more. */
#define LEAST_REST_WINDOWS 16
#define MOST_REST_WINDOWS 128

/* Sharing takes more processor time, so it has to be clearly faster, and time after time. */
#define LEAST_GAIN 1.05
#define WINS_TO_SHARE 3
#define WINS_TO_KEEP 2

/* A window this long had a pause in it. It is dropped, and so is its trial. */
#define IDLE_NS (10 * GOVERNOR_WINDOW_NS)

bool governor_shares(const struct governor *governor)
{
	const bool tries_other =
		governor->trial_windows == TRIAL_WINDOWS || governor->trial_windows == 1;

	return governor->prefers_sharing != tries_other;
}

static void begin_trial(struct governor *governor)
{
	governor->trial_windows = TRIAL_WINDOWS;
	governor->trial_rates[false] = governor->trial_rates[true] = 0;
}

static void judge_trial(struct governor *governor)
{
	const bool sharing_won =
		governor->trial_rates[true] > LEAST_GAIN * governor->trial_rates[false];

	if (sharing_won == governor->prefers_sharing) {
		governor->rest_windows = (uint32_t)clamp_u64(2 * (uint64_t)governor->rest_windows,
							     LEAST_REST_WINDOWS, MOST_REST_WINDOWS);
	} else if (++governor->wins < (sharing_won ? WINS_TO_SHARE : WINS_TO_KEEP)) {
		begin_trial(governor);
		return;
	} else {
		governor->prefers_sharing = sharing_won;
		governor->rest_windows = LEAST_REST_WINDOWS;
	}
	governor->wins = 0;
	governor->rest_left = governor->rest_windows;
	governor->rate = governor->trial_rates[governor->prefers_sharing] / 2;
}

/* Sharing that suited one load may be dear for the next, so a change of rate ends its rest. */
static bool has_changed(const struct governor *governor, double rate)
{
	return governor->prefers_sharing &&
	       (rate > 2 * governor->rate || 2 * rate < governor->rate);
}

static void end_window(struct governor *governor, double rate)
{
	if (governor->trial_windows) {
		governor->trial_rates[governor_shares(governor)] += rate;
		if (!--governor->trial_windows)
			judge_trial(governor);
	} else if (!governor->rest_left || has_changed(governor, rate)) {
		begin_trial(governor);
	} else {
		governor->rest_left--;
	}
}

void governor_count(struct governor *governor, uint64_t work, uint64_t now_ns)
{
	const uint64_t spent_ns = now_ns - governor->window_start_ns;

	governor->window_work += work;
	if (!governor->window_start_ns || spent_ns > IDLE_NS)
		governor->trial_windows = 0;
	else if (spent_ns >= GOVERNOR_WINDOW_NS)
		end_window(governor, (double)governor->window_work / (double)spent_ns);
	else
		return;
	governor->window_start_ns = now_ns;
	governor->window_work = 0;
}
