/* The loop, and the tasks, timers and waits that it drives. */
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "in_loop.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "runtime/wait.h"

/* Tasks and callbacks leave a letter here, so that a test can check their order. */
static char trace[64];
static struct countdown helpers;

struct recorded_op {
	struct loop_op op;
	int32_t result;
	uint32_t completions;
};

struct lettered_timer {
	struct timer timer;
	char letter;
};

static void note(char letter)
{
	trace[strlen(trace)] = letter;
}

static int clear_trace(void **state)
{
	(void)state;
	memset(trace, 0, sizeof(trace));
	return 0;
}

static void spawn_helper(task_fn *function, void *argument)
{
	countdown_add(&helpers);
	wait_spawn(function, argument);
}

static void record(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct recorded_op *const recorded = CONTAINER_OF(op, struct recorded_op, op);

	(void)flags;
	recorded->result = result;
	recorded->completions++;
	countdown_done(&helpers);
}

static struct io_uring_sqe *prepare_recorded(struct recorded_op *recorded)
{
	*recorded = (struct recorded_op){ .op.completed = record };
	countdown_add(&helpers);
	return loop_prepare(&recorded->op);
}

static void note_twice(void *letters)
{
	note(((const char *)letters)[0]);
	wait_briefly();
	note(((const char *)letters)[1]);
	countdown_done(&helpers);
}

static void tasks_run_in_order_and_end(void **state)
{
	const uint32_t before = task_count();

	(void)state;
	spawn_helper(note_twice, "aA");
	spawn_helper(note_twice, "bB");
	assert_int_equal(task_count(), before + 2);
	countdown_wait(&helpers);
	assert_string_equal(trace, "abAB");
	assert_int_equal(task_count(), before);
}

static void take_turn_and_dawdle(void *turn)
{
	const char letter = (char)('a' + strlen(trace) % 2);

	turn_take(turn);
	note(letter);
	wait_ns(MILLISECOND_NS);
	note('.');
	turn_release(turn);
	countdown_done(&helpers);
}

static void a_turn_admits_one_task_at_a_time(void **state)
{
	struct turn turn;

	(void)state;
	turn_init(&turn);
	for (int i = 0; i < 3; i++)
		spawn_helper(take_turn_and_dawdle, &turn);
	countdown_wait(&helpers);
	assert_string_equal(trace, "a.b.b.");
	assert_false(turn.taken);
}

static void await_broadcast(void *condition)
{
	condition_wait_for(condition, 600 * SECOND_NS);
	note('w');
	countdown_done(&helpers);
}

static void a_condition_wakes_all_or_times_out(void **state)
{
	const uint64_t start_ns = platform_now_ns();
	struct condition condition;

	(void)state;
	condition_init(&condition);
	spawn_helper(await_broadcast, &condition);
	spawn_helper(await_broadcast, &condition);
	condition_wait_for(&condition, 300 * MICROSECOND_NS);
	assert_true(platform_now_ns() - start_ns >= 300 * MICROSECOND_NS);
	note('b');
	condition_broadcast(&condition);
	countdown_wait(&helpers);
	assert_string_equal(trace, "bww");
	assert_true(timer_next_deadline_ns() == TIMER_NEVER);
}

static void note_expiry(struct timer *timer)
{
	note(CONTAINER_OF(timer, struct lettered_timer, timer)->letter);
	countdown_done(&helpers);
}

static void timers_expire_by_deadline(void **state)
{
	struct lettered_timer timers[3];

	(void)state;
	for (int i = 0; i < 3; i++) {
		timers[i] = (struct lettered_timer){ .timer.expired = note_expiry,
						     .letter = (char)('a' + i) };
		timer_start(&timers[i].timer, (uint64_t)i * MICROSECOND_NS);
	}
	timer_stop(&timers[1].timer);
	timer_start(&timers[0].timer, 2 * MILLISECOND_NS);
	helpers.pending = 2;
	countdown_wait(&helpers);
	assert_string_equal(trace, "ca");
	assert_false(timer_running(&timers[0].timer));
}

static void more_entries_than_the_ring_holds_all_complete(void **state)
{
	static struct recorded_op ops[10000];

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(ops); i++) {
		struct io_uring_sqe *const entry = prepare_recorded(&ops[i]);

		/* A caller may clear its entry. */
		memset(entry, 0, sizeof(*entry));
		io_uring_prep_nop(entry);
	}
	countdown_wait(&helpers);
	for (size_t i = 0; i < ARRAY_COUNT(ops); i++)
		assert_int_equal(ops[i].completions, 1);
}

static void defer_again(struct loop_deferred *deferred)
{
	loop_defer(deferred);
}

static void busy_callers_do_not_starve_io(void **state)
{
	struct loop_deferred endless = { .run = defer_again };
	struct recorded_op op;
	int ends[2];
	char byte;

	(void)state;
	assert_int_equal(pipe(ends), 0);
	loop_defer(&endless);
	io_uring_prep_read(prepare_recorded(&op), ends[0], &byte, 1, 0);
	wait_briefly();
	assert_int_equal(write(ends[1], "x", 1), 1);
	for (int round = 0; round < 100000 && !op.completions; round++)
		wait_briefly();
	list_remove(&endless.link);
	assert_int_equal(op.result, 1);
	close(ends[0]);
	close(ends[1]);
}

static void note_deferred(struct loop_deferred *deferred)
{
	(void)deferred;
	note('d');
}

static void a_deferred_call_runs_once_after_ready_tasks(void **state)
{
	struct loop_deferred deferred = { .run = note_deferred }, withdrawn = deferred;

	(void)state;
	loop_defer(&deferred);
	loop_defer(&deferred);
	loop_defer(&withdrawn);
	list_remove(&withdrawn.link);
	spawn_helper(note_twice, "aA");
	countdown_wait(&helpers);
	assert_string_equal(trace, "adA");
}

static void waits_on_a_descriptor_end_by_event_timeout_or_cancel(void **state)
{
	struct recorded_op op;
	int ends[2];

	(void)state;
	assert_int_equal(pipe(ends), 0);
	assert_int_equal(loop_wait_fd(ends[0], POLLIN, MILLISECOND_NS), -ETIMEDOUT);
	io_uring_prep_poll_add(prepare_recorded(&op), ends[0], POLLIN);
	loop_cancel(&op.op);
	countdown_wait(&helpers);
	assert_int_equal(op.result, -ECANCELED);
	assert_int_equal(write(ends[1], "x", 1), 1);
	assert_int_equal(loop_wait_fd(ends[0], POLLIN, 0), POLLIN);
	assert_int_equal(loop_wait_fd(ends[0], POLLIN, UINT64_MAX), POLLIN);
	close(ends[0]);
	close(ends[1]);
	assert_int_equal(loop_wait_fd(ends[0], POLLIN, UINT64_MAX), -EBADF);
}

static int meet_the_others(void *barrier)
{
	sigset_t blocked;

	pthread_barrier_wait(barrier);
	pthread_sigmask(SIG_BLOCK, NULL, &blocked);
	return sigismember(&blocked, SIGTERM) ? 'o' : '!';
}

static void offload_meeting(void *barrier)
{
	note((char)loop_offload(meet_the_others, barrier));
	countdown_done(&helpers);
}

static void offloaded_calls_may_wait_for_each_other(void **state)
{
	pthread_barrier_t barrier;

	(void)state;
	pthread_barrier_init(&barrier, NULL, 8);
	for (int i = 0; i < 8; i++)
		spawn_helper(offload_meeting, &barrier);
	countdown_wait(&helpers);
	assert_string_equal(trace, "oooooooo");
	pthread_barrier_destroy(&barrier);
}

static void an_idle_loop_sleeps(void **state)
{
	struct rusage before, after;

	(void)state;
	getrusage(RUSAGE_THREAD, &before);
	wait_ns(200 * MILLISECOND_NS);
	getrusage(RUSAGE_THREAD, &after);
	assert_in_range(after.ru_nvcsw - before.ru_nvcsw, 1, 5);
}

static void the_platform_gives_aligned_memory_and_fresh_numbers(void **state)
{
	void *const blocks = platform_allocate_blocks(3);
	const uint64_t first = platform_random();

	(void)state;
	assert_non_null(blocks);
	assert_int_equal((uintptr_t)blocks % BLOCK_BYTES, 0);
	platform_free(blocks);
	assert_null(platform_allocate_blocks(SIZE_MAX / BLOCK_BYTES + 2));
	for (int i = 0; i < 100; i++)
		assert_true(platform_random() != first);
}

/* The workers belong to the thread, so any ring of its own can ask about them. */
static void the_kernel_has_a_worker_for_each_zone_of_a_full_pool(void **state)
{
	unsigned int limits[2] = { 0, 0 };
	struct io_uring other;

	(void)state;
	assert_int_equal(io_uring_queue_init(1, &other, 0), 0);
	assert_int_equal(io_uring_register_iowq_max_workers(&other, limits), 0);
	io_uring_queue_exit(&other);
	assert_true(limits[0] >= 64 * 15);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(tasks_run_in_order_and_end, clear_trace),
		cmocka_unit_test_setup(a_turn_admits_one_task_at_a_time, clear_trace),
		cmocka_unit_test_setup(a_condition_wakes_all_or_times_out, clear_trace),
		cmocka_unit_test_setup(timers_expire_by_deadline, clear_trace),
		cmocka_unit_test(more_entries_than_the_ring_holds_all_complete),
		cmocka_unit_test(busy_callers_do_not_starve_io),
		cmocka_unit_test_setup(a_deferred_call_runs_once_after_ready_tasks, clear_trace),
		cmocka_unit_test(waits_on_a_descriptor_end_by_event_timeout_or_cancel),
		cmocka_unit_test_setup(offloaded_calls_may_wait_for_each_other, clear_trace),
		cmocka_unit_test(an_idle_loop_sleeps),
		cmocka_unit_test(the_kernel_has_a_worker_for_each_zone_of_a_full_pool),
		cmocka_unit_test(the_platform_gives_aligned_memory_and_fresh_numbers),
	};

	return cmocka_run_group_tests_name("runtime", tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
