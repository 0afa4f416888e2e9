#include "runtime/timer.h"

#include "runtime/platform.h"
#include "runtime/strand.h"

static struct timer *timer_of(struct list *link)
{
	return CONTAINER_OF(link, struct timer, link);
}

/* The search begins at the end, since most timers that are started are due after the others. */
void timer_start(struct timer *timer, uint64_t delay_ns)
{
	struct list *const timers = &strand_current->timers;
	struct list *later = timers;

	timer_stop(timer);
	timer->deadline_ns = platform_now_ns() + delay_ns;
	while (later->previous != timers &&
	       timer_of(later->previous)->deadline_ns > timer->deadline_ns)
		later = later->previous;
	timer->strand = strand_current;
	list_append(later, &timer->link);
}

void timer_stop(struct timer *timer)
{
	ASSERT(!timer_running(timer) || timer->strand == strand_current ||
	       strand_current == &strand_main);
	list_remove(&timer->link);
}

bool timer_running(const struct timer *timer)
{
	return list_linked(&timer->link);
}

uint64_t timer_next_deadline_ns(void)
{
	return list_empty(&strand_current->timers)
		       ? TIMER_NEVER
		       : timer_of(strand_current->timers.next)->deadline_ns;
}

void timer_run_due(void)
{
	if (list_empty(&strand_current->timers))
		return;

	const uint64_t now_ns = platform_now_ns();

	while (timer_next_deadline_ns() <= now_ns) {
		struct timer *const timer = timer_of(list_pop(&strand_current->timers));

		timer->expired(timer);
	}
}
