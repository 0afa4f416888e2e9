/* Worker threads: where errands run, and that each is answered once, on the owner. */
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "in_loop.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "runtime/wait.h"
#include "runtime/workers.h"

#define MANY_CALLS 5000
#define ITEMS 1000

struct probe {
	struct loop_op op;
	pthread_t ran_on, answered_on;
	int32_t result;
	uint32_t runs, answers;
};

static struct probe probes[MANY_CALLS];
static struct countdown unanswered;
static pthread_t owner;
static _Atomic bool gate_closed; /* it keeps workers busy until the owner has given all errands */

static void open_gate(struct timer *timer)
{
	(void)timer;
	gate_closed = false;
}

static void close_gate(void)
{
	static struct timer timer = { .expired = open_gate };

	gate_closed = true;
	timer_start(&timer, 0);
}

static int32_t run_probe(struct loop_op *op)
{
	struct probe *const probe = CONTAINER_OF(op, struct probe, op);

	while (gate_closed && !pthread_equal(pthread_self(), owner))
		usleep(100);
	probe->ran_on = pthread_self();
	probe->runs++;
	return (int32_t)(probe - probes);
}

static void take_answer(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct probe *const probe = CONTAINER_OF(op, struct probe, op);

	(void)flags;
	probe->answered_on = pthread_self();
	probe->result = result;
	probe->answers++;
	countdown_done(&unanswered);
}

static void set_threads(uint32_t threads)
{
	struct error error;

	if (workers_set_threads(threads, &error))
		fail_msg("%s", error.text);
}

/* Returns how many of the calls were taken. */
static uint32_t call_probes(uint32_t count, size_t work_bytes)
{
	uint32_t taken = 0;

	close_gate();
	for (; taken < count; taken++) {
		probes[taken] = (struct probe){ .op.completed = take_answer };
		if (!workers_call(&probes[taken].op, run_probe, work_bytes))
			break;
		countdown_add(&unanswered);
	}
	countdown_wait(&unanswered);
	for (uint32_t i = 0; i < taken; i++) {
		assert_int_equal(probes[i].runs, 1);
		assert_int_equal(probes[i].answers, 1);
		assert_int_equal(probes[i].result, i);
		assert_true(pthread_equal(probes[i].answered_on, pthread_self()));
	}
	return taken;
}

static uint32_t count_other_threads(uint32_t probe_count)
{
	uint32_t threads = 0;

	for (uint32_t i = 0; i < probe_count; i++) {
		bool seen = pthread_equal(probes[i].ran_on, pthread_self());

		for (uint32_t j = 0; j < i; j++)
			seen |= pthread_equal(probes[i].ran_on, probes[j].ran_on) != 0;
		threads += !seen;
	}
	return threads;
}

static void the_number_of_threads_follows_the_setting(void **state)
{
	static const uint32_t settings[] = { 1, 4, 2, 5, 1 };

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(settings); i++) {
		set_threads(settings[i]);
		assert_int_equal(count_other_threads(call_probes(32, MIB)), settings[i] - 1);
	}
}

static void small_errands_travel_together_or_not_at_all(void **state)
{
	(void)state;
	set_threads(4);
	/* A worker that has yet to fall asleep would take them. */
	for (int tries = 0; call_probes(2, BLOCK_BYTES) != 2 || count_other_threads(2); tries++) {
		assert_true(tries < 1000);
		wait_ns(10 * MILLISECOND_NS);
	}
	assert_int_equal(call_probes(12, BLOCK_BYTES), 12);
	assert_int_equal(count_other_threads(12), 1);
}

static void a_light_load_wakes_only_one_worker(void **state)
{
	(void)state;
	set_threads(4);
	call_probes(12, BLOCK_BYTES);

	const pthread_t first = probes[0].ran_on;

	for (int round = 0; round < 6; round++) {
		call_probes(12, BLOCK_BYTES);
		assert_true(pthread_equal(probes[0].ran_on, first));
	}
}

static void a_governed_strand_begins_alone_and_then_tries_the_workers(void **state)
{
	(void)state;
	set_threads(2);
	workers_govern(true);
	assert_int_equal(call_probes(1, MIB), 0);
	for (int tries = 0; !call_probes(1, MIB); tries++) {
		assert_true(tries < 10000);
		wait_ns(MILLISECOND_NS);
	}
	workers_govern(false);
}

static void too_many_errands_are_refused_and_none_is_lost(void **state)
{
	(void)state;
	set_threads(4);

	const uint32_t most = call_probes(MANY_CALLS, BLOCK_BYTES);

	assert_in_range(most, 1024, MANY_CALLS - 1);
	for (int round = 0; round < 20; round++)
		assert_int_equal(call_probes(MANY_CALLS, BLOCK_BYTES), most);
}

static void an_entry_that_waits_does_not_hold_up_its_worker(void **state)
{
	struct probe reading = { .op.completed = take_answer }, writing = reading;
	char text[8] = "";
	int ends[2];

	(void)state;
	set_threads(2);
	assert_int_equal(pipe(ends), 0);
	countdown_add(&unanswered);
	io_uring_prep_read(workers_prepare(&reading.op, MIB), ends[0], text, sizeof(text), 0);
	wait_ns(MILLISECOND_NS);
	countdown_add(&unanswered);
	io_uring_prep_write(workers_prepare(&writing.op, MIB), ends[1], "shale", 5, 0);
	countdown_wait(&unanswered);
	assert_int_equal(reading.result, 5);
	assert_string_equal(text, "shale");
	close(ends[0]);
	close(ends[1]);
}

static void run_probes(void *context, uint32_t first, uint32_t end)
{
	for (uint32_t i = first; i < end; i++)
		run_probe(&((struct probe *)context)[i].op);
}

static uint32_t spread_probes(uint32_t count, size_t item_bytes)
{
	memset(probes, 0, sizeof(probes));
	close_gate();
	platform_spread(run_probes, probes, count, item_bytes);
	for (uint32_t i = 0; i <= count; i++)
		assert_int_equal(probes[i].runs, i < count);
	return count_other_threads(count);
}

static void slices_cover_every_item_once(void **state)
{
	(void)state;
	set_threads(4);
	assert_int_equal(spread_probes(ITEMS, BLOCK_BYTES), 3);
	assert_int_equal(spread_probes(2, GIB), 2);
	assert_in_range(spread_probes(8, BLOCK_BYTES), 0, 1);
	assert_int_equal(spread_probes(0, BLOCK_BYTES), 0);
	set_threads(1);
	assert_int_equal(spread_probes(ITEMS, BLOCK_BYTES), 0);
}

static void workers_that_cannot_start_leave_the_rest_working(void **state)
{
	struct rlimit before;
	struct error error;

	(void)state;
	set_threads(3);
	getrlimit(RLIMIT_NOFILE, &before);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 40, before.rlim_max });

	const int result = workers_set_threads(WORKERS_MAX_THREADS, &error);

	setrlimit(RLIMIT_NOFILE, &before);
	assert_int_equal(result, -EMFILE);
	assert_non_null(strstr(error.text, "lower 'workers'"));
	assert_in_range(workers_count(), 2, 20);
	assert_int_equal(count_other_threads(call_probes(64, MIB)), workers_count());
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_governed_strand_begins_alone_and_then_tries_the_workers),
		cmocka_unit_test(the_number_of_threads_follows_the_setting),
		cmocka_unit_test(small_errands_travel_together_or_not_at_all),
		cmocka_unit_test(a_light_load_wakes_only_one_worker),
		cmocka_unit_test(too_many_errands_are_refused_and_none_is_lost),
		cmocka_unit_test(an_entry_that_waits_does_not_hold_up_its_worker),
		cmocka_unit_test(slices_cover_every_item_once),
		cmocka_unit_test(workers_that_cannot_start_leave_the_rest_working),
	};

	owner = pthread_self();
	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
