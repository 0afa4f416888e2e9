/* The tables and guesses that steer blocks: runs, heat, lifetimes and policies. */
#include <stdlib.h>

#include "in_loop.h"
#include "jobs/policy/policy.h"

static void interleaved_writers_keep_their_runs(void **state)
{
	struct runs runs = { 0 };

	(void)state;
	for (uint64_t step = 0; step < 20; step++) {
		for (uint32_t writer = 0; writer < 32; writer++) {
			const struct run *const run =
				runs_note(&runs, writer * UINT64_C(100000) + step * 16, 16);

			assert_int_equal(run->number, writer + 1);
			assert_int_equal(run->blocks, (step + 1) * 16);
		}
	}
	runs_free(&runs);
}

static bool read_block(struct heat *heat, uint64_t address, uint32_t now)
{
	return heat_note(heat, 65536, &(struct heat_touch){ 1, address, 1, now, 1000, 0 });
}

static void only_reading_again_and_soon_makes_heat(void **state)
{
	struct heat heat = { 0 };

	(void)state;
	for (uint64_t address = 0; address < 100000; address++)
		assert_false(read_block(&heat, address, 1));
	for (uint32_t now = 2000; now < 20000; now += 2000)
		assert_false(read_block(&heat, 7, now));
	assert_false(read_block(&heat, 7, 18100));
	assert_true(read_block(&heat, 7, 18200));
	assert_false(heat_is_hot(&heat, &(struct heat_touch){ 1, 7, 1, 20000, 1000, 0 }));
	heat_free(&heat);
}

/* Writes each of 4,096 blocks about four times; with `skew`, the first half thrice as often. */
static bool counts_as_even(bool skew)
{
	static struct store store = { .cache.limit_bytes = MIB };
	struct volume_set set = { .store = &store };
	struct layer layer = { 0 };
	struct volume volume = { .set = &set,
				 .layer = &layer,
				 .description.size_bytes = 4096 * BLOCK_BYTES };

	for (uint32_t write = 0; write < 4 * 4096; write++)
		lifetime_note_write(&volume, (uint64_t)random() % (skew && write % 2 ? 2048 : 4096),
				    1);

	const bool even = volume.write_counts.even;

	lifetime_forget(&volume);
	return even;
}

static void chance_is_not_taken_for_skew(void **state)
{
	(void)state;
	assert_true(counts_as_even(false));
	assert_false(counts_as_even(true));
}

static void each_policy_has_its_own_favourite(void **state)
{
	static const struct {
		uint64_t birth;
		uint32_t live_blocks, homes;
	} facts[] = { { 0, 950, 90 }, { 99, 100, 50 }, { 10, 400, 60 }, { 98, 800, 2 } };
	static const struct {
		enum volume_mode mode;
		const char *name;
		size_t favourite;
	} cases[] = { { MODE_LOG, "fifo", 0 },		 { MODE_LOG, "greedy", 1 },
		      { MODE_LOG, "cost-benefit", 2 },	 { MODE_E_REGION, "fifo", 0 },
		      { MODE_E_REGION, "min-valid", 1 }, { MODE_E_REGION, "min-assoc", 3 } };
	static struct allocation_class class = { .births = 100, .segment_count = 100 };

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
		const struct policy *const policy = policy_at(
			cases[i].mode, (uint32_t)policy_number(cases[i].mode, cases[i].name));
		uint64_t least = UINT64_MAX;
		size_t favourite = 0;

		for (size_t j = 0; j < ARRAY_COUNT(facts); j++) {
			const struct segment segment = { .shape = { .parity = { 1, 0 },
								    .rows = 1000 },
							 .state.live_blocks = facts[j].live_blocks,
							 .class = &class,
							 .birth = facts[j].birth };
			const struct candidate candidate = { &segment, facts[j].homes,
							     facts[j].live_blocks };

			favourite = policy->cost(&candidate) < least ? j : favourite;
			least = min_u64(least, policy->cost(&candidate));
		}
		assert_int_equal(favourite, cases[i].favourite);
	}
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(interleaved_writers_keep_their_runs),
		cmocka_unit_test(only_reading_again_and_soon_makes_heat),
		cmocka_unit_test(chance_is_not_taken_for_skew),
		cmocka_unit_test(each_policy_has_its_own_favourite),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
