/* How the engine bears damage that the simulator seldom draws. */
#include "jobs/round.h"
#include "pool/internal.h"
#include "pool/replay.h"
#include "pool_helpers.h"
#include "segment/allocate.h"
#include "volume/space.h"

static struct pool *pool;
static struct volume *volume;

static void a_conversion_steps_over_an_unreadable_page_at_once(void **state)
{
	struct layer *const layer = volume->layer;

	(void)state;
	turn_take(&pool->jobs.turn);
	layer->map.description.root = location_make(MAX_SEGMENTS - 1, 1);
	layer->converting = pool->set.conversions_wanted = true;

	const int result = convert_round(&pool->jobs);
	const bool walked = layer->converting && layer->conversion_retry_at_ns;

	layer->map.description.root = LOCATION_HOLE;
	layer->converting = false;
	turn_release(&pool->jobs.turn);
	assert_int_equal(result, ROUND_WORKED);
	assert_true(walked);
}

/* A group that does not fit its members writes stripes with columns left out. */
static void a_worn_zone_does_not_cost_a_full_group_its_parity(void **state)
{
	const uint8_t group = volume->description.group;
	struct account *const account = space_account(&pool->set, group);

	(void)state;
	account->charged = account->limit;
	pool->store.members[0].retired_zones++;
	space_measure(&pool->set);
	assert_true(space_overdrawn(&pool->set, group));
	assert_true(pool->store.groups[group].fits_its_members);

	account->charged += account->segment_shares;
	space_measure(&pool->set);
	assert_false(pool->store.groups[group].fits_its_members);
	account->charged = 0;
}

/* A salvage would pass over whatever recovery had found in it. */
static void recovery_distrusts_a_checkpointed_segment_without_its_header(void **state)
{
	const struct placement placement = { .class = SEGMENT_DATA,
					     .group = volume->description.group,
					     .parity = volume->description.parity };
	struct family *const family = family_get(&pool->store, &placement);
	struct replay replay = { 0 };
	struct segment *segment;

	(void)state;
	turn_take(&pool->jobs.turn);
	assert_int_equal(
		allocate_segment(&pool->store, family, TEMPERATURE_FRESH, PURPOSE_USER, &segment),
		0);
	segment->unapplied_from = 0;
	replay_scan(pool, &replay);

	const uint32_t suspect_from = segment->state.suspect_from;

	replay_finish(pool);
	replay_free(&replay);
	family_put(family);
	turn_release(&pool->jobs.turn);
	assert_int_equal(suspect_from, 0);
}

static int make_pool(void **state)
{
	(void)state;
	pool = make_image_pool(&(enum device_kind){ DEVICE_ZNS }, 1, &(struct pool_settings){ 0 });
	volume = make_shared_volume(pool, "volume", 16 * MIB);
	return 0;
}

static int stop_pool(void **state)
{
	struct error error;

	(void)state;
	return pool_stop(pool, &error);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_conversion_steps_over_an_unreadable_page_at_once),
		cmocka_unit_test(a_worn_zone_does_not_cost_a_full_group_its_parity),
		cmocka_unit_test(recovery_distrusts_a_checkpointed_segment_without_its_header),
	};

	return cmocka_run_group_tests(tests, make_pool, stop_pool);
}

int main(void)
{
	return in_loop(run_groups);
}
