/* One-shot timers on the current strand. Whoever drives its thread calls timer_run_due(). */
#pragma once

#include "util/list.h"

#define TIMER_NEVER UINT64_MAX

/* Starts zeroed, with `expired` set. */
struct timer {
	void (*expired)(struct timer *timer);
	uint64_t deadline_ns;
	struct list link;
	struct strand *strand; /* that it was last started on */
};

/* Restarts a timer that is running. */
void timer_start(struct timer *timer, uint64_t delay_ns);
void timer_stop(struct timer *timer);
bool timer_running(const struct timer *timer);

/* The earliest deadline on platform_now_ns()'s scale, or TIMER_NEVER. */
uint64_t timer_next_deadline_ns(void);
void timer_run_due(void);
