/* The catalog at its limits. A change is judged by its bytes and its counted work, and not by time.
 */
#include <inttypes.h>

#include "pool/admin/limits.h"
#include "pool_helpers.h"
#include "space/space.h"
#include "volume/catalog/records.h"

#define MEMBERS 2
#define ROUNDS 8
#define QUICK_BETWEEN_CHECKPOINTS 2000

struct cost {
	uint64_t bytes, steps;
};

static struct error error;

static int make_pool(void **state)
{
	(void)state;
	make_image_pool((enum device_kind[MEMBERS]){ DEVICE_ZNS, DEVICE_ZNS }, MEMBERS);
	return 0;
}

static void done(int result)
{
	if (result)
		fail_msg("%s", error.text);
}

/* With no note and no checkpoint of its own, or so many would take too long. */
static void count_in(struct volume *volume)
{
	volume_note_written(volume);
	wait_pace(64);
	if (volume_count(&pool->set) % QUICK_BETWEEN_CHECKPOINTS == 0)
		assert_int_equal(store_checkpoint(&pool->store), 0);
}

static struct volume *add_volume_quickly(const struct volume *model)
{
	struct volume_description description = model->description;

	description.id = volume_set_take_id(&pool->set);
	snprintf(description.name, NAME_BYTES, "v%u", description.id);

	const struct layer_description layer = layer_describe_new(
		description.id, 0, NULL, &model->layer->placement, &description.handling);
	struct volume *const volume = volume_make(&pool->set, &description);

	volume_attach_layer(volume, layer_add(&pool->set, &layer));
	volume_list(volume);
	count_in(volume);
	return volume;
}

/* Half of the snapshots are of "deep", and the rest are spread over the others. */
static void grow_to(uint32_t volumes, uint32_t snapshots)
{
	struct volume_set *const set = &pool->set;
	struct volume *const deep = pool_find_volume(pool, "deep"), *other = NULL;

	done(limits_admit(pool, volumes - (volume_count(set) - volume_set_snapshot_count(set)),
			  snapshots - volume_set_snapshot_count(set), &error));
	while (volume_count(set) - volume_set_snapshot_count(set) < volumes)
		add_volume_quickly(deep);
	for (uint32_t count; (count = volume_set_snapshot_count(set)) < snapshots;) {
		if (count % 2)
			other = volume_next_writable(set, other) ?: deep;
		count_in(snapshot_quickly(count % 2 ? other : deep, count));
	}
	done(store_checkpoint(&pool->store));
}

static struct cost so_far(void)
{
	struct cost cost = { .steps = work_meter.total };

	for (uint32_t slot = 0; slot < MEMBERS; slot++)
		cost.bytes +=
			member_device(store_member(&pool->store, slot))->counters.bytes_written;
	return cost;
}

static void make_every_change(void)
{
	const struct volume_design clone = { .name = "clone" };

	done(pool_snapshot_volume(pool, "deep", "now", &error));
	done(pool_hold_snapshot(pool, "deep@now", "tag", &error));
	done(pool_release_snapshot(pool, "deep@now", "tag", &error));
	done(pool_rename_volume(pool, "deep@now", "then", &error));
	done(pool_count_usage(pool, pool_find_volume(pool, "deep@then"), UINT64_MAX, &error));
	done(pool_clone_snapshot(pool, "deep@then", &clone, &error));
	done(pool_resize_volume(pool, "deep", 2 * GIB, &error));
	done(pool_remove_volume(pool, "clone", &error));
	done(pool_remove_volume(pool, "deep@then", &error));
	make_shared_volume("new", GIB);
	done(pool_rename_volume(pool, "new", "old", &error));
	done(pool_remove_volume(pool, "old", &error));
	pool_await_erasure(pool);
}

/* The least of some rounds, since now and then one pays for opening or compacting a segment. */
static struct cost cost_of_changes(void)
{
	struct cost least = { UINT64_MAX, UINT64_MAX };

	make_every_change();
	while (!list_empty(&pool->set.catalog.outdated))
		done(store_checkpoint(&pool->store));
	for (uint32_t round = 0; round < ROUNDS; round++) {
		const struct cost before = so_far();

		make_every_change();
		least.bytes = min_u64(least.bytes, so_far().bytes - before.bytes);
		least.steps = min_u64(least.steps, so_far().steps - before.steps);
	}
	print_message("%u: %" PRIu64 " bytes, %" PRIu64 " steps\n", volume_count(&pool->set),
		      least.bytes, least.steps);
	return least;
}

static void assert_full(int result, const char *words)
{
	assert_int_equal(result, -EMLINK);
	assert_non_null(strstr(error.text, words));
}

static void a_change_costs_the_same_up_to_the_limits(void **state)
{
	const struct volume_design more = { .name = "more", .size_bytes = GIB };
	const struct snapshot_design pair[] = { { .volume = "deep", .name = "last" },
						{ .volume = "last", .name = "last" } };

	(void)state;
	write_first_block(make_shared_volume("deep", GIB));
	grow_to(20, 80);

	const struct cost few = cost_of_changes();

	grow_to(MAX_VOLUMES - 1, MAX_SNAPSHOTS - 1);

	const struct cost many = cost_of_changes();

	assert_true(many.bytes < few.bytes * 3 / 2);
	assert_true(many.steps < few.steps * 2);

	make_shared_volume("last", GIB);
	assert_full(pool_snapshot_volumes(pool, pair, 2, &error), "100000 snapshots");
	done(pool_snapshot_volumes(pool, pair, 1, &error));
	assert_null(catalog_find_unsaved(&pool->set));
	restart_pool();
	assert_int_equal(volume_count(&pool->set), MAX_VOLUMES + MAX_SNAPSHOTS);
	assert_full(pool_create_volume(pool, &more, &error), "10000 volumes");
	assert_full(pool_snapshot_volume(pool, "last", "more", &error), "100000 snapshots");

	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES] = { 0 };

	transfer(pool_find_volume(pool, "deep@last"), REQUEST_READ, 0, BLOCK_BYTES, block);
	assert_int_equal(block[0], 0x5a);
}

static void records_that_outgrow_their_pages_move(void **state)
{
	char name[FULL_NAME_BYTES], tag[NAME_BYTES];

	(void)state;
	make_shared_volume("deep", GIB);
	grow_to(1, 80);

	const uint32_t before = catalog_block_count(&pool->set);

	for (uint32_t i = 0; i < 20 * 12; i++) {
		snprintf(name, sizeof(name), "deep@%u", i % 20);
		snprintf(tag, sizeof(tag), "%063u", i / 20);
		done(pool_hold_snapshot(pool, name, tag, &error));
	}
	assert_true(catalog_block_count(&pool->set) > before + 2);
	restart_pool();
	assert_int_equal(volume_count(&pool->set), 81);
	for (uint32_t i = 0; i < 80; i++) {
		uint32_t holds = 0;

		snprintf(name, sizeof(name), "deep@%u", i);
		for (const char *held = NULL;
		     (held = pool_next_hold(pool_find_volume(pool, name), held));)
			holds++;
		assert_int_equal(holds, i < 20 ? 12 : 0);
	}
}

/* It keeps one copy of its metadata, and has fewer zones kept for checkpoints than this needs. */
static void a_pool_of_one_device_renames_thousands_at_once(void **state)
{
	(void)state;
	make_image_pool((enum device_kind[]){ DEVICE_ZNS }, 1);
	make_shared_volume("deep", GIB);
	grow_to(1, 6000);
	assert_true(catalog_block_count(&pool->set) > space_checkpoint_pages(&pool->store) / 2);
	assert_int_equal(limits_check_pages(pool, IMAGE_POOL_BYTES / BLOCK_BYTES, &error), -ENOSPC);
	done(pool_rename_volume(pool, "deep", "shallow", &error));
	restart_pool();
	assert_null(pool_next_named(pool, "deep", NULL));
	assert_non_null(pool_find_volume(pool, "shallow@3000"));
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(a_change_costs_the_same_up_to_the_limits, make_pool,
						stop_pool),
		cmocka_unit_test_setup_teardown(records_that_outgrow_their_pages_move, make_pool,
						stop_pool),
		cmocka_unit_test_teardown(a_pool_of_one_device_renames_thousands_at_once,
					  stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
