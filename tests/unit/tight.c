/* Cleaning where space is short: when a group turns tight, and what it may do then. */
#include "jobs/round.h"
#include "jobs/survey.h"
#include "pool/internal.h"
#include "pool_helpers.h"
#include "segment/append.h"
#include "segment/stream.h"
#include "volume/space.h"

#define DEAR_PERCENT 90

static uint64_t sequence_of_copy(struct volume *volume, bool thrifty)
{
	struct move move = { .source_count = 1, .thrifty = thrifty };
	struct survey survey = { 0 };
	uint64_t sequence = 0;

	move.sources[0] = first_segment(volume);
	assert_int_equal(survey_make(&survey, &pool->set, &move), 0);
	for (size_t i = 0; i < survey.count; i++)
		if (survey.items[i].layer == volume->layer->map.layer)
			sequence = survey.items[i].entry.sequence;
	platform_free(survey.items);
	assert_int_not_equal(sequence, 0);
	return sequence;
}

static bool turns_tight(uint8_t group)
{
	for (uint32_t i = 0; i < SPACE_CLEANINGS_AVERAGED; i++)
		space_note_cleaning(&pool->set, group, DEAR_PERCENT);
	return pool->store.groups[group].tight;
}

/* An overwrite may await replay, and a salvage would take the copy for newer. */
static void recovery_numbers_no_copy_anew(void **state)
{
	struct volume *const volume = make_shared_volume("small", 16 * MIB);

	(void)state;
	write_first_block(volume);

	const uint64_t written = sequence_of_copy(volume, false);

	pool->store.serving = false;

	const uint64_t in_recovery = sequence_of_copy(volume, true);

	pool->store.serving = true;
	assert_int_equal(in_recovery, written);
	assert_true(sequence_of_copy(volume, true) > written);
}

static void writes_that_cannot_be_counted_are_not_taken_for_even(void **state)
{
	struct volume *const volume = make_shared_volume("vast", 16384 * GIB);

	(void)state;
	assert_true(turns_tight(volume->description.group));
	write_first_block(volume);
	assert_false(turns_tight(volume->description.group));
}

/* Otherwise cleaning that gains nothing would never be seen for what it is. */
static void fruitless_rounds_add_up_while_a_writer_is_between_waits(void **state)
{
	const uint8_t index = make_shared_volume("small", 16 * MIB)->description.group;
	const struct selection anything = { .group = index,
					    .most_percent = 100,
					    .before_serial = UINT64_MAX };
	struct group *const group = &pool->store.groups[index];

	(void)state;
	group->reclaimable_zones = group->user_floor;
	for (uint32_t round = 0; round < 6; round++) {
		group->space_waiters = !(round % 2);
		clean_round(&pool->jobs, &anything);
	}
	assert_int_equal(group->fruitless_rounds, 3);

	allocate_measure_groups(&pool->store);
	clean_round(&pool->jobs, &anything);
	assert_int_equal(group->fruitless_rounds, 0);
}

/* A tight group lends zones against dead ones, and would lend those that cleaning needs. */
static void a_segment_of_unapplied_copies_is_not_counted_as_dead(void **state)
{
	static _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	static struct append append;
	struct store *const store = &pool->store;
	const struct layer *const layer = make_shared_volume("small", 16 * MIB)->layer;
	struct family *const family = family_get(store, &layer->placement);
	const struct piece piece = { .entry = { .kind = ENTRY_DATA, .blocks = 1 }, .data = block };

	(void)state;
	append = (struct append){ .pieces = &piece,
				  .piece_count = 1,
				  .moved = true,
				  .purpose = PURPOSE_DESTAGE,
				  .most_padding = PADDING_ANY };
	assert_int_equal(append_run(store, &family->streams[TEMPERATURE_SURVIVOR], &append), 0);
	stream_close_segment(store, append.segment);

	const uint32_t while_unapplied = store->members[0].dead_zones;

	append_applied(store, append.segment, true);
	family_put(family);
	assert_int_equal(store->members[0].dead_zones, while_unapplied + 1);
}

static int make_pool(void **state)
{
	(void)state;
	make_image_pool(&(enum device_kind){ DEVICE_ZNS }, 1);
	return 0;
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(recovery_numbers_no_copy_anew, make_pool,
						stop_pool),
		cmocka_unit_test_setup_teardown(
			writes_that_cannot_be_counted_are_not_taken_for_even, make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(
			fruitless_rounds_add_up_while_a_writer_is_between_waits, make_pool,
			stop_pool),
		cmocka_unit_test_setup_teardown(
			a_segment_of_unapplied_copies_is_not_counted_as_dead, make_pool, stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
