#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "util/text.h"
#include "util/units.h"

static uint64_t size_of(const char *text)
{
	uint64_t bytes = 1;

	assert_int_equal(units_parse_size(text, &bytes, NULL), 0);
	return bytes;
}

static uint64_t time_of(const char *text)
{
	uint64_t nanoseconds = 1;

	assert_int_equal(units_parse_time(text, &nanoseconds, NULL), 0);
	return nanoseconds;
}

static void sizes_are_binary_in_either_case(void **state)
{
	(void)state;
	assert_int_equal(size_of("0"), 0);
	assert_int_equal(size_of("4096"), 4096);
	assert_int_equal(size_of("010"), 10);
	assert_int_equal(size_of("64k"), 65536);
	assert_int_equal(size_of("64 KB"), 65536);
	assert_int_equal(size_of("10gib"), 10737418240);
	assert_int_equal(size_of("1.5T"), 1649267441664);
	assert_int_equal(size_of(".5k"), 512);
	assert_int_equal(size_of("1.1G"), 1181118464);
}

static void bad_sizes_are_refused(void **state)
{
	static const char *const bad[] = { "",	  "G",	  ".",	 "-1",	   "+1",  "1.5",  "1,5G",
					   "1e9", "0x10", "1GG", "1.2.3G", "nan", "1Gi B" };
	static const char *const huge[] = { "8E", "16E", "18446744073709551616",
					    "9999999999999999999E" };
	uint64_t bytes;

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
		assert_int_equal(units_parse_size(bad[i], &bytes, NULL), -EINVAL);
	for (size_t i = 0; i < ARRAY_COUNT(huge); i++)
		assert_int_equal(units_parse_size(huge[i], &bytes, NULL), -ERANGE);
}

static void times_default_to_seconds(void **state)
{
	uint64_t nanoseconds;

	(void)state;
	assert_int_equal(time_of("30"), 30000000000);
	assert_int_equal(time_of("500MS"), 500000000);
	assert_int_equal(time_of("1.5 min"), 90000000000);
	assert_int_equal(time_of("7d"), 604800000000000);
	assert_int_equal(units_parse_time("soon", &nanoseconds, NULL), -EINVAL);
	assert_int_equal(units_parse_time("999999d", &nanoseconds, NULL), -ERANGE);
}

static void values_print_briefly(void **state)
{
	(void)state;
	assert_string_equal(units_format_size(0).text, "0");
	assert_string_equal(units_format_size(512).text, "512B");
	assert_string_equal(units_format_size(1536 * MIB).text, "1.50G");
	assert_string_equal(units_format_size(40 * GIB).text, "40G");
	assert_string_equal(units_format_exact_size(1536 * MIB).text, "1536M");
	assert_string_equal(units_format_time(90 * SECOND_NS).text, "90s");
	assert_string_equal(units_format_time(120 * SECOND_NS).text, "2m");
}

static const char *guess_for(const char *typed)
{
	struct text_guess guess = { .typed = typed };

	text_guess_consider(&guess, "start");
	text_guess_consider(&guess, "status");
	text_guess_consider(&guess, "destroy");
	return guess.best;
}

static void only_near_words_are_guessed(void **state)
{
	(void)state;
	assert_string_equal(guess_for("stauts"), "status");
	assert_string_equal(guess_for("STRAT"), "start");
	assert_string_equal(guess_for("des"), "destroy");
	assert_null(guess_for("banana"));
	assert_null(guess_for(""));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sizes_are_binary_in_either_case),
		cmocka_unit_test(bad_sizes_are_refused),
		cmocka_unit_test(times_default_to_seconds),
		cmocka_unit_test(values_print_briefly),
		cmocka_unit_test(only_near_words_are_guessed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
