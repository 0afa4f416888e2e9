/* Nothing holds up a bystander. All is judged by counted work and counted I/O, and none by time. */
#include "pool_helpers.h"
#include "runtime/named_turn.h"
#include "runtime/timer.h"
#include "volume/note.h"
#include "volume/view.h"

#define VOLUME_BLOCKS 4096
#define MANY_SNAPSHOTS 4000
#define FRAGMENTED_BLOCKS 32768
#define MODEL_BLOCKS 96
#define MODEL_VOLUMES 40
#define MEMBERS 2

static uint64_t chance;

static uint32_t draw(uint32_t below)
{
	chance = chance * UINT64_C(6364136223846793005) + 1;
	return (uint32_t)(chance >> 33) % below;
}

static int make_pool(void **state)
{
	(void)state;
	chance = 1;
	make_image_pool((enum device_kind[MEMBERS]){ DEVICE_ZNS, DEVICE_ZNS }, MEMBERS);
	return 0;
}

static const struct device_counters *counters(uint32_t slot)
{
	return &member_device(store_member(&pool->store, slot))->counters;
}

static uint64_t count_reads(void)
{
	return counters(0)->reads.count + counters(1)->reads.count;
}

static void change_blocks(struct volume *volume, enum request_kind kind, uint64_t first,
			  uint64_t blocks)
{
	static _Alignas(BLOCK_BYTES) uint8_t data[8 * BLOCK_BYTES];

	memset(data, 0x5a, sizeof(data));
	transfer(volume, kind, first * BLOCK_BYTES, blocks * BLOCK_BYTES,
		 kind == REQUEST_WRITE ? data : NULL);
}

/* Snapshot N is the first to have block N, and the only one to have its copy of the last block. */
static void make_history(void)
{
	struct volume *const volume = make_shared_volume("v", VOLUME_BLOCKS * BLOCK_BYTES);

	for (uint32_t i = 0; i < MANY_SNAPSHOTS; i++) {
		change_blocks(volume, REQUEST_WRITE, i, 1);
		change_blocks(volume, REQUEST_WRITE, VOLUME_BLOCKS - 1, 1);
		snapshot_quickly(volume, i);
	}
	change_blocks(volume, REQUEST_WRITE, VOLUME_BLOCKS - 1, 1);
	note_refresh(&pool->set);
}

static void expect_usage(const struct volume *volume, uint64_t referenced, uint64_t exclusive)
{
	struct volume_usage usage;

	assert_int_equal(pool_get_usage(volume, &usage), 0);
	assert_false(usage.counting);
	assert_int_equal(usage.referenced_bytes, referenced * BLOCK_BYTES);
	assert_int_equal(usage.exclusive_bytes, exclusive * BLOCK_BYTES);
}

static void expect_history(void)
{
	assert_int_equal(pool_count_usage(pool, NULL, TIMER_NEVER, NULL), 0);
	expect_usage(pool_volume_at(pool, 0), MANY_SNAPSHOTS + 1, 1);
	for (uint32_t i = 0; i < MANY_SNAPSHOTS; i++)
		expect_usage(pool_volume_at(pool, i + 1), i + 2, 1);
}

static void thousands_of_snapshots_are_counted_once_and_in_short_stretches(void **state)
{
	struct volume_usage usage;

	(void)state;
	work_meter.longest = 0;
	make_history();
	restart_pool();

	/* One that cannot wait is told so. */
	const uint64_t steps = work_meter.total, cold_reads = count_reads();

	assert_int_equal(pool_count_usage(pool, NULL, 0, NULL), 0);
	assert_int_equal(pool_get_usage(pool_volume_at(pool, 2), &usage), 0);
	assert_true(usage.counting);
	expect_history();
	assert_in_range(count_reads() - cold_reads, MANY_SNAPSHOTS / 2, 2 * MANY_SNAPSHOTS);
	assert_in_range(work_meter.total - steps, MANY_SNAPSHOTS, 200 * MANY_SNAPSHOTS);

	restart_pool();
	hold_jobs();

	const uint64_t reads = count_reads();

	expect_history();
	release_jobs();
	assert_int_equal(count_reads(), reads);

	const uint64_t writes = counters(0)->writes.count;

	assert_int_equal(pool_rename_volume(pool, "v", "w", NULL), 0);
	assert_in_range(counters(0)->writes.count - writes, 1, MANY_SNAPSHOTS / 4);
	assert_in_range(work_meter.longest, 1, WORK_MOST_STEPS);
}

static void a_fragmented_map_is_counted_merged_and_erased_in_slices(void **state)
{
	struct volume *const volume = make_shared_volume("v", FRAGMENTED_BLOCKS * BLOCK_BYTES);

	(void)state;
	for (uint64_t block = 0; block < FRAGMENTED_BLOCKS; block += 8)
		change_blocks(volume, REQUEST_WRITE, block, 8);
	for (uint64_t block = 0; block < FRAGMENTED_BLOCKS; block += 2)
		assert_int_equal(map_assign(&volume->layer->map, block, 1, LOCATION_HOLE), 0);
	wait_briefly();
	work_meter.longest = 0;
	assert_int_equal(pool_snapshot_volume(pool, "v", "a", NULL), 0);
	change_blocks(volume, REQUEST_ZERO, 0, FRAGMENTED_BLOCKS / 2);
	assert_int_equal(pool_count_usage(pool, NULL, TIMER_NEVER, NULL), 0);
	expect_usage(pool_find_volume(pool, "v@a"), FRAGMENTED_BLOCKS / 2, FRAGMENTED_BLOCKS / 4);
	assert_int_equal(pool_remove_volume(pool, "v@a", NULL), 0);
	assert_int_equal(pool_run_job(pool, POOL_JOB_CLEAN, NULL), 0);
	assert_int_equal(pool_remove_volume(pool, "v", NULL), 0);
	pool_await_erasure(pool);
	assert_in_range(work_meter.longest, WORK_SLICE_STEPS, 3 * WORK_SLICE_STEPS);
}

static void look_through_stack(void *most_steps, uint32_t index)
{
	struct extent extent;

	view_lookup_once(&pool->set, &pool_volume_at(pool, 0)->layer, index, 1, &extent);
	*(uint64_t *)most_steps = max_u64(*(uint64_t *)most_steps, work_meter.others);
}

static void a_crowd_of_requests_to_a_deep_stack_lets_the_loop_poll(void **state)
{
	struct volume *const volume = make_shared_volume("v", VOLUME_BLOCKS * BLOCK_BYTES);
	uint64_t most_steps = 0;

	(void)state;
	for (uint32_t i = 0; i < MANY_SNAPSHOTS; i++)
		snapshot_quickly(volume, i);
	wait_briefly();
	wait_each(look_through_stack, &most_steps, 256);
	assert_in_range(most_steps, WORK_SLICE_STEPS, 5 * WORK_SLICE_STEPS);
}

/* With the gate closed, any call that needed a job would never return. */
static void changes_and_reports_need_no_job(void **state)
{
	struct volume *const volume = make_shared_volume("v", VOLUME_BLOCKS * BLOCK_BYTES);
	const struct volume_design clone = { .name = "c" };

	(void)state;
	change_blocks(volume, REQUEST_WRITE, 0, 8);
	hold_jobs();
	assert_int_equal(pool_snapshot_volume(pool, "v", "a", NULL), 0);
	change_blocks(volume, REQUEST_WRITE, 6, 4);
	assert_int_equal(pool_count_usage(pool, NULL, TIMER_NEVER, NULL), 0);
	expect_usage(volume, 10, 4);
	expect_usage(pool_find_volume(pool, "v@a"), 8, 2);
	assert_int_equal(pool_clone_snapshot(pool, "v@a", &clone, NULL), 0);
	assert_int_equal(pool_rollback_volume(pool, "v@a", NULL), 0);
	assert_int_equal(pool_remove_volume(pool, "c", NULL), 0);
	assert_int_equal(pool_snapshot_volume(pool, "v", "b", NULL), 0);
	assert_non_null(layer_next_to_erase(&pool->set));
	release_jobs();
	pool_await_erasure(pool);
	assert_null(layer_next_to_erase(&pool->set));
}

/* Every block of every volume, one by one. */
static void compare_with_look_ups(void)
{
	static location_t seen[MODEL_VOLUMES][MODEL_BLOCKS];
	const uint32_t count = volume_count(&pool->set);
	struct extent extent;

	hold_jobs();
	assert_int_equal(pool_count_usage(pool, NULL, TIMER_NEVER, NULL), 0);
	for (uint32_t i = 0; i < count; i++) {
		for (uint32_t block = 0; block < MODEL_BLOCKS; block++) {
			view_lookup_once(&pool->set, &pool_volume_at(pool, i)->layer, block, 1,
					 &extent);
			seen[i][block] = extent.location;
		}
	}
	release_jobs();
	for (uint32_t i = 0; i < count; i++) {
		uint64_t referenced = 0, exclusive = 0;

		for (uint32_t block = 0; block < MODEL_BLOCKS; block++) {
			uint32_t readers = 0;

			for (uint32_t other = 0; other < count; other++)
				readers += seen[other][block] == seen[i][block];
			referenced += location_is_data(seen[i][block]);
			exclusive += location_is_data(seen[i][block]) && readers == 1;
		}
		expect_usage(pool_volume_at(pool, i), referenced, exclusive);
	}
}

static void change_at_random(uint32_t step)
{
	struct volume *const volume = pool_volume_at(pool, draw(volume_count(&pool->set)));
	const bool has_room = volume_count(&pool->set) < MODEL_VOLUMES;
	char name[FULL_NAME_BYTES], fresh[NAME_BYTES];

	pool_get_volume_name(volume, name);
	snprintf(fresh, sizeof(fresh), "n%u", step);
	if (!volume_is_snapshot(&volume->description)) {
		for (uint32_t left = draw(5); left; left--)
			change_blocks(volume, draw(4) ? REQUEST_WRITE : REQUEST_ZERO,
				      draw(MODEL_BLOCKS - 8), 1 + draw(8));
		if (has_room && draw(2))
			assert_int_equal(pool_snapshot_volume(pool, name, fresh, NULL), 0);
	} else if (has_room && !draw(8)) {
		const struct volume_design clone = { .name = fresh };

		assert_int_equal(pool_clone_snapshot(pool, name, &clone, NULL), 0);
	} else if (volume->layer->children == 1 && !draw(4)) {
		assert_int_equal(pool_remove_volume(pool, name, NULL), 0);
		assert_int_equal(pool_run_job(pool, POOL_JOB_CLEAN, NULL), 0);
	}
}

static void kept_figures_follow_every_change(void **state)
{
	(void)state;
	make_shared_volume("v", MODEL_BLOCKS * BLOCK_BYTES);
	for (uint32_t step = 0; step < 400; step++) {
		change_at_random(step);
		if (!draw(40))
			restart_pool();
		if (draw(2))
			compare_with_look_ups();
	}
	assert_true(volume_count(&pool->set) > MODEL_VOLUMES / 4);
}

struct taker {
	struct named_turns *turns;
	const char *name, *other;
	struct named_turn turn;
	bool has_turn;
};

static void take(void *argument)
{
	struct taker *const taker = argument;

	named_turn_take(taker->turns, &taker->turn, taker->name, taker->other);
	taker->has_turn = true;
}

static void only_tasks_that_share_a_name_wait_for_each_other(void **state)
{
	struct named_turns turns;
	struct taker takers[] = { { &turns, .name = "a/x" },
				  { &turns, .name = "b" },
				  { &turns, .name = "a/y", .other = "c" },
				  { &turns, .name = "c" } };

	(void)state;
	named_turns_init(&turns);
	for (size_t i = 0; i < ARRAY_COUNT(takers); i++)
		wait_spawn(take, &takers[i]);
	wait_briefly();
	assert_true(takers[0].has_turn && takers[1].has_turn);
	assert_false(takers[2].has_turn || takers[3].has_turn);
	named_turn_release(&turns, &takers[0].turn);
	wait_briefly();
	assert_true(takers[2].has_turn && !takers[3].has_turn);
	named_turn_release(&turns, &takers[2].turn);
	wait_briefly();
	assert_true(takers[3].has_turn);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_tasks_that_share_a_name_wait_for_each_other),
		cmocka_unit_test_setup_teardown(changes_and_reports_need_no_job, make_pool,
						stop_pool),
		cmocka_unit_test_setup_teardown(
			a_fragmented_map_is_counted_merged_and_erased_in_slices, make_pool,
			stop_pool),
		cmocka_unit_test_setup_teardown(
			a_crowd_of_requests_to_a_deep_stack_lets_the_loop_poll, make_pool,
			stop_pool),
		cmocka_unit_test_setup_teardown(kept_figures_follow_every_change, make_pool,
						stop_pool),
		cmocka_unit_test_setup_teardown(
			thousands_of_snapshots_are_counted_once_and_in_short_stretches, make_pool,
			stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
