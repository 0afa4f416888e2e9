/* Policies for automatic snapshots, and their calendar. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "util/keep.h"

#define HOUR_SECONDS 3600
#define MOST_SNAPSHOTS 64

static uint64_t at(const char *text)
{
	struct tm date = { 0 };

	assert_non_null(strptime(text, "%F %R", &date));
	return (uint64_t)timegm(&date);
}

static struct keep_policy policy_of(const char *text)
{
	struct keep_policy policy;

	assert_int_equal(keep_parse(text, &policy, NULL), 0);
	return policy;
}

static void policies_are_read_and_spelled(void **state)
{
	static const char *const bad[] = {
		"",	     "hourly",	     "hourly=",		  "hourly=-1",
		"hourly=1,", "hourly=65536", "hourly=1,hourly=1", "often=1",
		"daily=1x"
	};
	struct keep_policy policy = policy_of("Yearly=65535,daily=0,hourly=24");
	char text[KEEP_TEXT_BYTES];

	(void)state;
	keep_format(&policy, text);
	assert_string_equal(text, "hourly=24,yearly=65535");
	memset(&policy, 0xff, sizeof(policy));
	keep_format(&policy, text);
	assert_int_equal(policy_of(text).counts[KEEP_YEARLY], UINT16_MAX);
	policy = policy_of("none");
	assert_true(keep_is_none(&policy));
	for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
		assert_int_equal(keep_parse(bad[i], &policy, NULL), -EINVAL);
}

static void periods_end_as_the_calendar_says(void **state)
{
	(void)state;
	assert_int_equal(keep_period_end(KEEP_HOURLY, at("2028-02-28 23:00")),
			 at("2028-02-29 00:00"));
	assert_int_equal(keep_period_end(KEEP_WEEKLY, at("2026-12-27 23:59")),
			 at("2026-12-28 00:00"));
	assert_int_equal(keep_period_end(KEEP_WEEKLY, at("2026-12-28 00:00")),
			 at("2027-01-04 00:00"));
	assert_int_equal(keep_period_end(KEEP_MONTHLY, at("2028-02-29 12:00")),
			 at("2028-03-01 00:00"));
	assert_int_equal(keep_period_end(KEEP_MONTHLY, at("2026-12-31 23:59")),
			 at("2027-01-01 00:00"));
	assert_int_equal(keep_period_end(KEEP_YEARLY, at("2040-03-01 00:00")),
			 at("2041-01-01 00:00"));
}

struct history {
	uint64_t times[MOST_SNAPSHOTS];
	size_t count;
};

/* Takes a snapshot whenever one is due, and thins after each. */
static void live(struct history *history, const char *text, const char *from, const char *to)
{
	const struct keep_policy policy = policy_of(text);

	for (uint64_t now = at(from); now <= at(to); now = keep_next_due(&policy, now)) {
		bool kept[MOST_SNAPSHOTS] = { false };
		const size_t count = history->count + 1;

		assert_true(count <= MOST_SNAPSHOTS);
		history->times[history->count] = now;
		keep_choose(&policy, history->times, count, kept);
		history->count = 0;
		for (size_t i = 0; i < count; i++)
			if (kept[i])
				history->times[history->count++] = history->times[i];
	}
}

static void two_years_leave_the_first_of_each_period(void **state)
{
	static const char *const wanted[] = {
		"2026-10-01 00:00", "2026-11-01 00:00", "2026-12-01 00:00",
		"2026-12-14 00:00", "2026-12-21 00:00", "2026-12-24 00:00",
		"2026-12-25 00:00", "2026-12-25 09:00", "2026-12-25 10:00",
	};
	struct history history = { 0 };

	(void)state;
	live(&history, "hourly=2,daily=2,weekly=2,monthly=3", "2024-12-25 17:23",
	     "2026-12-25 10:30");
	assert_int_equal(history.count, ARRAY_COUNT(wanted));
	for (size_t i = 0; i < history.count; i++)
		assert_int_equal(history.times[i], at(wanted[i]));
}

static void a_long_pause_costs_only_the_oldest(void **state)
{
	struct history history = { 0 };

	(void)state;
	live(&history, "hourly=24", "2026-01-01 00:00", "2026-01-03 00:00");
	live(&history, "hourly=24", "2031-06-01 00:10", "2031-06-01 00:50");
	assert_int_equal(history.count, 24);
	assert_int_equal(history.times[0], at("2026-01-03 00:00") - 22 * HOUR_SECONDS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(policies_are_read_and_spelled),
		cmocka_unit_test(periods_end_as_the_calendar_says),
		cmocka_unit_test(two_years_leave_the_first_of_each_period),
		cmocka_unit_test(a_long_pause_costs_only_the_oldest),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
