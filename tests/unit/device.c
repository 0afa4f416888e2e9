/*
 * The contract of device.h, which images and drives must keep alike. With no arguments it runs on
 * images of every kind. `device --erase DRIVE` runs on that drive instead, and destroys its data.
 */
#include "device_helpers.h"

/* Past any conventional zones at the front of a disk. */
#define ZONE 8

static const char *path;
static struct device *device;

static int open_blank(void **state)
{
	(void)state;
	device = open_device(path, DEVICE_READ_WRITE);
	return device_wipe(device, NULL);
}

static int close_device(void **state)
{
	(void)state;
	device_close(device);
	return 0;
}

static void reopen(enum device_access access)
{
	device_close(device);
	device = open_device(path, access);
}

/* Each block is a segment of its own, which makes the kernel split a request soonest. */
static void scatter_backwards(struct device_io *io, struct iovec *vectors, char *buffer)
{
	for (uint32_t i = 0; i < io->count; i++) {
		vectors[i].iov_base = buffer + (io->count - 1 - i) * BLOCK_BYTES;
		vectors[i].iov_len = BLOCK_BYTES;
		fill_block(vectors[i].iov_base, io->zone, i);
	}
	io->vectors = vectors;
	io->vector_count = io->count;
}

static void long_scattered_writes_to_many_zones_land_whole(void **state)
{
	static struct iovec vectors[4][DEVICE_MAX_VECTORS];
	char *const buffers = platform_allocate_blocks(4 * DEVICE_MAX_VECTORS);
	struct countdown countdown = { .pending = 4 };
	struct device_io ios[4];

	(void)state;
	for (uint32_t i = 0; i < 4; i++) {
		ios[i] = (struct device_io){
			.operation = DEVICE_WRITE,
			.zone = ZONE + i,
			.count = min_u32(DEVICE_MAX_VECTORS >> i,
					 device->geometry.zone_capacity_blocks),
			.done = count_down,
			.context = &countdown,
		};
		scatter_backwards(&ios[i], vectors[i],
				  buffers + i * DEVICE_MAX_VECTORS * BLOCK_BYTES);
		device_submit(device, &ios[i]);
	}
	countdown_wait(&countdown);
	platform_free(buffers);
	assert_int_equal(device_command(device, DEVICE_FLUSH, 0), 0);
	reopen(DEVICE_READ_ONLY);
	for (uint32_t i = 0; i < 4; i++) {
		assert_int_equal(ios[i].result, 0);
		assert_int_equal(count_pattern(device, ZONE + i, ios[i].count), ios[i].count);
	}
}

static void the_last_zone_fills_to_its_capacity(void **state)
{
	const uint32_t zone = device->geometry.zone_count - 1;
	const uint32_t capacity = device->geometry.zone_capacity_blocks;

	(void)state;
	assert_int_equal(write_pattern(device, zone, 0, 3), 0);
	assert_int_equal(write_pattern(device, zone, 3, capacity - 3), 0);
	assert_int_equal(count_pattern(device, zone, capacity), capacity);
	assert_int_equal(report_zone(device, zone).condition,
			 device->geometry.software_zones ? ZONE_CONVENTIONAL : ZONE_FULL);
	assert_int_equal(device_command(device, DEVICE_FINISH, zone), 0);
}

static void a_reset_touches_one_zone(void **state)
{
	(void)state;
	for (uint32_t zone = ZONE; zone < ZONE + 3; zone++)
		assert_int_equal(write_pattern(device, zone, 0, 16), 0);
	assert_int_equal(device_command(device, DEVICE_RESET, ZONE + 1), 0);
	assert_int_equal(count_pattern(device, ZONE, 16), 16);
	assert_int_equal(count_pattern(device, ZONE + 2, 16), 16);
	assert_int_equal(write_pattern(device, ZONE + 1, 0, 16), 0);
	assert_int_equal(device_command(device, DEVICE_FINISH, 0), 0);
	assert_int_equal(device_command(device, DEVICE_RESET, 0), 0);
	assert_int_equal(write_pattern(device, 0, 0, 1), 0);
}

static void a_writer_excludes_all_but_peeking(void **state)
{
	struct device *second;
	struct error error;

	(void)state;
	assert_int_equal(device_open(path, DEVICE_READ_ONLY, &second, &error), -EBUSY);
	assert_non_null(strstr(error.text, "in use"));
	second = open_device(path, DEVICE_PEEK);
	assert_int_equal(write_pattern(device, ZONE, 0, 2), 0);
	assert_int_equal(count_pattern(second, ZONE, 2), 2);
	assert_int_equal(write_pattern(second, ZONE, 2, 1), -EROFS);
	assert_int_equal(device_command(second, DEVICE_RESET, ZONE), -EROFS);
	assert_int_equal(device_command(second, DEVICE_RESET_ALL, 0), -EROFS);
	assert_int_equal(device_wipe(second, NULL), -EROFS);
	device_close(second);
}

static void a_swap_signature_is_named_and_wiped(void **state)
{
	static const char magic[10] = "SWAPSPACE2";
	static const uint32_t version_and_pages[] = { 1, 1000 };
	char *const block = platform_allocate_blocks(1), phrase[96];

	(void)state;
	assert_int_equal(device_find_contents(device, phrase, sizeof(phrase)), 0);
	memset(block, 0, BLOCK_BYTES);
	memcpy(block + 1024, version_and_pages, sizeof(version_and_pages));
	memcpy(block + BLOCK_BYTES - sizeof(magic), magic, sizeof(magic));
	assert_int_equal(device_transfer(device, DEVICE_WRITE, 0, 0, 1, block), 0);
	platform_free(block);
	assert_int_equal(device_find_contents(device, phrase, sizeof(phrase)), 1);
	assert_string_equal(phrase, "a swap signature");
	assert_int_equal(device_wipe(device, NULL), 0);
	reopen(DEVICE_PEEK);
	assert_int_equal(device_find_contents(device, phrase, sizeof(phrase)), 0);
}

static void zones_go_from_empty_to_active_to_full(void **state)
{
	char phrase[96];

	(void)state;
	assert_int_equal(report_zone(device, ZONE).condition, ZONE_EMPTY);
	assert_int_equal(write_pattern(device, ZONE, 0, 5), 0);
	assert_int_equal(device_command(device, DEVICE_FINISH, ZONE + 1), 0);
	reopen(DEVICE_READ_WRITE);
	assert_int_equal(report_zone(device, ZONE).condition, ZONE_ACTIVE);
	assert_int_equal(report_zone(device, ZONE).written_blocks, 5);
	assert_int_equal(report_zone(device, ZONE + 1).condition, ZONE_FULL);
	assert_int_equal(device_command(device, DEVICE_FINISH, ZONE), 0);
	assert_int_equal(report_zone(device, ZONE).condition, ZONE_FULL);
	assert_int_equal(count_pattern(device, ZONE, 5), 5);
	assert_int_equal(device_find_contents(device, phrase, sizeof(phrase)), 1);
	assert_string_equal(phrase, "2 written zones");
	assert_int_equal(device_command(device, DEVICE_RESET, ZONE), 0);
	assert_int_equal(report_zone(device, ZONE).condition, ZONE_EMPTY);
}

static void one_command_resets_every_zone(void **state)
{
	const uint32_t last = device->geometry.zone_count - 1;

	(void)state;
	assert_int_equal(write_pattern(device, ZONE, 0, 3), 0);
	assert_int_equal(write_pattern(device, last, 0, 1), 0);
	assert_int_equal(device_command(device, DEVICE_FINISH, last), 0);
	assert_int_equal(device_command(device, DEVICE_RESET_ALL, 0), 0);
	assert_int_equal(report_zone(device, ZONE).condition, ZONE_EMPTY);
	assert_int_equal(report_zone(device, last).condition, ZONE_EMPTY);
	assert_int_equal(write_pattern(device, ZONE, 0, 1), 0);
}

static void writes_off_the_pointer_fail_and_the_zone_goes_on(void **state)
{
	(void)state;
	assert_int_equal(write_pattern(device, ZONE, 0, 4), 0);
	assert_int_equal(write_pattern(device, ZONE, 5, 1), -EIO);
	assert_int_equal(report_zone(device, ZONE).written_blocks, 4);
	assert_int_equal(write_pattern(device, ZONE, 3, 1), -EIO);
	assert_int_equal(report_zone(device, ZONE).written_blocks, 4);
	assert_int_equal(write_pattern(device, ZONE, 4, 1), 0);
	assert_int_equal(device_command(device, DEVICE_FINISH, ZONE), 0);
	assert_int_equal(write_pattern(device, ZONE, 5, 1), -EIO);
}

static int append_block(uint32_t zone)
{
	const struct iovec vector = { platform_allocate_blocks(1), BLOCK_BYTES };
	struct device_io io = { .operation = DEVICE_WRITE,
				.zone = zone,
				.count = 1,
				.vectors = &vector,
				.vector_count = 1,
				.append = true };

	fill_block(vector.iov_base, zone, 0);
	device_run(device, &io);
	platform_free(vector.iov_base);
	return io.result;
}

static void the_active_limit_holds_across_a_reopening(void **state)
{
	const uint32_t limit = device->geometry.max_active;

	(void)state;
	for (uint32_t i = 0; i < limit; i++)
		assert_int_equal(write_pattern(device, ZONE + i, 0, 1), 0);
	reopen(DEVICE_READ_WRITE);
	assert_int_equal(write_pattern(device, ZONE + limit, 0, 1), -EOVERFLOW);
	assert_int_equal(append_block(ZONE + limit + 2),
			 device->geometry.appends ? -EOVERFLOW : -EOPNOTSUPP);
	assert_int_equal(report_zone(device, ZONE + limit).condition, ZONE_EMPTY);
	assert_int_equal(device_command(device, DEVICE_FINISH, ZONE), 0);
	assert_int_equal(write_pattern(device, ZONE + limit, 0, 1), 0);
	assert_int_equal(device_command(device, DEVICE_RESET, ZONE + 1), 0);
	assert_int_equal(write_pattern(device, ZONE + limit + 1, 0, 1), 0);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, open_blank, close_device)

static int run_contract(const char *name)
{
	/* The last four are for zoned devices, and the very last for ZNS. */
	const struct CMUnitTest tests[] = {
		TEST(long_scattered_writes_to_many_zones_land_whole),
		TEST(the_last_zone_fills_to_its_capacity),
		TEST(a_reset_touches_one_zone),
		TEST(a_writer_excludes_all_but_peeking),
		TEST(a_swap_signature_is_named_and_wiped),
		TEST(zones_go_from_empty_to_active_to_full),
		TEST(one_command_resets_every_zone),
		TEST(writes_off_the_pointer_fail_and_the_zone_goes_on),
		TEST(the_active_limit_holds_across_a_reopening),
	};
	size_t count = ARRAY_COUNT(tests);

	device = open_device(path, DEVICE_PEEK);
	if (device->geometry.software_zones)
		count -= 4;
	else if (device->geometry.kind != DEVICE_ZNS || !device->geometry.max_active)
		count -= 1;
	device_close(device);
	return _cmocka_run_group_tests(name, tests, count, NULL, NULL);
}

static int run_on_drive(void)
{
	cmocka_set_skip_filter(getenv("CMOCKA_SKIP"));
	return run_contract(path);
}

static int run_on_image(const char *folder, enum device_kind kind)
{
	static char image_path[PATH_MAX];
	const struct image_options options = {
		.kind = kind,
		.size_bytes = 259 * MIB, /* the last zone is short */
		.zone_size_bytes = 8 * MIB,
		.zone_capacity_bytes = kind == DEVICE_ZNS ? 5 * MIB + 12 * KIB : 0,
	};
	int failures;

	snprintf(image_path, sizeof(image_path), "%s/shale-%d-%s.img", folder, getpid(),
		 device_kind_name(kind));
	path = image_path;
	if (image_create(path, &options, NULL))
		return 1;
	failures = run_contract(path);
	unlink(path);
	return failures;
}

static int run_on_images(void)
{
	int failures = 0;

	for (enum device_kind kind = 0; kind < DEVICE_KINDS; kind++)
		failures += run_on_image(MEMORY_FOLDER, kind) + run_on_image(DISK_FOLDER, kind);
	return failures;
}

int main(int count, char **arguments)
{
	if (count == 1)
		return in_loop(run_on_images);
	if (count != 3 || strcmp(arguments[1], "--erase") != 0) {
		fprintf(stderr, "usage: %s [--erase DRIVE]\n", arguments[0]);
		return 2;
	}
	path = arguments[2];
	return in_loop(run_on_drive);
}
