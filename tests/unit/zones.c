/* Active zones and read-ahead, where the simulator's drives or its checks do not reach. */
#include "jobs/housekeeping.h"
#include "pool_helpers.h"
#include "segment/read/window.h"
#include "segment/write/stream.h"
#include "store/finisher.h"

#define ACTIVE_LIMIT 8
#define VOLUMES (2 * ACTIVE_LIMIT)

static struct member *member;

static struct volume *make_volume(uint32_t number)
{
	char name[NAME_BYTES];

	snprintf(name, sizeof(name), "v%u", number);
	return make_shared_volume(name, MIB);
}

static void assert_first_block(struct volume *volume)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES], expected[BLOCK_BYTES];

	memset(expected, 0x5a, BLOCK_BYTES);
	transfer(volume, REQUEST_READ, 0, BLOCK_BYTES, block);
	assert_memory_equal(block, expected, BLOCK_BYTES);
}

/* Leaves so many blocks in a segment that takes no more. Returns its zone. */
static uint32_t park(struct volume *volume, uint32_t blocks)
{
	for (uint32_t i = 0; i < blocks; i++)
		write_first_block(volume);

	struct segment *const segment = first_segment(volume);
	const uint32_t zone = segment->shape.columns[0].zone;

	stream_close_segment(&pool->store, segment);
	finisher_await_all(&pool->store);
	return zone;
}

static void a_zone_is_finished_only_for_its_slot_and_the_fullest_goes_first(void **state)
{
	uint32_t count = 0;

	(void)state;
	hold_jobs();
	park(make_volume(count++), 1);

	const uint32_t fullest = park(make_volume(count++), 20);
	const uint32_t padding_blocks = member_padding_blocks(member, fullest);

	while (!member_finishes(member)->zones && count < VOLUMES)
		park(make_volume(count++), 1);
	release_jobs();
	/* Metadata has the remaining slot. */
	assert_int_equal(count, member_data_slots(member) - 1);
	assert_int_equal(member_finishes(member)->zones, 1);
	assert_int_equal(member_finishes(member)->padded_blocks, padding_blocks);
	assert_int_equal(report_zone(member->device, fullest).condition, ZONE_FULL);
}

static void a_drive_that_allows_fewer_zones_than_it_says_gets_a_lower_budget(void **state)
{
	struct volume *volumes[VOLUMES];

	(void)state;
	member->active_budget = 4 * ACTIVE_LIMIT;
	for (uint32_t i = 0; i < VOLUMES; i++)
		park(volumes[i] = make_volume(i), 1);
	assert_in_range(member->active_budget, ACTIVE_LIMIT - 1, ACTIVE_LIMIT + 1);
	assert_int_equal(member_description(member)->state, MEMBER_ONLINE);
	assert_int_equal(member_errors(member)->writes, 0);
	for (uint32_t i = 0; i < VOLUMES; i++)
		assert_first_block(volumes[i]);
}

static struct list slow_read;

static void end_slow_read(void *segment)
{
	wait_ns(SECOND_NS / 5);
	segment_unpin(&pool->store, segment);
	store_end_read(&pool->store, &slow_read);
}

static void a_job_that_needs_zones_waits_for_the_reads_of_dead_segments(void **state)
{
	struct volume *const volume = make_volume(0);
	struct round round = hold_jobs();

	(void)state;
	/* The first segment also has the volume's note. */
	park(volume, 1);
	park(volume, 1);

	struct segment *const segment = first_segment(volume);
	const uint32_t zone = segment->shape.columns[0].zone;

	round.group = segment_group(segment);
	segment_pin(segment);
	store_begin_read(&pool->store, &slow_read);
	write_first_block(volume);
	wait_spawn(end_slow_read, segment);
	run_job(round, &housekeeping_free_dead_job);

	const bool in_use = member_zone_is(member, zone, ZONE_IN_USE);

	store_await_reads(&pool->store);
	release_jobs();
	assert_false(in_use);
}

static const struct device_backend *backend;

static void spoil_reads(struct device *device, struct device_io *io)
{
	if (io->operation == DEVICE_READ)
		io->zone = device->geometry.zone_count - 1;
	backend->submit(device, io);
}

/* The window is read from an empty zone, as if the drive had given wrong bytes once. */
static struct window *open_spoilt_window(struct volume *volume)
{
	static const struct device_backend spoiling = { .submit = spoil_reads };

	park(volume, 1);

	struct segment *const segment = first_segment(volume);

	backend = member->device->backend;
	member->device->backend = &spoiling;

	struct window *const window = window_open(&pool->store, segment, 1, 0, WINDOW_PAGE_ROWS);

	window_await(segment, 1, 0, WINDOW_PAGE_ROWS);
	member->device->backend = backend;
	assert_non_null(window);
	return window;
}

static void a_read_goes_back_to_the_drive_if_a_window_is_wrong(void **state)
{
	struct volume *const volume = make_volume(0);
	struct window *const window = open_spoilt_window(volume);

	(void)state;
	assert_first_block(volume);
	window_close(window);
}

static void a_scrub_examines_the_drive_and_not_an_earlier_window(void **state)
{
	struct window *const window = open_spoilt_window(make_volume(0));
	const uint64_t limit_bytes = pool->store.cache.limit_bytes;
	struct error error;

	(void)state;
	/* With no memory to spare, the scrub opens no window that would hide the other. */
	pool->store.cache.limit_bytes = 0;

	const int result = pool_run_job(pool, POOL_JOB_SCRUB, &error);

	pool->store.cache.limit_bytes = limit_bytes;
	window_close(window);
	assert_int_equal(result, 0);
	assert_int_equal(pool->logbook.scrubber.record.last.repaired_blocks, 0);
	assert_int_equal(pool->logbook.scrubber.record.last.lost_blocks, 0);
}

static int make_pool(void **state)
{
	const struct pool_design design = { .name = "unit",
					    .spare_percent = POOL_DEFAULT_SPARE_PERCENT };
	struct device *const device =
		open_unlinked_image(&(struct image_options){ .kind = DEVICE_ZNS,
							     .size_bytes = IMAGE_POOL_BYTES,
							     .max_active = ACTIVE_LIMIT,
							     .max_active_set = true });
	struct error error;

	(void)state;
	if (pool_create(&design, &device, 1, &(struct pool_settings){ 0 }, &pool, &error))
		fail_msg("%s", error.text);
	member = store_member(&pool->store, 0);
	return 0;
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, make_pool, stop_pool)

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_zone_is_finished_only_for_its_slot_and_the_fullest_goes_first),
		TEST(a_drive_that_allows_fewer_zones_than_it_says_gets_a_lower_budget),
		TEST(a_job_that_needs_zones_waits_for_the_reads_of_dead_segments),
		TEST(a_read_goes_back_to_the_drive_if_a_window_is_wrong),
		TEST(a_scrub_examines_the_drive_and_not_an_earlier_window),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
