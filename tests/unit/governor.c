/* The choice between working alone and with workers, on a modelled machine with a noisy rate. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "runtime/governor.h"

#define STEP_NS MILLISECOND_NS

struct bench {
	struct governor governor;
	uint64_t now_ns;
	double noise; /* each window's rate is off by up to this share */
	double luck;
	unsigned short seed[3];
};

/* The rates are of work in a step. Returns the mean one. */
static double run(struct bench *bench, double alone, double shared, uint64_t duration_ns)
{
	const uint64_t steps = duration_ns / STEP_NS;
	double total = 0;

	for (uint64_t step = 0; step < steps; step++) {
		const double rate = governor_shares(&bench->governor) ? shared : alone;

		if (step % (GOVERNOR_WINDOW_NS / STEP_NS) == 0)
			bench->luck = 1 + bench->noise * (2 * erand48(bench->seed) - 1);
		bench->now_ns += STEP_NS;
		governor_count(&bench->governor, (uint64_t)(rate * bench->luck), bench->now_ns);
		total += rate;
	}
	return total / (double)steps;
}

static void workers_that_do_harm_cost_little(void **state)
{
	(void)state;
	for (int shared = 100; shared <= 1000; shared += 50) {
		for (int noise = 0; noise <= 40; noise += 20) {
			struct bench bench = { .noise = noise / 100.0 };

			assert_true(run(&bench, 1000, shared, 60 * SECOND_NS) > 975);
		}
	}
}

static void workers_that_help_are_used(void **state)
{
	(void)state;
	for (int shared = 1500; shared <= 4000; shared += 500) {
		struct bench bench = { .noise = 0.2 };

		assert_true(run(&bench, 1000, shared, 60 * SECOND_NS) > 0.95 * shared);
	}
}

static void a_client_that_sets_the_pace_is_served_alone(void **state)
{
	struct bench bench = { 0 };

	(void)state;
	run(&bench, 1000, 1000, 10 * SECOND_NS);
	assert_false(bench.governor.prefers_sharing);
}

static void the_choice_follows_the_load(void **state)
{
	struct bench bench = { 0 };

	(void)state;
	run(&bench, 1000, 500, 20 * SECOND_NS);
	run(&bench, 1000, 3000, 4 * SECOND_NS);
	assert_true(bench.governor.prefers_sharing);
	run(&bench, 1000, 3000, 20 * SECOND_NS);
	run(&bench, 100, 50, 300 * MILLISECOND_NS);
	assert_false(bench.governor.prefers_sharing);
}

static void bursts_do_not_each_pay_for_a_trial(void **state)
{
	struct bench bench = { 0 };
	double total = 0;

	(void)state;
	for (int burst = 0; burst < 100; burst++) {
		total += run(&bench, 1000, 500, 150 * MILLISECOND_NS);
		bench.now_ns += SECOND_NS;
	}
	assert_true(total / 100 > 975);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(workers_that_do_harm_cost_little),
		cmocka_unit_test(workers_that_help_are_used),
		cmocka_unit_test(a_client_that_sets_the_pace_is_served_alone),
		cmocka_unit_test(the_choice_follows_the_load),
		cmocka_unit_test(bursts_do_not_each_pay_for_a_trial),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
