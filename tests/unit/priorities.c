/* What goes first when work competes: the weakest segments in a repair, and users before that. */
#include "jobs/repair/repair.h"
#include "pool/internal.h"
#include "pool_helpers.h"
#include "store/health.h"

#define VOLUME_BYTES (256 * MIB)
#define WRITTEN_BYTES (2 * MIB)
#define SCATTERED_BLOCKS 4096
#define MOST_ROUNDS 1000
#define MOST_HELD 16
#define STEP_NS (20 * MILLISECOND_NS)

static uint8_t *buffer;

static struct segment *write_segment(const char *name, struct parity parity)
{
	const struct volume_design design = { .name = name,
					      .size_bytes = VOLUME_BYTES,
					      .parity = parity };
	struct error error;

	assert_int_equal(pool_create_volume(pool, &design, &error), 0);

	struct volume *const volume = pool_find_volume(pool, name);

	transfer(volume, REQUEST_WRITE, 0, WRITTEN_BYTES, buffer);
	assert_int_equal(pool_run_job(pool, POOL_JOB_DRAIN, &error), 0);
	return first_segment(volume);
}

static void the_least_protected_segment_is_repaired_first(void **state)
{
	struct store *const store = &pool->store;
	struct segment *const strong = write_segment("strong", (struct parity){ 2, 2 });
	struct segment *const weak = write_segment("weak", (struct parity){ 3, 1 });

	(void)state;
	assert_true(strong->shape.id < weak->shape.id);

	struct round round = hold_jobs();

	round.group = segment_group(weak);
	segment_pin(strong);
	segment_pin(weak);
	segment_note_damage(store, strong, 0);
	segment_note_damage(store, weak, 0);
	for (uint32_t i = 0; i < MOST_ROUNDS && weak->state.damaged_columns; i++)
		run_job(round, &repair_job);

	const uint32_t in_weak = weak->state.damaged_columns,
		       in_strong = strong->state.damaged_columns;

	segment_unpin(store, strong);
	segment_unpin(store, weak);
	release_jobs();
	assert_int_equal(in_weak, 0);
	assert_int_equal(in_strong, 1);
}

/* A slow machine only lengthens the pause. */
static void a_job_rests_as_long_as_it_worked_while_users_are_busy(void **state)
{
	struct volume *const volume = make_shared_volume("busy", VOLUME_BYTES);
	const uint8_t group = volume->description.group;
	struct shift shift = { .scheduler = pool->scheduler };
	struct round round = { &shift, pool->scheduler, &pool->store, .set = &pool->set };

	(void)state;
	scheduler_begin_stretch(&round, group);
	write_first_block(volume);
	wait_ns(STEP_NS);

	const uint64_t began_ns = platform_now_ns();

	assert_true(scheduler_give_way(&round, group));
	assert_true(platform_now_ns() - began_ns >= STEP_NS);

	/* The users of other groups do not count. */
	scheduler_begin_stretch(&round, group + 1);
	write_first_block(volume);
	assert_false(scheduler_give_way(&round, group + 1));
}

/* The cache device, which has the map's pages, as it is when it is slow to read. */
static struct {
	const struct device_backend *backend;
	struct device_io *held[MOST_HELD];
	uint32_t count;
} slow;

static void hold_reads(struct device *device, struct device_io *io)
{
	if (io->operation == DEVICE_READ && slow.count < MOST_HELD)
		slow.held[slow.count++] = io;
	else
		slow.backend->submit(device, io);
}

static void forget_pages(void)
{
	struct cache *const cache = &pool->store.cache;
	const uint64_t limit_bytes = cache->limit_bytes;

	assert_int_equal(store_checkpoint(&pool->store), 0);
	cache->limit_bytes = 0;
	for (uint32_t round = 0; round < MOST_ROUNDS; round++)
		cache_trim(cache);
	cache->limit_bytes = limit_bytes;
}

static void a_read_passes_one_that_waits_for_a_page_of_the_map(void **state)
{
	static const struct device_backend holding = { .submit = hold_reads };
	struct volume *const volume = make_shared_volume("paged", VOLUME_BYTES);
	struct device *const cache = pool->store.members[0].device;
	const uint64_t stride_bytes = VOLUME_BYTES / SCATTERED_BLOCKS;
	struct call miss, hit;
	struct error error;

	(void)state;
	for (uint64_t offset = 0; offset < VOLUME_BYTES; offset += stride_bytes)
		transfer(volume, REQUEST_WRITE, offset, BLOCK_BYTES, buffer);
	assert_int_equal(pool_run_job(pool, POOL_JOB_DRAIN, &error), 0);
	forget_pages();
	transfer(volume, REQUEST_READ, 0, BLOCK_BYTES, buffer);

	slow.backend = cache->backend;
	cache->backend = &holding;
	call_start(&miss, volume, REQUEST_READ, VOLUME_BYTES - stride_bytes, BLOCK_BYTES, buffer);
	call_start(&hit, volume, REQUEST_READ, stride_bytes, BLOCK_BYTES, buffer + BLOCK_BYTES);
	for (int waits = 0; (hit.unanswered.pending || !slow.count) && waits < 10000; waits++)
		wait_ns(MILLISECOND_NS);

	const bool passed = miss.unanswered.pending && !hit.unanswered.pending;

	cache->backend = slow.backend;
	while (slow.count)
		cache->backend->submit(cache, slow.held[--slow.count]);
	call_finish(&miss);
	call_finish(&hit);
	assert_true(passed);
}

static int start_pool(const enum device_kind *kinds, uint32_t count)
{
	make_image_pool(kinds, count);
	buffer = wait_allocate_blocks(WRITTEN_BYTES / BLOCK_BYTES);
	memset(buffer, 0x5a, WRITTEN_BYTES);
	return 0;
}

static int make_wide_pool(void **state)
{
	static const enum device_kind kinds[] = { DEVICE_ZNS, DEVICE_ZNS, DEVICE_ZNS, DEVICE_ZNS };

	(void)state;
	return start_pool(kinds, ARRAY_COUNT(kinds));
}

static int make_cached_pool(void **state)
{
	static const enum device_kind kinds[] = { DEVICE_CACHE, DEVICE_ZNS };

	(void)state;
	return start_pool(kinds, ARRAY_COUNT(kinds));
}

static int tear_down(void **state)
{
	platform_free(buffer);
	return stop_pool(state);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(the_least_protected_segment_is_repaired_first,
						make_wide_pool, tear_down),
		cmocka_unit_test_setup_teardown(
			a_job_rests_as_long_as_it_worked_while_users_are_busy, make_wide_pool,
			tear_down),
		cmocka_unit_test_setup_teardown(a_read_passes_one_that_waits_for_a_page_of_the_map,
						make_cached_pool, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
