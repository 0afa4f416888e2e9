/* When busy polling is tried. The looks are counted, and nothing is timed. */
#include "runtime/spin.h"

#include "in_loop.h"
#include "runtime/timer.h"

static uint64_t looks, lucky_look;

static bool look(void)
{
	return ++looks == lucky_look;
}

/* What is awaited comes at look number `lucky`, or never if that is 0. */
static bool await(uint64_t lucky, uint64_t deadline_ns)
{
	looks = 0;
	lucky_look = lucky;
	return spin_until(look, deadline_ns);
}

/* How many waits are skipped before the next spin, which ends at look `lucky`. */
static uint32_t rest_before(uint64_t lucky)
{
	uint32_t skipped = 0;

	for (await(lucky, TIMER_NEVER); !looks; await(lucky, TIMER_NEVER))
		assert_in_range(++skipped, 1, SPIN_LONGEST_REST);
	return skipped;
}

static void nothing_is_polled_unless_it_is_allowed(void **state)
{
	(void)state;
	spin_allow(false);
	assert_false(await(1, TIMER_NEVER));
	assert_int_equal(looks, 0);
	spin_allow(true);
	assert_true(await(2, TIMER_NEVER));
}

static void failures_lengthen_the_rest_and_successes_shorten_it(void **state)
{
	(void)state;
	spin_allow(true);
	for (uint32_t rest = 0; rest <= SPIN_LONGEST_REST; rest = 2 * rest + 1)
		assert_int_equal(rest_before(0), rest);
	assert_int_equal(rest_before(0), SPIN_LONGEST_REST);
	assert_int_equal(rest_before(2), SPIN_LONGEST_REST);
	for (int i = 0; i < 8; i++)
		assert_int_equal(rest_before(2), 0);
	assert_int_equal(rest_before(0), 0);
	assert_int_equal(rest_before(0), 1);
}

static void work_that_was_there_already_is_no_success(void **state)
{
	(void)state;
	spin_allow(true);
	rest_before(0);
	rest_before(1);
	rest_before(0);
	assert_int_equal(rest_before(0), 3);
}

static void a_due_timer_ends_the_spin_and_is_no_failure(void **state)
{
	(void)state;
	spin_allow(true);
	assert_false(await(2, 1));
	assert_int_equal(looks, 1);
	assert_int_equal(rest_before(2), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(nothing_is_polled_unless_it_is_allowed),
		cmocka_unit_test(failures_lengthen_the_rest_and_successes_shorten_it),
		cmocka_unit_test(work_that_was_there_already_is_no_success),
		cmocka_unit_test(a_due_timer_ends_the_spin_and_is_no_failure),
	};

	return cmocka_run_group_tests_name("spin", tests, NULL, NULL);
}
