/* Features and extension records in a real pool, which builds of different ages take turns to run.
 */
#include "pool/admin/extend.h"
#include "pool/checkpoint/roots.h"
#include "pool_helpers.h"

#define IMAGES 3
#define ALL 07 /* a bit for each image */
#define OWN_TAG (EXTENSION_UNINHERITED | 1)

static char folder[64], paths[IMAGES][80];
static struct feature known[MAX_FEATURES + 2];
static struct error error;

const struct feature *known_features(void)
{
	return known;
}

static void assert_refused(int result, int expected, const char *words)
{
	assert_int_equal(result, expected);
	if (!strstr(error.text, words))
		fail_msg("'%s' is not in: %s", words, error.text);
}

static uint32_t open_images(uint32_t images, struct device **devices)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < IMAGES; i++)
		if (images >> i & 1)
			devices[count++] = open_device(paths[i], DEVICE_READ_WRITE);
	return count;
}

static void stop(void)
{
	if (pool)
		assert_int_equal(pool_stop(pool, &error), 0);
	pool = NULL;
}

static int restart(uint32_t images)
{
	struct device *devices[IMAGES];

	stop();

	const uint32_t count = open_images(images, devices);
	const int result = pool_open(devices, count, &(struct pool_settings){ 0 }, &pool, &error);

	for (uint32_t i = 0; i < count && result; i++)
		device_close(devices[i]);
	return result;
}

static int make_pool(void **state)
{
	const struct image_options options = { .kind = DEVICE_QLC, .size_bytes = IMAGE_POOL_BYTES };
	const struct pool_design design = { .name = "unit",
					    .parity = { 2, 1 },
					    .spare_percent = 10 };
	struct device *devices[IMAGES];

	(void)state;
	memset(known, 0, sizeof(known));
	known[0] = (struct feature){ FEATURE_COMPATIBLE, "ignored" };
	known[1] = (struct feature){ FEATURE_READ_ONLY_COMPATIBLE, "only-read" };
	known[2] = (struct feature){ FEATURE_INCOMPATIBLE, "refused" };
	snprintf(folder, sizeof(folder), MEMORY_FOLDER "/shale-growth.XXXXXX");
	assert_non_null(mkdtemp(folder));
	for (uint32_t i = 0; i < IMAGES; i++) {
		snprintf(paths[i], sizeof(paths[i]), "%s/%u", folder, i);
		assert_int_equal(image_create(paths[i], &options, &error), 0);
	}
	return pool_create(&design, devices, open_images(ALL, devices),
			   &(struct pool_settings){ 0 }, &pool, &error);
}

static int remove_pool(void **state)
{
	(void)state;
	stop();
	for (uint32_t i = 0; i < IMAGES; i++)
		unlink(paths[i]);
	return rmdir(folder);
}

static void become_older_build(void)
{
	known[0].name[0] = '\0';
}

static void assert_labels_list(uint32_t count)
{
	struct findings found;

	for (uint32_t slot = 0; slot < IMAGES; slot++) {
		assert_int_equal(findings_read(pool->store.members[slot].device, &found, &error),
				 0);
		assert_int_equal(found.features[0].count, count);
		assert_int_equal(found.features[1].count, count);
	}
}

/* As a turn-on does that reaches no other label before the power fails. */
static void add_to_one_label(uint32_t image, uint32_t zone, struct feature feature)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct findings found;

	stop();

	struct device *const device = open_device(paths[image], DEVICE_READ_WRITE);

	assert_int_equal(findings_read(device, &found, &error), 0);
	assert_true(feature_list_add(&found.label.features, &feature) >= 0);
	label_encode(&found.label, block);
	block_seal(block, BLOCK_LABEL, &(struct block_address){ found.pool, 0, zone });
	assert_int_equal(device_transfer(device, DEVICE_WRITE, zone, 0, 1, block), 0);
	device_close(device);
}

static int give_back(uint32_t image)
{
	struct device *const device = open_device(paths[image], DEVICE_READ_WRITE);
	const int result = pool_return_device(pool, device, &error);

	if (result)
		device_close(device);
	return result;
}

static void unknown_compatible_features_are_united_and_outlast_the_log(void **state)
{
	(void)state;
	add_to_one_label(0, 0, (struct feature){ FEATURE_COMPATIBLE, "one" });
	add_to_one_label(2, 1, (struct feature){ FEATURE_COMPATIBLE, "another" });
	assert_int_equal(restart(ALL), 0);
	assert_labels_list(2);
	for (uint32_t i = 0; i < 300; i++)
		assert_int_equal(store_checkpoint(&pool->store), 0);
	assert_labels_list(2);
}

static void one_label_is_enough_to_keep_an_older_build_out(void **state)
{
	(void)state;
	add_to_one_label(1, 1, known[1]);
	become_older_build();
	assert_int_equal(restart(ALL), 0);
	assert_refused(pool_create_volume(pool, &(struct volume_design){ 0 }, &error), -EROFS,
		       "can only read");
	add_to_one_label(2, 1, known[2]);
	assert_refused(restart(ALL), -EPROTONOSUPPORT, "'refused'");
	assert_int_equal(restart(03), 0);
}

static void a_device_with_an_unknown_feature_cannot_return(void **state)
{
	(void)state;
	add_to_one_label(2, 1, known[1]);
	become_older_build();
	assert_int_equal(restart(03), 0);
	assert_refused(give_back(2), -EPROTONOSUPPORT, "'only-read'");
	assert_int_equal(pool->features.count, 0);
}

static void only_compatible_features_go_on_with_a_member_absent(void **state)
{
	(void)state;
	assert_int_equal(restart(03), 0);
	assert_refused(pool_enable_feature(pool, "only-read", &error), -ENXIO, "out of service");
	assert_refused(pool_enable_feature(pool, "refused", &error), -ENXIO, "out of service");
	assert_int_equal(pool_enable_feature(pool, "ignored", &error), 0);
	assert_int_equal(give_back(2), 0);
	assert_labels_list(1);
	assert_int_equal(pool_enable_feature(pool, "refused", &error), 0);
	assert_labels_list(2);
	assert_int_equal(restart(03), 0);
	assert_int_equal(pool_enable_feature(pool, "refused", &error), 0);
}

static void a_turn_on_that_was_cut_short_waits_for_every_member(void **state)
{
	(void)state;
	add_to_one_label(0, 0, known[2]);
	assert_int_equal(restart(03), 0);
	assert_refused(pool_enable_feature(pool, "refused", &error), -ENXIO, "out of service");
	assert_int_equal(restart(ALL), 0);
	assert_int_equal(restart(03), 0);
	assert_int_equal(pool_enable_feature(pool, "refused", &error), 0);
}

static void the_list_of_features_can_be_full(void **state)
{
	(void)state;
	assert_refused(pool_enable_feature(pool, "unheard-of", &error), -ENOENT, "'unheard-of'");
	for (uint32_t i = 0; i <= MAX_FEATURES; i++)
		snprintf(known[i].name, FEATURE_NAME_BYTES, "feature-%u", i);
	for (uint32_t i = 0; i < MAX_FEATURES; i++)
		assert_int_equal(pool_enable_feature(pool, known[i].name, &error), 0);
	assert_refused(pool_enable_feature(pool, "feature-32", &error), -E2BIG, "32 already");
	assert_int_equal(restart(ALL), 0);
	assert_labels_list(MAX_FEATURES);
}

static int set_record(struct extension_owner owner, uint16_t tag, size_t bytes)
{
	static const uint8_t value[EXTENSIONS_MOST_BYTES];

	return pool_set_extension(pool, owner, (struct extension){ tag, bytes, value }, &error);
}

static struct extension_owner volume_called(const char *name)
{
	return (struct extension_owner){ EXTENSION_OF_VOLUME,
					 pool_find_volume(pool, name)->description.id };
}

static bool has_record(struct extension_owner owner, uint16_t tag)
{
	return extensions_find(pool_extensions(pool, owner), tag).value;
}

static void snapshots_and_clones_inherit_the_records_that_allow_it(void **state)
{
	(void)state;
	make_shared_volume("v", MIB);
	assert_int_equal(set_record(volume_called("v"), 1, 8), 0);
	assert_int_equal(set_record(volume_called("v"), OWN_TAG, 8), 0);
	assert_int_equal(pool_snapshot_volume(pool, "v", "s", &error), 0);
	assert_false(has_record(volume_called("v@s"), OWN_TAG));
	assert_int_equal(set_record(volume_called("v@s"), OWN_TAG, 8), 0);
	assert_int_equal(pool_clone_snapshot(pool, "v@s",
					     &(struct volume_design){ .name = "clone" }, &error),
			 0);
	assert_int_equal(restart(ALL), 0);
	assert_true(has_record(volume_called("v"), OWN_TAG));
	assert_true(has_record(volume_called("clone"), 1));
	assert_false(has_record(volume_called("clone"), OWN_TAG));
}

static void a_segments_records_end_with_it(void **state)
{
	struct volume *const volume = make_shared_volume("v", MIB);

	(void)state;
	write_first_block(volume);

	struct segment *const segment = first_segment(volume);
	const struct extension_owner owner = { EXTENSION_OF_SEGMENT, segment_id(segment) };

	assert_null(pool->segment_extensions.records);
	assert_int_equal(set_record(owner, 1, 8), 0);
	assert_true(has_record(owner, 1));
	segment->shape.serial++; /* as when another has taken its id */
	assert_false(has_record(owner, 1));
	segment->shape.serial--;
}

static void records_are_bounded(void **state)
{
	const struct extension_owner root = { EXTENSION_OF_ROOT, 0 };
	const struct extension_owner notes = { EXTENSION_OF_LAYER, NOTES_LAYER };

	(void)state;
	assert_refused(set_record(root, 1, EXTENSIONS_OF_ROOT_MOST_BYTES), -E2BIG, "512 bytes");
	assert_refused(set_record(root, 0, 1), -EINVAL, "tag 0");
	assert_refused(set_record((struct extension_owner){ EXTENSION_OF_LAYER, 99 }, 1, 1),
		       -ENOENT, "no layer 99");

	/* The places of owners that are gone do not count against the limit. */
	for (uint32_t id = 1; id <= MAX_EXTENDED_PARTS; id++)
		side_table_get(&pool->layer_extensions, sizeof(struct extensions), id, 0);
	assert_int_equal(set_record(notes, 1, 1), 0);
	assert_int_equal(pool->layer_extensions.count, 1);
}

static void give_every_layer_a_record(size_t bytes)
{
	static const uint8_t value[EXTENSIONS_MOST_BYTES];
	struct extensions list = { 0 };

	extensions_set(&list, (struct extension){ 1, bytes, value });
	for (size_t i = 1; i < layer_count(&pool->set); i++) {
		const struct extension_owner owner = { EXTENSION_OF_LAYER,
						       layer_id(layer_at(&pool->set, i)) };

		assert_int_equal(pool_replace_extensions(pool, owner, &list), 0);
	}
}

static void so_are_all_of_a_pools_records_together(void **state)
{
	const struct extension_owner notes = { EXTENSION_OF_LAYER, NOTES_LAYER };
	const struct layer *const model = make_shared_volume("v", MIB)->layer;

	(void)state;
	while (layer_count(&pool->set) <= MAX_EXTENDED_PARTS) {
		const struct layer_description layer =
			layer_describe_new(volume_set_take_id(&pool->set), 0, NULL,
					   layer_placement(model), layer_handling(model));

		layer_add(&pool->set, &layer);
	}
	give_every_layer_a_record(EXTENSIONS_MOST_BYTES - EXTENSION_HEAD_BYTES);
	assert_refused(set_record(volume_called("v"), 1, 1), -ENOSPC, "no room");
	give_every_layer_a_record(0);
	assert_refused(set_record(notes, 1, 1), -EMLINK, "8192 layers and segments");
	assert_int_equal(restart(ALL), 0);
	assert_true(has_record(
		(struct extension_owner){ EXTENSION_OF_LAYER,
					  pool_find_volume(pool, "v")->description.layer },
		1));
}

static void a_checkpoint_may_not_give_records_to_nothing_or_twice(void **state)
{
	struct owned_extensions owned = { .owner = { EXTENSION_OF_LAYER, 99 } };
	const struct manifest manifest = { .counts.extension_lists = 1, .extension_lists = &owned };

	(void)state;
	extensions_set(&owned.list, (struct extension){ 1, 1, "x" });
	assert_int_equal(pool_load_extensions(pool, &manifest), -EBADMSG);
	owned.owner.id = NOTES_LAYER;
	assert_int_equal(pool_load_extensions(pool, &manifest), 0);
	assert_int_equal(pool_load_extensions(pool, &manifest), -EBADMSG);
}

#define WITH_POOL(test) cmocka_unit_test_setup_teardown(test, make_pool, remove_pool)

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		WITH_POOL(unknown_compatible_features_are_united_and_outlast_the_log),
		WITH_POOL(one_label_is_enough_to_keep_an_older_build_out),
		WITH_POOL(a_device_with_an_unknown_feature_cannot_return),
		WITH_POOL(only_compatible_features_go_on_with_a_member_absent),
		WITH_POOL(a_turn_on_that_was_cut_short_waits_for_every_member),
		WITH_POOL(the_list_of_features_can_be_full),
		WITH_POOL(snapshots_and_clones_inherit_the_records_that_allow_it),
		WITH_POOL(a_segments_records_end_with_it),
		WITH_POOL(records_are_bounded),
		WITH_POOL(so_are_all_of_a_pools_records_together),
		WITH_POOL(a_checkpoint_may_not_give_records_to_nothing_or_twice),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
