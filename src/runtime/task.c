/* The fortified longjmp refuses to change stacks, which is all that this file does. */
#undef _FORTIFY_SOURCE

#include "runtime/task.h"

#include <setjmp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "runtime/work.h"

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
#include <sanitizer/common_interface_defs.h>
#endif
#ifdef TRACK_FIBERS
#include <sanitizer/tsan_interface.h>
#endif

#define GUARD_BYTES (64 * KIB)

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
	struct task *older;	/* every task ever made */
};

static struct list ready = { &ready, &ready };
static struct list spare = { &spare, &spare };
static struct task scheduler = { .entered = true };
static struct task *running, *newest;
static uint32_t unfinished, made;

struct work_meter work_meter = { .slice = WORK_SLICE_STEPS };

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
		running->function = NULL;
		unfinished--;
		task_suspend();
	}
}

static void enter(struct task *task)
{
	static ucontext_t context;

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

static int make_spare(void)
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
	task->stack_bytes = TASK_STACK_BYTES - (size_t)(made % 16) * 256;
	task->older = newest;
	newest = task;
	made++;
	list_append(&spare, &task->link);
	return 0;
}

int task_spawn(task_fn *function, void *argument)
{
	struct task *task;

	if (list_empty(&spare) && make_spare())
		return -ENOMEM;
	task = CONTAINER_OF(list_pop(&spare), struct task, link);
	task->function = function;
	task->argument = argument;
	task->stretch = 0;
	unfinished++;
	list_append(&ready, &task->link);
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
	if (list_empty(&ready))
		return;
	list_append(&ready, &running->link);
	task_suspend();
}

void task_wake(struct task *task)
{
	if (task != running && !list_linked(&task->link))
		list_append(&ready, &task->link);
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

void task_run_ready(void)
{
	ASSERT(!running);
	work_meter.passes++;
	work_meter.others = 0;
	while (!list_empty(&ready)) {
		running = CONTAINER_OF(list_pop(&ready), struct task, link);
		run_metered(running);
		/* First in line, while its stack is still in the processor's cache. */
		if (!running->function)
			list_append(spare.next, &running->link);
		running = NULL;
	}
}

bool task_any_ready(void)
{
	return !list_empty(&ready);
}

uint32_t task_count(void)
{
	return unfinished;
}
