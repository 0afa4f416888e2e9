/* What a pool learns about lifetimes from its writes, and the memory that it takes. */
#include <stdlib.h>

#include "format/location.h"
#include "in_loop.h"
#include "volume/placement/lifetime_model.h"

#define BLOCKS UINT64_C(32768)
#define BUSY_BLOCKS (BLOCKS / 64)

struct workload {
	uint32_t volume;
	uint64_t first;	       /* the address of the first of its BLOCKS */
	uint64_t busy_first;   /* among them */
	uint32_t busy_percent; /* of the writes */
	uint64_t memory_bytes;
};

static void run_rounds(struct lifetime_model *model, const struct workload *workload,
		       uint32_t rounds)
{
	for (uint64_t i = 0; i < rounds * BLOCKS; i++) {
		const bool busy = random() % 100 < workload->busy_percent;
		const uint64_t offset =
			busy ? workload->busy_first + random() % BUSY_BLOCKS : random() % BLOCKS;

		write_counts_note(&model->counts,
				  &(struct counted_write){ workload->volume,
							   workload->first + offset, 1, true },
				  workload->memory_bytes ?: MIB);
		if (lifetime_model_is_due(model))
			lifetime_model_fit(model, BLOCKS);
	}
}

static uint32_t count_hot(const struct lifetime_model *model, uint64_t first, uint64_t blocks)
{
	uint32_t hot = 0;

	for (uint64_t address = first; address < first + blocks; address++)
		hot += write_counts_find(&model->counts, 0, address) >= (int)model->bands.hot_start;
	return hot;
}

static void chance_is_not_taken_for_skew(void **state)
{
	struct lifetime_model model = { 0 };

	(void)state;
	for (uint32_t round = 0; round < 20; round++) {
		run_rounds(&model, &(struct workload){ 0 }, 1);
		assert_int_equal(model.bands.hot_start, COUNT_VALUES);
		assert_int_equal(model.bands.count, 1);
	}
	/* By age, and never for a shift. */
	assert_int_equal(model.counts.halvings, 1);
	lifetime_model_free(&model);
}

static void busy_blocks_are_found_and_then_their_successors(void **state)
{
	struct lifetime_model model = { 0 };

	(void)state;
	run_rounds(&model, &(struct workload){ .busy_percent = 50 }, 4);
	assert_int_equal(count_hot(&model, 0, BUSY_BLOCKS), BUSY_BLOCKS);
	assert_in_range(count_hot(&model, BUSY_BLOCKS, BLOCKS - BUSY_BLOCKS), 0, BUSY_BLOCKS / 8);
	assert_int_equal(model.counts.halvings, 0);

	run_rounds(&model, &(struct workload){ .busy_first = BLOCKS / 2, .busy_percent = 50 }, 1);
	assert_int_equal(count_hot(&model, BLOCKS / 2, BUSY_BLOCKS), BUSY_BLOCKS);
	assert_true(model.counts.halvings > 0);
	lifetime_model_free(&model);
}

static void memory_follows_what_is_written_and_not_its_addresses(void **state)
{
	const uint64_t first = MAX_VOLUME_BLOCKS - BLOCKS;
	struct lifetime_model model = { 0 };

	(void)state;
	run_rounds(&model, &(struct workload){ .first = first }, 1);
	assert_int_equal(write_counts_blocks(&model.counts), BLOCKS);
	assert_int_not_equal(write_counts_find(&model.counts, 0, first), COUNT_UNKNOWN);
	assert_int_equal(write_counts_find(&model.counts, 0, 0), COUNT_UNKNOWN);
	assert_int_equal(write_counts_find(&model.counts, 1, first), COUNT_UNKNOWN);
	lifetime_model_free(&model);
}

static void short_memory_goes_to_what_is_in_use(void **state)
{
	struct lifetime_model model = { 0 };

	(void)state;
	run_rounds(&model, &(struct workload){ 0 }, 1);
	run_rounds(&model, &(struct workload){ .volume = 1, .memory_bytes = BLOCKS / 2 }, 2);
	assert_in_range(write_counts_blocks(&model.counts), BLOCKS / 4, BLOCKS / 2);
	for (uint64_t address = 0; address < BLOCKS; address += SHEET_BLOCKS)
		assert_int_equal(write_counts_find(&model.counts, 0, address), COUNT_UNKNOWN);
	lifetime_model_free(&model);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(chance_is_not_taken_for_skew),
		cmocka_unit_test(busy_blocks_are_found_and_then_their_successors),
		cmocka_unit_test(memory_follows_what_is_written_and_not_its_addresses),
		cmocka_unit_test(short_memory_goes_to_what_is_in_use),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
