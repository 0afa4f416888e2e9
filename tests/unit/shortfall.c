/* The accounts of a group that waits for a member, and holds narrower stripes than its own. */
#include "pool/internal.h"
#include "pool_helpers.h"
#include "volume/account.h"

#define GROUP (CACHE_GROUP + 1)
#define FILLED_PERCENT 75

static const struct parity own = { 1, 2 }, narrow = { 1, 1 };

/* Stripes of 1+2 lose a column and hold as much as before. Those of 1+1 take a zone on both. */
static void a_narrow_volume_is_promised_no_more_than_the_members_left_hold(void **state)
{
	(void)state;
	assert_int_equal(account_room(&pool->set, GROUP, narrow).size_bytes,
			 account_room(&pool->set, GROUP, own).size_bytes);
}

/* Both parities cost the same, but only until the member is back. */
static void a_conversion_that_would_never_fit_is_refused(void **state)
{
	const struct volume_design design = { .name = "narrow", .parity = own };
	struct error error;

	(void)state;
	assert_int_equal(pool_set_volume(pool, &design, &error), -ENOSPC);
}

static int add_image(uint64_t size_bytes, uint64_t zone_bytes)
{
	const struct image_options options = { .kind = DEVICE_ZNS,
					       .size_bytes = size_bytes,
					       .zone_size_bytes = zone_bytes };
	struct device *device = open_unlinked_image(&options);
	struct error error;
	const int result = pool_add_devices(pool, NULL, &device, 1, &error);

	if (result)
		device_close(device);
	return result;
}

static void smaller_zones_are_refused_and_equal_ones_end_the_overcommit(void **state)
{
	const uint64_t zone_bytes =
		pool->store.members[1].device->geometry.zone_size_blocks * BLOCK_BYTES;

	(void)state;
	assert_true(admission_overcommit(&pool->store, GROUP));
	assert_int_equal(add_image(IMAGE_POOL_BYTES / 2, zone_bytes / 2), -ENOSPC);
	assert_int_equal(add_image(IMAGE_POOL_BYTES, zone_bytes), 0);
	assert_false(admission_overcommit(&pool->store, GROUP));
}

static int make_pool(void **state)
{
	static const enum device_kind kinds[] = { DEVICE_ZNS, DEVICE_ZNS, DEVICE_ZNS };
	struct volume_design design = { .name = "narrow",
					.parity = narrow,
					.reserve = RESERVE_YES };
	struct error error;

	(void)state;
	make_image_pool(kinds, ARRAY_COUNT(kinds));
	pool->store.groups[GROUP].parity = own;
	account_declare(&pool->set);
	design.size_bytes = account_room(&pool->set, GROUP, narrow).size_bytes / BLOCK_BYTES *
			    FILLED_PERCENT / 100 * BLOCK_BYTES;
	if (pool_create_volume(pool, &design, &error) ||
	    pool_fail_device(pool, &pool->store.members[0].description.uuid, &error))
		fail_msg("%s", error.text);
	return 0;
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(
			a_narrow_volume_is_promised_no_more_than_the_members_left_hold, make_pool,
			stop_pool),
		cmocka_unit_test_setup_teardown(a_conversion_that_would_never_fit_is_refused,
						make_pool, stop_pool),
		cmocka_unit_test_setup_teardown(
			smaller_zones_are_refused_and_equal_ones_end_the_overcommit, make_pool,
			stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
