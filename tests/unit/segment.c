/* A segment's life, and when cleaning may count on its zones. */
#include "jobs/reclaim/clean.h"
#include "pool/internal.h"
#include "pool_helpers.h"
#include "segment/write/append.h"
#include "segment/write/stream.h"
#include "space/space.h"
#include "volume/write_queue.h"

static struct allocation_class *class;

/* Writes a copy of one block, which no map has yet, and leaves its segment open. */
static struct segment *write_copy(enum purpose purpose)
{
	static _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	static struct append append;
	static struct placed placed[1 + APPEND_MAX_SPLITS];
	const struct piece piece = { .entry = { .kind = ENTRY_DATA, .blocks = 1 }, .data = block };

	append = (struct append){ .pieces = &piece,
				  .piece_count = 1,
				  .placed = placed,
				  .moved = true,
				  .purpose = purpose,
				  .most_padding = PADDING_ANY };
	assert_int_equal(
		append_run(&pool->store, class_stream(class, TEMPERATURE_SURVIVOR), &append), 0);
	return append.segment;
}

static void account(const struct segment *segment, int64_t blocks)
{
	segment_account(&pool->store, location_make(segment_id(segment), 1), blocks);
}

/* Its zones would pass for room that the next checkpoint brings. */
static void a_segment_of_unapplied_copies_is_not_counted_as_dead(void **state)
{
	struct segment *const segment = write_copy(PURPOSE_DESTAGE);

	(void)state;
	stream_close_segment(&pool->store, segment);

	const uint32_t while_unapplied = pool->store.members[0].dead_zones;

	append_applied(&pool->store, segment, true);
	assert_int_equal(pool->store.members[0].dead_zones, while_unapplied + 1);
}

static void a_segment_goes_through_its_phases_and_a_pin_holds_it(void **state)
{
	struct store *const store = &pool->store;
	struct segment *const segment = write_copy(PURPOSE_DESTAGE);
	const uint32_t id = segment_id(segment);

	(void)state;
	account(segment, 1);
	append_applied(store, segment, true);
	assert_int_equal(segment->phase, SEGMENT_OPEN);
	stream_close_segment(store, segment);
	assert_int_equal(segment->phase, SEGMENT_CLOSED);
	account(segment, -1);
	assert_int_equal(segment->phase, SEGMENT_RECLAIMABLE);
	account(segment, 1);
	assert_int_equal(segment->phase, SEGMENT_CLOSED);
	account(segment, -1);
	segment_condemn(segment);
	segment_reprieve(segment);

	segment_pin(segment);
	assert_int_equal(store_checkpoint(store), 0);
	assert_int_equal(segment->phase, SEGMENT_RECLAIMABLE);
	segment_unpin(store, segment);
	assert_int_equal(store_checkpoint(store), 0);
	assert_null(table_segment(store, id));
}

/* Returns how much of a segment that is 97% full cleaning would take, once `died` blocks have. */
static uint64_t backlog_of_nearly_full(enum purpose written_for, uint32_t died)
{
	struct segment *const segment = write_copy(written_for);
	const uint32_t blocks =
		space_payload_blocks(&pool->store, segment_shape(segment)) * 97 / 100;

	stream_close_segment(&pool->store, segment);
	segment->cleaned_bytes = (uint64_t)blocks * BLOCK_BYTES;
	account(segment, blocks - died);
	append_applied(&pool->store, segment, true);

	const uint64_t backlog =
		clean_backlog(pool->scheduler, &(struct selection){ .most_percent = 100 });

	account(segment, -(int64_t)(blocks - died));
	return backlog;
}

/* Or a full group would be cleaned for ever, to no gain, while its writers wait. */
static void cleaning_does_not_copy_again_what_it_has_packed(void **state)
{
	(void)state;
	assert_int_equal(backlog_of_nearly_full(PURPOSE_CLEAN, 0), 0);
	assert_int_not_equal(backlog_of_nearly_full(PURPOSE_CLEAN, 1), 0);
	assert_int_not_equal(backlog_of_nearly_full(PURPOSE_DESTAGE, 0), 0);
}

static int make_pool(void **state)
{
	(void)state;
	make_image_pool(&(enum device_kind){ DEVICE_ZNS }, 1);
	class = write_queue_class(layer_queue(volume_layer(make_shared_volume("small", 16 * MIB))));
	return 0;
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(
			a_segment_of_unapplied_copies_is_not_counted_as_dead, make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(
			a_segment_goes_through_its_phases_and_a_pin_holds_it, make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(cleaning_does_not_copy_again_what_it_has_packed,
						make_pool, stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
