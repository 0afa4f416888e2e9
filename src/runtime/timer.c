#include "runtime/timer.h"

#include "runtime/platform.h"

/* Sorted by deadline. A pool runs a handful of timers, none for each request. */
static struct list timers = { &timers, &timers };

static struct timer *timer_of(struct list *link)
{
	return CONTAINER_OF(link, struct timer, link);
}

void timer_start(struct timer *timer, uint64_t delay_ns)
{
	struct list *later;

	timer_stop(timer);
	timer->deadline_ns = platform_now_ns() + delay_ns;
	later = timers.next;
	while (later != &timers && timer_of(later)->deadline_ns <= timer->deadline_ns)
		later = later->next;
	list_append(later, &timer->link);
}

void timer_stop(struct timer *timer)
{
	list_remove(&timer->link);
}

bool timer_running(const struct timer *timer)
{
	return list_linked(&timer->link);
}

uint64_t timer_next_deadline_ns(void)
{
	return list_empty(&timers) ? TIMER_NEVER : timer_of(timers.next)->deadline_ns;
}

void timer_run_due(void)
{
	if (list_empty(&timers))
		return;

	const uint64_t now_ns = platform_now_ns();

	while (timer_next_deadline_ns() <= now_ns) {
		struct timer *const timer = timer_of(list_pop(&timers));

		timer->expired(timer);
	}
}
