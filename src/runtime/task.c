/* The fortified longjmp refuses to change stacks, which is all that this file does. */
#undef _FORTIFY_SOURCE

#include "runtime/task.h"

#include <setjmp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "runtime/strand.h"

#if defined(__SANITIZE_ADDRESS__)
#define TRACK_STACKS 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define TRACK_STACKS 1
#endif
#endif

#if defined(__SANITIZE_THREAD__)
#define TRACK_FIBERS 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define TRACK_FIBERS 1
#endif
#endif

#ifdef TRACK_STACKS
#include <sanitizer/asan_interface.h>
#endif
#ifdef TRACK_FIBERS
#include <sanitizer/tsan_interface.h>
#endif

#define GUARD_BYTES (64 * KIB)
#define MOST_VISITS 6 /* one within another */

/*
 * A stack is entered once by setcontext(), and from then on by _longjmp(), which makes no system
 * call.
 */
struct task {
	struct list link; /* in `ready` or `spare` */
	jmp_buf registers;
	task_fn *function;
	void *argument;
	const void *stack;
	size_t stack_bytes;
	bool entered;
	uint64_t pass, stretch; /* the last in which it ran, and its work in that one */
	void *fiber;		/* ThreadSanitizer's name for it */
	struct task *older;	/* every task that its strand has made */

	struct strand *home;   /* whose thread runs it */
	struct strand *strand; /* in whose queue it waits: that, or the one that it visits */
	struct strand *came_from[MOST_VISITS];
	uint32_t visits;
};

struct strand strand_main = {
	.ready = { &strand_main.ready, &strand_main.ready },
	.spare = { &strand_main.spare, &strand_main.spare },
	.timers = { &strand_main.timers, &strand_main.timers },
	.giving_way.waiters = { &strand_main.giving_way.waiters, &strand_main.giving_way.waiters },
};
const struct strand_host *strand_host;

_Thread_local struct strand *strand_current = &strand_main;
_Thread_local struct work_meter work_meter = { .slice = WORK_SLICE_STEPS };

static _Thread_local struct strand *own_strand = &strand_main;
static _Thread_local struct task scheduler = { .entered = true };
static _Thread_local struct task *running;

static void announce_departure(void **saved, const struct task *to)
{
#ifdef TRACK_STACKS
	__sanitizer_start_switch_fiber(saved, to->stack, to->stack_bytes);
#else
	(void)saved;
	(void)to;
#endif
}

/* A macro, because ThreadSanitizer must not see a function entered in one task and left in another.
 */
#ifdef TRACK_FIBERS
#define SWITCH_FIBERS(from, to)                                                                    \
	do {                                                                                       \
		(from)->fiber = __tsan_get_current_fiber();                                        \
		(to)->fiber = (to)->fiber ?: __tsan_create_fiber(0);                               \
		__tsan_switch_to_fiber((to)->fiber, 0);                                            \
	} while (0)
#else
#define SWITCH_FIBERS(from, to) ((void)0)
#endif

static void announce_arrival(void *saved, struct task *from)
{
#ifdef TRACK_STACKS
	__sanitizer_finish_switch_fiber(saved, from ? &from->stack : NULL,
					from ? &from->stack_bytes : NULL);
#else
	(void)saved;
	(void)from;
#endif
}

static void run_forever(void)
{
	announce_arrival(NULL, &scheduler);
	for (;;) {
		running->function(running->argument);
		ASSERT(!running->visits);
		running->function = NULL;
		running->home->unfinished--;
		task_suspend();
	}
}

static void enter(struct task *task)
{
	static _Thread_local ucontext_t context;

	task->entered = true;
	getcontext(&context);
	context.uc_stack = (stack_t){ .ss_sp = (void *)task->stack, .ss_size = task->stack_bytes };
	context.uc_link = NULL;
	makecontext(&context, run_forever, 0);
	setcontext(&context);
}

static __attribute__((noinline)) void switch_stacks(struct task *from, struct task *to)
{
	void *saved = NULL;

	if (!_setjmp(from->registers)) {
		announce_departure(&saved, to);
		SWITCH_FIBERS(from, to);
		if (!to->entered)
			enter(to);
		_longjmp(to->registers, 1);
	}
	announce_arrival(saved, NULL);
}

static int make_spare(struct strand *strand)
{
	struct task *const task = calloc(1, sizeof(*task));
	char *region;

	if (!task)
		return -ENOMEM;
	region = mmap(NULL, GUARD_BYTES + TASK_STACK_BYTES, PROT_READ | PROT_WRITE,
		      MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
	if (region == MAP_FAILED) {
		free(task);
		return -ENOMEM;
	}
	mprotect(region, GUARD_BYTES, PROT_NONE);
	task->stack = region + GUARD_BYTES;
	/* Staggered, or the tops of all stacks would compete for the same cache sets. */
	task->stack_bytes = TASK_STACK_BYTES - (size_t)(strand->made % 16) * 256;
	task->home = task->strand = strand;
	task->older = strand->newest;
	strand->newest = task;
	strand->made++;
	list_append(&strand->spare, &task->link);
	return 0;
}

static void free_task(struct task *task)
{
#ifdef TRACK_FIBERS
	if (task->fiber)
		__tsan_destroy_fiber(task->fiber);
#endif
#ifdef TRACK_STACKS
	__asan_unpoison_memory_region(task->stack, TASK_STACK_BYTES);
#endif
	munmap((char *)task->stack - GUARD_BYTES, GUARD_BYTES + TASK_STACK_BYTES);
	free(task);
}

int task_spawn(task_fn *function, void *argument)
{
	struct strand *const strand = strand_current;
	struct task *task;

	if (list_empty(&strand->spare) && make_spare(strand))
		return -ENOMEM;
	task = CONTAINER_OF(list_pop(&strand->spare), struct task, link);
	task->function = function;
	task->argument = argument;
	task->stretch = 0;
	strand->unfinished++;
	list_append(&strand->ready, &task->link);
	return 0;
}

struct task *task_current(void)
{
	return running;
}

void task_suspend(void)
{
	ASSERT(running);
	switch_stacks(running, &scheduler);
}

void task_yield(void)
{
	if (list_empty(&strand_current->ready))
		return;
	list_append(&strand_current->ready, &running->link);
	task_suspend();
}

/* A pool's thread cannot reach the main strand's queue, so it admits that one's task as a visitor.
 */
static struct strand *reach_queue_of(const struct task *task)
{
	if (!strand_on_main_thread()) {
		ASSERT(task->strand == &strand_main);
		return own_strand;
	}
	strand_host->hold_all();
	return task->strand;
}

void task_wake(struct task *task)
{
	struct strand *const strand =
		task->strand == strand_current ? strand_current : reach_queue_of(task);

	if (task != running && !list_linked(&task->link))
		list_append(&strand->ready, &task->link);
}

/* To wait for another task does not end a stretch, unless the loop gets control meanwhile. */
static void run_metered(struct task *task)
{
	const uint64_t before = task->pass == work_meter.passes ? task->stretch : 0;

	work_meter.stretch = before;
	switch_stacks(&scheduler, task);
	task->pass = work_meter.passes;
	task->stretch = work_meter.stretch;
	work_meter.others += task->stretch - before;
	work_meter.total += task->stretch - before;
	work_meter.longest = max_u64(work_meter.longest, task->stretch);
}

/* NULL if none is ready. */
static struct task *first_ready(const struct strand *strand)
{
	return list_empty(&strand->ready) ? NULL
					  : CONTAINER_OF(strand->ready.next, struct task, link);
}

static void run_task(struct task *task)
{
	list_remove(&task->link);
	running = task;
	strand_current = task->strand;
	run_metered(task);
	strand_current = own_strand;
	running = NULL;
	/* First in line, while its stack is still in the processor's cache. */
	if (!task->function)
		list_append(own_strand->spare.next, &task->link);
}

static void begin_pass(void)
{
	ASSERT(!running);
	work_meter.passes++;
	work_meter.others = 0;
}

void task_run_ready(void)
{
	begin_pass();
	for (struct task *task; (task = first_ready(own_strand));) {
		if (task->home == own_strand)
			run_task(task);
		else
			strand_host->admit_visitor(own_strand);
	}
}

bool task_any_ready(void)
{
	return !list_empty(&own_strand->ready);
}

uint32_t task_count(void)
{
	return strand_current->unfinished;
}

/* One at a time, since the visitor may end the strand. */
void strand_run_visitor(struct strand *strand)
{
	struct task *const task = first_ready(strand);

	ASSERT(task && task->home == &strand_main);
	if (task->strand == &strand_main) {
		strand_host->hold_all();
		strand_host->deliver_mail();
	}
	begin_pass();
	run_task(task);
}

static void move_to(struct strand *strand)
{
	if (strand == strand_current)
		return;
	ASSERT(strand_on_main_thread());
	strand_host->hold_all();
	running->strand = strand_current = strand;
	if (strand == &strand_main)
		strand_host->deliver_mail();
}

void strand_enter(struct strand *strand)
{
	if (!running) {
		ASSERT(strand == strand_current);
		return;
	}
	ASSERT(running->visits < MOST_VISITS);
	running->came_from[running->visits++] = strand_current;
	move_to(strand);
}

void strand_leave(void)
{
	if (!running)
		return;
	ASSERT(running->visits);
	move_to(running->came_from[--running->visits]);
}

void strand_run_on_thread(task_fn *function, void *argument)
{
	if (strand_current == own_strand)
		function(argument);
	else
		strand_host->run_there(strand_current, function, argument);
}

bool strand_on_main_thread(void)
{
	return own_strand == &strand_main;
}

void strand_begin(struct strand *strand)
{
	list_init(&strand->ready);
	list_init(&strand->spare);
	list_init(&strand->timers);
	list_init(&strand->giving_way.waiters);
	own_strand = strand_current = strand;
}

void strand_end(void)
{
	ASSERT(!own_strand->unfinished && list_empty(&own_strand->ready) &&
	       list_empty(&own_strand->timers));
	for (struct task *task; (task = own_strand->newest);) {
		own_strand->newest = task->older;
		free_task(task);
	}
}
