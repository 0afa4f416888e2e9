/* Pools' threads: who runs where, who stands still meanwhile, and in what order. */
#include <dirent.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <unistd.h>

#include "in_loop.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "runtime/workers.h"

#define ROUNDS 200
#define MORE_THAN_A_RING 1500
#define DEADLINE_NS (60 * SECOND_NS) /* only a failure waits for it */

/* A stand-in for a pool, with a task that is always busy. */
struct fake_pool {
	struct strand *strand;
	pthread_t thread;
	bool stopping;
	bool mid_step; /* never seen from outside */
	_Atomic uint64_t steps;
	struct condition stepped;
	struct countdown pending;
};

static struct fake_pool one, other;
static pthread_t main_thread;

static void keep_busy(void *argument)
{
	struct fake_pool *const fake_pool = argument;

	fake_pool->thread = pthread_self();
	while (!fake_pool->stopping) {
		fake_pool->mid_step = true;
		usleep(20);
		fake_pool->steps++;
		fake_pool->mid_step = false;
		condition_broadcast(&fake_pool->stepped);
		wait_briefly();
	}
}

static void start_fake_pool(struct fake_pool *fake_pool)
{
	*fake_pool = (struct fake_pool){ 0 };
	assert_int_equal(loop_start_thread("fake_pool", &fake_pool->strand), 0);
	condition_init(&fake_pool->stepped);
	strand_enter(fake_pool->strand);
	wait_spawn(keep_busy, fake_pool);
	condition_wait(&fake_pool->stepped);
	strand_leave();
}

static void stop_fake_pool(struct fake_pool *fake_pool)
{
	fake_pool->stopping = true;
	loop_stop_thread(fake_pool->strand);
}

static int set_up(void **state)
{
	(void)state;
	main_thread = pthread_self();
	start_fake_pool(&one);
	start_fake_pool(&other);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	stop_fake_pool(&one);
	stop_fake_pool(&other);
	return 0;
}

static bool runs_on(pthread_t thread)
{
	return pthread_equal(pthread_self(), thread);
}

static void assert_stands_still(const struct fake_pool *fake_pool)
{
	const uint64_t steps = fake_pool->steps;

	assert_false(fake_pool->mid_step);
	usleep(100);
	assert_int_equal(fake_pool->steps, steps);
}

/* Blocks the calling thread. */
static bool sees_progress(const struct fake_pool *fake_pool)
{
	const uint64_t steps = fake_pool->steps, until_ns = platform_now_ns() + DEADLINE_NS;

	while (fake_pool->steps < steps + 100 && platform_now_ns() < until_ns)
		usleep(1000);
	return fake_pool->steps >= steps + 100;
}

static void the_main_strand_runs_alone_and_starves_nobody(void **state)
{
	const uint64_t steps = one.steps;

	(void)state;
	assert_false(runs_on(one.thread) || pthread_equal(one.thread, other.thread));
	for (int round = 0; round < ROUNDS; round++) {
		assert_stands_still(&one);
		assert_stands_still(&other);
		wait_briefly();
	}
	assert_true(one.steps >= steps + ROUNDS);
}

/* It runs before the step after the one that woke it, as it would on one thread. */
static void a_visitor_keeps_its_place_in_the_queue(void **state)
{
	(void)state;
	strand_enter(one.strand);
	for (int round = 0; round < ROUNDS; round++) {
		const uint64_t steps = one.steps;

		condition_wait(&one.stepped);
		assert_true(runs_on(main_thread));
		assert_stands_still(&one);
		assert_int_equal(one.steps, steps + 1);
	}
	strand_leave();
	assert_stands_still(&other);
}

static void a_visitor_holds_up_only_its_host(void **state)
{
	(void)state;
	strand_enter(one.strand);
	condition_wait(&one.stepped);
	/* The first time, the other may not have been let go yet. */
	condition_wait(&one.stepped);

	const bool went_on = sees_progress(&other);

	strand_leave();
	assert_true(went_on);
}

static void a_task_that_forgot_to_visit_is_still_woken_safely(void **state)
{
	(void)state;
	for (int round = 0; round < ROUNDS / 10; round++) {
		condition_wait(&one.stepped);
		assert_ptr_equal(strand_current, &strand_main);
		assert_stands_still(&one);
		assert_stands_still(&other);
	}
}

static void get_stuck(void *went_on)
{
	/* By then the main thread wants everyone held, and the other thread has obeyed. */
	usleep(50000);
	*(bool *)went_on = sees_progress(&other);
}

static void a_stuck_thread_does_not_stop_the_others(void **state)
{
	bool went_on = false;

	(void)state;
	strand_enter(one.strand);
	wait_spawn(get_stuck, &went_on);
	strand_leave();
	wait_briefly();
	assert_true(went_on);
}

static uint32_t ended_on_host;

static void count_ending(void)
{
	ended_on_host += runs_on(one.thread);
	countdown_done(&one.pending);
}

static void end_op(struct loop_op *op, int32_t result, uint32_t flags)
{
	(void)op;
	(void)result;
	(void)flags;
	count_ending();
}

static void end_timer(struct timer *timer)
{
	(void)timer;
	count_ending();
}

static void end_deferred(struct loop_deferred *deferred)
{
	(void)deferred;
	count_ending();
}

static int32_t do_nothing(struct loop_op *op)
{
	(void)op;
	return 0;
}

static void what_a_visitor_starts_ends_on_the_host(void **state)
{
	struct loop_deferred deferred = { .run = end_deferred };
	struct timer timer = { .expired = end_timer };
	struct loop_op op = { .completed = end_op };
	struct error error;

	(void)state;
	assert_int_equal(workers_set_threads(3, &error), 0);
	strand_enter(one.strand);
	one.pending.pending = MORE_THAN_A_RING + 3;
	for (int i = 0; i < MORE_THAN_A_RING; i++)
		io_uring_prep_nop(loop_prepare(&op));
	timer_start(&timer, 0);
	loop_defer(&deferred);
	assert_true(workers_call(&op, do_nothing, MIB));
	countdown_wait(&one.pending);
	strand_leave();
	assert_int_equal(workers_set_threads(1, &error), 0);
	assert_int_equal(ended_on_host, MORE_THAN_A_RING + 3);
}

static struct loop_message notes[ROUNDS];
static uint32_t notes_received, calls_made;

static void receive_note(struct loop_message *note)
{
	notes_received += note == &notes[notes_received] && runs_on(main_thread) && !other.mid_step;
}

static void count_call(void *unused)
{
	(void)unused;
	wait_briefly();
	calls_made += runs_on(main_thread) && !one.mid_step && !other.mid_step;
}

static void write_home(void *unused)
{
	(void)unused;
	loop_call_main(count_call, NULL);
	for (uint32_t i = 0; i < ROUNDS; i++) {
		notes[i].receive = receive_note;
		loop_post(&strand_main, &notes[i]);
	}
}

static void messages_arrive_in_order_before_the_main_strand_goes_on(void **state)
{
	(void)state;
	strand_call(one.strand, write_home, NULL);
	assert_int_equal(notes_received, ROUNDS);
	assert_int_equal(calls_made, 1);
	notes_received = 0;
	strand_enter(one.strand);
	write_home(NULL);
	strand_leave();
	assert_int_equal(notes_received, ROUNDS);
	assert_int_equal(calls_made, 2);
}

static uint32_t count_descriptors(void)
{
	DIR *const folder = opendir("/proc/self/fd");
	uint32_t count = 0;

	assert_non_null(folder);
	while (readdir(folder))
		count++;
	closedir(folder);
	return count;
}

static void a_thread_leaves_nothing_behind_even_if_it_cannot_start(void **state)
{
	const uint32_t descriptors = count_descriptors();
	const int lowest_free = dup(0);
	struct strand *strand;
	struct fake_pool third;
	struct rlimit before;

	(void)state;
	close(lowest_free);
	getrlimit(RLIMIT_NOFILE, &before);
	for (rlim_t room = 0; room < 2; room++) {
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){ lowest_free + room, before.rlim_max });

		const int result = loop_start_thread("unlucky", &strand);

		setrlimit(RLIMIT_NOFILE, &before);
		assert_int_equal(result, -EMFILE);
	}
	start_fake_pool(&third);
	stop_fake_pool(&third);
	assert_int_equal(count_descriptors(), descriptors);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		TEST(the_main_strand_runs_alone_and_starves_nobody),
		TEST(a_visitor_keeps_its_place_in_the_queue),
		TEST(a_visitor_holds_up_only_its_host),
		TEST(a_task_that_forgot_to_visit_is_still_woken_safely),
		TEST(a_stuck_thread_does_not_stop_the_others),
		TEST(what_a_visitor_starts_ends_on_the_host),
		TEST(messages_arrive_in_order_before_the_main_strand_goes_on),
		TEST(a_thread_leaves_nothing_behind_even_if_it_cannot_start),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
