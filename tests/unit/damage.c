/* How the engine bears damage that the simulator seldom draws. */
#include "jobs/migrate/convert.h"
#include "jobs/move/sources.h"
#include "jobs/repair/tail_relocation.h"
#include "pool/checkpoint/compact.h"
#include "pool/internal.h"
#include "pool/recovery/replay.h"
#include "pool_helpers.h"
#include "segment/allocate.h"
#include "segment/write/stream.h"
#include "space/private.h"
#include "volume/account.h"

static struct volume *volume;

/* Returns what one round makes of it. That round must reach the map's end. */
static int convert_unreadable_page(bool as_last_means)
{
	struct layer *const layer = volume->layer;
	struct round round = hold_jobs();

	round.shift->alone = as_last_means;
	layer->map.description.root = location_make(MAX_SEGMENTS - 1, 1);
	layer->converting = pool->set.conversions_wanted = true;

	const int result = run_job(round, &convert_job);
	uint64_t blocks;
	bool stuck;
	const bool walked = convert_is_under_way(pool->scheduler, &blocks, &stuck) && stuck;

	layer->map.description.root = LOCATION_HOLE;
	layer->converting = false;
	release_jobs();
	assert_true(walked);
	return result;
}

static void a_conversion_steps_over_an_unreadable_page_at_once(void **state)
{
	(void)state;
	assert_int_equal(convert_unreadable_page(false), ROUND_WORKED);
}

/* If it counted as work, writers whom nothing can help would wait for ever. */
static void a_failing_conversion_is_no_help_to_stuck_writers(void **state)
{
	(void)state;
	assert_int_equal(convert_unreadable_page(true), -EIO);
}

/* A group that does not fit its members writes stripes with columns left out. */
static void a_worn_zone_does_not_cost_a_full_group_its_parity(void **state)
{
	struct group_space *const group = space_of(&pool->store, volume->description.group);

	(void)state;
	group->commitments.stored_bytes = group->capacity.bytes;
	pool->store.members[0].retired_zones++;
	space_measure(&pool->store);
	assert_true(admission_overcommit(&pool->store, volume->description.group));
	assert_true(group->fits);

	group->commitments.stored_bytes += group->capacity.segment_bytes;
	space_measure(&pool->store);
	assert_false(group->fits);
	group->commitments.stored_bytes = 0;
}

/* A salvage would pass over whatever recovery had found in it. */
static void recovery_distrusts_a_checkpointed_segment_without_its_header(void **state)
{
	const struct placement placement = { .role = SEGMENT_DATA,
					     .group = volume->description.group,
					     .parity = volume->description.parity };
	struct allocation_class *const class = class_get(&pool->store, &placement);
	struct replay replay = { 0 };
	struct segment *segment;

	(void)state;

	hold_jobs();
	assert_int_equal(
		allocate_segment(&pool->store, class, TEMPERATURE_FRESH, PURPOSE_USER, &segment),
		0);
	segment->unapplied_from = 0;
	replay_scan(pool, &replay);

	const uint32_t suspect_from = segment->state.suspect_from;

	replay_finish(pool);
	replay_free(&replay);
	class_put(class);
	release_jobs();
	assert_int_equal(suspect_from, 0);
}

/* Leaves the first block unflushed, in a segment that is closed as after a failed write. */
static struct segment *write_and_break(void)
{
	write_first_block(volume);

	struct segment *const segment = first_segment(volume);

	segment->broken = true;
	stream_close_segment(&pool->store, segment);
	return segment;
}

static struct watch {
	const struct device_backend *backend;
	bool flushed, wrote_before_flush;
} watch;

static void watch_order(struct device *device, struct device_io *io)
{
	watch.flushed |= io->operation == DEVICE_FLUSH;
	watch.wrote_before_flush |= io->operation == DEVICE_WRITE && !watch.flushed;
	watch.backend->submit(device, io);
}

/* A failed write closes a segment with no flush, and a power cut could keep only the copies. */
static void a_broken_segment_is_flushed_before_it_is_copied(void **state)
{
	static const struct device_backend watching = { .submit = watch_order };
	struct device *const device = pool->store.members[0].device;
	struct move move = { .reason = MOVE_TO_REPAIR,
			     .source_count = 1,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };

	(void)state;

	struct round round = hold_jobs();

	move.sources[0] = write_and_break();
	watch = (struct watch){ .backend = device->backend };
	device->backend = &watching;

	const int result = sources_move(&round, &move);

	device->backend = watch.backend;
	release_jobs();
	assert_int_equal(result, 0);
	assert_int_not_equal(move.moved_blocks, 0);
	assert_false(watch.wrote_before_flush);
}

static void fail_first_flush(struct device *device, struct device_io *io)
{
	pool->store.write_cache_losses += io->operation == DEVICE_FLUSH && !watch.flushed;
	watch_order(device, io);
}

/* Only an empty one is wiped, and until then a salvage could find the write that failed. */
static void a_broken_segment_is_emptied_though_another_device_fails_a_flush(void **state)
{
	static const struct device_backend failing = { .submit = fail_first_flush };
	struct device *const device = pool->store.members[0].device;

	(void)state;

	struct round round = hold_jobs();

	struct segment *const segment = write_and_break();
	const uint32_t id = segment->shape.id;

	segment_suspect(&pool->store, segment, segment->state.length);
	watch = (struct watch){ .backend = device->backend };
	device->backend = &failing;
	while (run_job(round, &tail_relocation_job) == ROUND_WORKED)
		continue;
	device->backend = watch.backend;
	release_jobs();
	assert_int_not_equal(first_segment(volume)->shape.id, id);
}

/* A start needs a new zone for its own checkpoint, and frees none before that. */
static void a_checkpoint_that_may_take_the_last_zone_frees_another(void **state)
{
	struct member *const member = &pool->store.members[0];
	const struct segment *const segment =
		table_segment(&pool->store, pool->root.runs[0].shape.id);
	const uint32_t free_zones = member->free_zones;

	(void)state;
	compact_metadata(pool, UINT32_MAX);
	assert_true(segment_is_open(segment));
	member->free_zones = 1;
	compact_metadata(pool, UINT32_MAX);
	member->free_zones = free_zones;
	assert_false(segment_is_open(segment));
}

static int make_pool(void **state)
{
	(void)state;
	make_image_pool(&(enum device_kind){ DEVICE_ZNS }, 1);
	volume = make_shared_volume("volume", 16 * MIB);
	return 0;
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(a_conversion_steps_over_an_unreadable_page_at_once,
						make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(a_failing_conversion_is_no_help_to_stuck_writers,
						make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(a_worn_zone_does_not_cost_a_full_group_its_parity,
						make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(
			recovery_distrusts_a_checkpointed_segment_without_its_header, make_pool,
			stop_pool),
		cmocka_unit_test_setup_teardown(a_broken_segment_is_flushed_before_it_is_copied,
						make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(
			a_broken_segment_is_emptied_though_another_device_fails_a_flush, make_pool,
			stop_pool),
		cmocka_unit_test_setup_teardown(
			a_checkpoint_that_may_take_the_last_zone_frees_another, make_pool,
			stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
