/* The table of hinted objects, and its packed form. */
#include <string.h>

#include "format/hint.h"
#include "format/limits.h"
#include "in_loop.h"
#include "volume/placement/objects.h"

static void add(struct objects *objects, uint32_t volume, uint64_t address, uint64_t blocks,
		uint32_t most)
{
	const struct object_range range = {
		.volume = volume, .address = address, .blocks = blocks, .object_blocks = blocks
	};

	objects_add(objects, &range, 1, most);
}

static uint32_t object_at(const struct objects *objects, uint32_t volume, uint64_t address)
{
	const struct hint *const hint = objects_find(objects, volume, address, &(uint64_t){ 1 });

	return hint ? hint->range.object : 0;
}

static void a_hint_replaces_those_that_it_overlaps(void **state)
{
	struct objects objects = { 0 };
	uint64_t blocks = 100;

	(void)state;
	for (uint64_t address = 0; address < 40; address += 10)
		add(&objects, 1, address, 10, 100);
	add(&objects, 2, 10, 20, 100);
	add(&objects, 1, 15, 10, 100);
	assert_int_equal(objects_count_ranges(&objects, 1), 3);
	assert_null(objects_find(&objects, 1, 10, &blocks));
	assert_int_equal(blocks, 5);
	assert_int_equal(object_at(&objects, 1, 24), 6);
	assert_int_equal(object_at(&objects, 2, 29), 5);
	objects_free(&objects);
}

static void a_trim_takes_the_ends_off_ranges(void **state)
{
	struct objects objects = { 0 };

	(void)state;
	for (uint64_t address = 0; address < 30; address += 10)
		add(&objects, 1, address, 10, 100);
	objects_drop(&objects, 1, 8, 22);
	objects_drop(&objects, 1, 2, 4);
	for (uint64_t address = 0; address < 30; address++)
		assert_int_equal(object_at(&objects, 1, address),
				 (address < 8) + 3 * (address >= 22));
	objects_free(&objects);
}

static void a_full_table_drops_its_oldest_objects(void **state)
{
	struct objects objects = { 0 };

	(void)state;
	for (uint64_t address = 100; address > 0; address--)
		add(&objects, 1, address, 1, 10);
	assert_int_equal(objects.count, 10);
	assert_int_equal(object_at(&objects, 1, 10), 91);
	assert_int_equal(object_at(&objects, 1, 11), 0);
	objects_free(&objects);
}

/* Each is an object. The numbers take every width, and the last range ends the largest volume. */
static const struct object_range samples[] = {
	{ 1, 1, 0, 1, 1, LIFETIME_SHORT, 0 },
	{ 1, 2, 1, 127, 128, LIFETIME_MEDIUM, 1 },
	{ 1, 3, 1 << 21, 16384, 1 << 28, LIFETIME_LONG, 1 << 14 },
	{ UINT32_MAX, 4, 1, MAX_VOLUME_BLOCKS - 1, MAX_VOLUME_BLOCKS, LIFETIME_LONG, 1 },
};

static size_t pack_samples(uint8_t *packed, size_t room)
{
	struct objects objects = { 0 };

	for (size_t i = 0; i < ARRAY_COUNT(samples); i++)
		objects_add(&objects, &samples[i], 1, 100);

	const size_t bytes = objects_pack(&objects, packed, room);

	objects_free(&objects);
	return bytes;
}

/* Returns how many of the samples come back. Nothing else may. */
static size_t count_unpacked(const uint8_t *packed, size_t bytes)
{
	struct objects objects = { 0 };

	objects_load(&objects, NULL, 0, packed, bytes);

	const size_t count = objects.count;

	assert_in_range(count, 0, ARRAY_COUNT(samples));
	assert_int_equal(objects.last_object, count);
	for (size_t i = 0; i < count; i++) {
		const struct object_range *const range = &objects.hints[i].range;

		assert_int_equal(range->volume, samples[i].volume);
		assert_int_equal(range->object, samples[i].object);
		assert_int_equal(range->address, samples[i].address);
		assert_int_equal(range->blocks, samples[i].blocks);
		assert_int_equal(range->object_blocks, samples[i].object_blocks);
		assert_int_equal(range->lifetime, samples[i].lifetime);
		assert_int_equal(range->later_blocks, samples[i].later_blocks);
	}
	objects_free(&objects);
	return count;
}

static void as_many_hints_are_packed_as_fit(void **state)
{
	uint8_t packed[ARRAY_COUNT(samples) * HINT_MOST_BYTES];

	(void)state;
	assert_int_equal(count_unpacked(packed, pack_samples(packed, sizeof(packed))), 4);
	assert_int_equal(count_unpacked(packed, pack_samples(packed, HINT_MOST_BYTES)), 1);
}

static void a_flawed_hint_ends_the_list(void **state)
{
	uint8_t packed[ARRAY_COUNT(samples) * HINT_MOST_BYTES];
	const size_t bytes = pack_samples(packed, sizeof(packed));

	(void)state;
	assert_int_equal(count_unpacked(packed, bytes - 1), 3);
	memset(packed + 5, 0xff, bytes - 5);
	assert_int_equal(count_unpacked(packed, bytes), 1);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_hint_replaces_those_that_it_overlaps),
		cmocka_unit_test(a_trim_takes_the_ends_off_ranges),
		cmocka_unit_test(a_full_table_drops_its_oldest_objects),
		cmocka_unit_test(as_many_hints_are_packed_as_fit),
		cmocka_unit_test(a_flawed_hint_ends_the_list),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
