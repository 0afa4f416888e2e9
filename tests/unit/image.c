/* What is peculiar to image files: their options, their strictness, damage and sudden death. */
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "device/host.h"
#include "device/image_header.h"
#include "device_helpers.h"
#include "runtime/workers.h"

#define VICTIM_WRITE_BLOCKS 16

static const struct image_options small_zns = {
	.kind = DEVICE_ZNS,
	.size_bytes = 32 * MIB,
	.zone_size_bytes = MIB,
	.zone_capacity_bytes = 768 * KIB,
};

static char path[PATH_MAX];
static struct device *device;
static struct error error;

static int remove_image(void **state)
{
	(void)state;
	device_close(device);
	device = NULL;
	unlink(path);
	return 0;
}

static void make(struct image_options options)
{
	remove_image(NULL);
	if (image_create(path, &options, &error))
		fail_msg("%s", error.text);
	device = open_device(path, DEVICE_READ_WRITE);
}

static void overwrite(off_t offset, const void *bytes, size_t count)
{
	const int fd = open(path, O_WRONLY);

	assert_int_equal(pwrite(fd, bytes, count, offset), count);
	close(fd);
}

static void assert_refused(int code, const char *words)
{
	device_close(device);
	assert_int_equal(device_open(path, DEVICE_READ_WRITE, &device, &error), code);
	assert_non_null(strstr(error.text, words));
	assert_non_null(strstr(error.text, path));
}

static uint64_t allocated_bytes(void)
{
	struct stat status;

	assert_int_equal(stat(path, &status), 0);
	return (uint64_t)status.st_blocks * 512;
}

static void defaults_follow_kind_and_size(void **state)
{
	(void)state;
	make((struct image_options){ .kind = DEVICE_ZNS, .size_bytes = 64 * MIB });
	assert_int_equal(device->geometry.zone_count, 64);
	assert_int_equal(device->geometry.max_active, 14);
	make((struct image_options){ .kind = DEVICE_ZNS,
				     .size_bytes = GIB,
				     .zone_capacity_bytes = 27 * MIB,
				     .max_active_set = true });
	assert_int_equal(device->geometry.zone_count, 32);
	assert_int_equal(device->geometry.max_active, 0);
	make((struct image_options){ .kind = DEVICE_QLC, .size_bytes = 3 * GIB });
	assert_int_equal(device->geometry.zone_count, 384);
	assert_int_equal(write_pattern(device, 2, 0, 16), 0);
	assert_int_equal(device->counters.unaligned_writes, 0);
	assert_int_equal(write_pattern(device, 2, 16, 15), 0);
	assert_int_equal(write_pattern(device, 2, 31, 16), 0);
	assert_int_equal(device->counters.unaligned_writes, 2);
}

static void bad_options_make_no_file(void **state)
{
	static const struct image_options bad[] = {
		{ .kind = DEVICE_KINDS, .size_bytes = GIB },
		{ .kind = DEVICE_ZNS },
		{ .kind = DEVICE_ZNS, .size_bytes = UINT64_MAX },
		{ .kind = DEVICE_ZNS, .size_bytes = GIB, .zone_size_bytes = GIB },
		{ .kind = DEVICE_ZNS, .size_bytes = GIB, .zone_size_bytes = 4 * KIB },
		{ .kind = DEVICE_ZNS, .size_bytes = GIB, .zone_size_bytes = MIB + 1 },
		{ .kind = DEVICE_ZNS, .size_bytes = GIB, .zone_capacity_bytes = MIB + 512 },
		{ .kind = DEVICE_ZNS, .size_bytes = GIB, .zone_capacity_bytes = UINT64_MAX },
		{ .kind = DEVICE_ZNS, .size_bytes = GIB, .write_unit_bytes = 64 * KIB },
		{ .kind = DEVICE_SMR, .size_bytes = GIB, .sector_bytes = 520 },
		{ .kind = DEVICE_QLC, .size_bytes = GIB, .zone_size_bytes = 3 * MIB },
		{ .kind = DEVICE_QLC, .size_bytes = GIB, .zone_capacity_bytes = MIB },
		{ .kind = DEVICE_QLC, .size_bytes = GIB, .write_unit_bytes = 48 * KIB },
		{ .kind = DEVICE_QLC, .size_bytes = GIB, .write_unit_bytes = MIB },
		{ .kind = DEVICE_CACHE, .size_bytes = GIB, .max_active = 4 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(bad); i++) {
		assert_int_equal(image_create(path, &bad[i], &error), -EINVAL);
		assert_int_equal(access(path, F_OK), -1);
	}
}

static void creation_never_replaces_and_never_half_makes(void **state)
{
	struct rlimit limit, low;
	int result;

	(void)state;
	getrlimit(RLIMIT_FSIZE, &limit);
	low = (struct rlimit){ 16 * MIB, limit.rlim_max };
	setrlimit(RLIMIT_FSIZE, &low);
	result = image_create(path, &small_zns, &error);
	setrlimit(RLIMIT_FSIZE, &limit);
	assert_int_equal(result, -EFBIG);
	assert_int_equal(access(path, F_OK), -1);
	make(small_zns);
	assert_int_equal(write_pattern(device, 0, 0, 4), 0);
	assert_int_equal(image_create(path, &small_zns, &error), -EEXIST);
	assert_int_equal(count_pattern(device, 0, 4), 4);
}

static void only_memory_skips_the_ring_and_direct_io(void **state)
{
	const bool in_memory = strncmp(path, MEMORY_FOLDER, strlen(MEMORY_FOLDER)) == 0;
	const struct channel *channel;
	int direct;

	(void)state;
	make(small_zns);
	channel = &host_device_of(device)->channel;
	assert_int_equal(channel->in_memory, in_memory);
	direct = open(path, O_RDONLY | O_DIRECT);
	assert_int_equal(!!(fcntl(channel->fd, F_GETFL) & O_DIRECT), !in_memory && direct >= 0);
	if (direct >= 0)
		close(direct);
}

static void run_a_round_later(void *expired)
{
	wait_briefly();
	*(bool *)expired = true;
}

static void a_stream_of_reads_lets_other_tasks_run(void **state)
{
	static bool other_ran;

	(void)state;
	make(small_zns);
	other_ran = false;
	wait_spawn(run_a_round_later, &other_ran);
	for (int i = 0; i < 10000 && !other_ran; i++)
		count_pattern(device, 0, 1);
	assert_true(other_ran);
}

static void a_reset_hides_data_and_keeps_blocks(void **state)
{
	uint64_t before;

	(void)state;
	make(small_zns);
	assert_int_equal(write_pattern(device, 3, 0, 193), -EIO);
	assert_int_equal(write_pattern(device, 3, 0, 192), 0);
	before = allocated_bytes();
	assert_int_equal(device_command(device, DEVICE_RESET, 3), 0);
	assert_int_equal(count_pattern(device, 3, 192), 0);
	assert_int_equal(write_pattern(device, 3, 0, 7), 0);
	assert_int_equal(device_command(device, DEVICE_FINISH, 3), 0);
	assert_int_equal(count_pattern(device, 3, 192), 7);
	assert_int_equal(allocated_bytes(), before);
}

static void smr_has_conventional_zones_and_an_open_limit(void **state)
{
	(void)state;
	make((struct image_options){ .kind = DEVICE_SMR, .size_bytes = 64 * MIB, .max_active = 1 });
	assert_int_equal(report_zone(device, 1).condition, ZONE_CONVENTIONAL);
	assert_int_equal(write_pattern(device, 1, 1, 1), 0);
	assert_int_equal(write_pattern(device, 1, 0, 1), 0);
	assert_int_equal(count_pattern(device, 1, 2), 2);
	assert_int_equal(write_pattern(device, 2, 0, 1), 0);
	assert_int_equal(write_pattern(device, 3, 0, 1), -ETOOMANYREFS);
}

static void a_zone_takes_one_write_at_a_time(void **state)
{
	/* Long enough to take the ring even in memory. */
	const struct iovec vector = { platform_allocate_blocks(1024), 1024 * BLOCK_BYTES };
	struct countdown countdown = { .pending = 1 };
	struct device_io io = {
		.operation = DEVICE_WRITE,
		.count = 1024,
		.vectors = &vector,
		.vector_count = 1,
		.done = count_down,
		.context = &countdown,
	};

	(void)state;
	make((struct image_options){ .kind = DEVICE_ZNS, .size_bytes = 2 * GIB });
	memset(vector.iov_base, 1, vector.iov_len);
	device_submit(device, &io);
	assert_int_equal(write_pattern(device, 0, 0, 1), -EIO);
	assert_int_equal(write_pattern(device, 0, 1024, 1), -EIO);
	assert_int_equal(device_command(device, DEVICE_RESET, 0), -EIO);
	countdown_wait(&countdown);
	platform_free(vector.iov_base);
	assert_int_equal(report_zone(device, 0).written_blocks, 1024);
}

static void appends_land_in_any_order_and_say_where(void **state)
{
	enum {
		APPENDS = 48
	};
	char *const blocks = platform_allocate_blocks(APPENDS + 1);
	char *const found = blocks + APPENDS * BLOCK_BYTES;
	struct countdown countdown = { 0 };
	struct device_io ios[APPENDS];
	struct iovec vectors[APPENDS];
	uint32_t in_order = 0;

	(void)state;
	make(small_zns);
	for (uint32_t i = 0; i < APPENDS; i++) {
		vectors[i] = (struct iovec){ blocks + i * BLOCK_BYTES, BLOCK_BYTES };
		fill_block(vectors[i].iov_base, 0, i);
		ios[i] = (struct device_io){ .operation = DEVICE_WRITE,
					     .append = true,
					     .count = 1,
					     .vectors = &vectors[i],
					     .vector_count = 1 };
		device_start(device, &ios[i], &countdown);
	}
	countdown_wait(&countdown);
	for (uint32_t i = 0; i < APPENDS; i++) {
		assert_int_equal(ios[i].result, 0);
		assert_int_equal(
			device_transfer(device, DEVICE_READ, 0, ios[i].offset_blocks, 1, found), 0);
		assert_memory_equal(found, vectors[i].iov_base, BLOCK_BYTES);
		in_order += ios[i].offset_blocks == i;
	}
	assert_true(in_order < APPENDS);
	assert_int_equal(report_zone(device, 0).written_blocks, APPENDS);
	assert_int_equal(device_command(device, DEVICE_FINISH, 0), 0);
	assert_int_equal(device_run(device, &ios[0]), -EIO);
	make((struct image_options){ .kind = DEVICE_SMR, .size_bytes = 64 * MIB });
	ios[0].offset_blocks = 0;
	assert_int_equal(device_run(device, &ios[0]), -EOPNOTSUPP);
	platform_free(blocks);
}

static void a_write_cut_short_fails_and_moves_no_pointer(void **state)
{
	struct rlimit limit, low;
	int result;

	(void)state;
	make(small_zns);
	getrlimit(RLIMIT_FSIZE, &limit);
	low = (struct rlimit){ host_device_of(device)->base_bytes + 64 * KIB, limit.rlim_max };
	signal(SIGXFSZ, SIG_IGN);
	setrlimit(RLIMIT_FSIZE, &low);
	result = write_pattern(device, 0, 0, 32);
	setrlimit(RLIMIT_FSIZE, &limit);
	assert_int_equal(result, -EFBIG);
	assert_int_equal(report_zone(device, 0).condition, ZONE_EMPTY);
	assert_int_equal(write_pattern(device, 0, 0, 32), 0);
}

static void damaged_files_get_clear_errors(void **state)
{
	struct image_layout layout;
	char header[BLOCK_BYTES];

	(void)state;
	make(small_zns);
	layout = (struct image_layout){ .geometry = device->geometry };
	assert_int_equal(truncate(path, 20 * MIB), 0);
	assert_refused(-EUCLEAN, "truncated");
	overwrite(3000, "x", 1);
	assert_refused(-EUCLEAN, "damaged");
	layout.geometry.zone_size_blocks = 0;
	image_header_encode(&layout, header);
	overwrite(0, header, sizeof(header));
	assert_refused(-EUCLEAN, "damaged");
	assert_int_equal(truncate(path, 0), 0);
	assert_refused(-EMEDIUMTYPE, "not a Shale image");
	unlink(path);
	assert_refused(-ENOENT, "cannot open");
	assert_int_equal(mkfifo(path, 0600), 0);
	assert_refused(-ENOTBLK, "neither");
}

static void a_damaged_pointer_costs_no_data(void **state)
{
	(void)state;
	make(small_zns);
	assert_int_equal(write_pattern(device, 2, 0, 9), 0);
	device_close(device);
	overwrite(IMAGE_TABLE_OFFSET_BYTES + 2 * sizeof(uint64_t), "\1", 1);
	device = open_device(path, DEVICE_READ_WRITE);
	assert_int_equal(report_zone(device, 2).condition, ZONE_FULL);
	assert_int_equal(count_pattern(device, 2, 9), 9);
	assert_int_equal(device_command(device, DEVICE_RESET, 2), 0);
	assert_int_equal(write_pattern(device, 2, 0, 1), 0);
}

static void an_image_emptied_in_use_is_gone(void **state)
{
	(void)state;
	for (enum device_kind kind = DEVICE_QLC; kind <= DEVICE_ZNS; kind++) {
		make((struct image_options){ .kind = kind, .size_bytes = 32 * MIB });
		assert_int_equal(write_pattern(device, 0, 0, 1), 0);
		assert_int_equal(truncate(path, 0), 0);
		assert_int_equal(write_pattern(device, 0, 1, 1), -ENODEV);
		assert_int_equal(device_command(device, DEVICE_FLUSH, 0), -ENODEV);
	}
}

static void paths_to_one_file_overlap(void **state)
{
	char other[PATH_MAX + 8];
	bool overlap;

	(void)state;
	make(small_zns);
	snprintf(other, sizeof(other), "%s.link", path);
	assert_int_equal(link(path, other), 0);
	overlap = device_paths_overlap(path, other);
	unlink(other);
	assert_true(overlap);
	assert_false(device_paths_overlap(path, "/proc/self/exe"));
	assert_false(device_paths_overlap(path, other));
}

/* Fills the image in order, and prints a byte for each answered write, until it is killed. */
static int be_victim(void)
{
	device = open_device(path, DEVICE_READ_WRITE);
	for (uint32_t zone = 0; zone < device->geometry.zone_count; zone++)
		for (uint32_t offset = 0; offset < device->geometry.zone_capacity_blocks;
		     offset += VICTIM_WRITE_BLOCKS)
			if (write_pattern(device, zone, offset, VICTIM_WRITE_BLOCKS) ||
			    write(STDOUT_FILENO, ".", 1) != 1)
				return 1;
	return pause();
}

static pid_t start_victim(int *output)
{
	char *const arguments[] = { "image", "--victim", path, NULL };
	posix_spawn_file_actions_t actions;
	int ends[2];
	pid_t pid;

	assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	assert_int_equal(posix_spawn(&pid, "/proc/self/exe", &actions, NULL, arguments, environ),
			 0);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	*output = ends[0];
	return pid;
}

static uint32_t count_written_blocks(void)
{
	uint32_t total = 0;

	for (uint32_t zone = 0; zone < device->geometry.zone_count; zone++) {
		const struct zone_report report = report_zone(device, zone);
		const uint32_t blocks = report.condition == ZONE_FULL
						? device->geometry.zone_capacity_blocks
						: report.written_blocks;

		if (blocks)
			assert_int_equal(count_pattern(device, zone, blocks), blocks);
		total += blocks;
	}
	return total;
}

/* Nothing waits for the victim's exit before the image is opened again. */
static void kill_victim_after(uint32_t writes, bool check_refusal)
{
	uint32_t answered = 0;
	int output;
	char byte;

	make(small_zns);
	device_close(device);
	device = NULL;

	const pid_t victim = start_victim(&output);

	while (answered < writes && read(output, &byte, 1) == 1)
		answered++;
	if (check_refusal)
		assert_refused(-EBUSY, "in use by process");
	kill(victim, SIGKILL);
	device = open_device(path, DEVICE_READ_WRITE);

	const uint32_t found = count_written_blocks() / VICTIM_WRITE_BLOCKS;

	while (read(output, &byte, 1) == 1)
		answered++;
	close(output);
	waitpid(victim, NULL, 0);
	assert_true(answered >= writes);
	assert_in_range(found, answered, answered + 1);
}

static void answered_writes_outlive_a_kill(void **state)
{
	(void)state;
	for (uint32_t round = 0; round < 20; round++)
		kill_victim_after(1 + 3 * round, round == 0);
}

static void a_26_terabyte_disk_is_sparse_or_clearly_refused(void **state)
{
	const struct image_options options = { .kind = DEVICE_SMR, .size_bytes = 26 * KIB * GIB };
	const int result = image_create(path, &options, &error);

	(void)state;
	if (result == -EFBIG && !strstr(path, MEMORY_FOLDER)) {
		assert_non_null(strstr(error.text, "allows no file so large"));
		return;
	}
	device = open_device(path, DEVICE_READ_WRITE);
	assert_int_equal(device->geometry.zone_count, 106496);
	assert_int_equal(write_pattern(device, 106495, 0, 2), 0);
	assert_int_equal(count_pattern(device, 106495, 2), 2);
	assert_true(allocated_bytes() < 8 * MIB);
}

static bool starts_zone_1(const struct device_io *io)
{
	uint64_t expected[BLOCK_BYTES / sizeof(uint64_t)];

	fill_block(expected, 1, 0);
	return memcmp(io->vectors->iov_base, expected, BLOCK_BYTES) == 0;
}

/* It is long enough to go to a worker by itself. */
static bool read_is_checked(uint32_t offset_blocks)
{
	const struct iovec vector = { platform_allocate_blocks(64), 64 * BLOCK_BYTES };
	struct device_io io = { .operation = DEVICE_READ,
				.zone = 1,
				.offset_blocks = offset_blocks,
				.count = 64,
				.vectors = &vector,
				.vector_count = 1,
				.check = starts_zone_1 };

	assert_int_equal(device_run(device, &io), 0);
	platform_free(vector.iov_base);
	return io.checked;
}

static void a_workers_check_counts_only_for_the_bytes_that_are_returned(void **state)
{
	(void)state;
	make(small_zns);
	assert_int_equal(workers_set_threads(2, &error), 0);
	assert_int_equal(write_pattern(device, 1, 0, 32), 0);
	assert_false(read_is_checked(0));
	assert_int_equal(write_pattern(device, 1, 32, 64), 0);
	assert_true(read_is_checked(0));
	assert_false(read_is_checked(1));
	assert_int_equal(workers_set_threads(1, &error), 0);
}

#define TEST(function) cmocka_unit_test_teardown(function, remove_image)

static int run_in_folder(const char *folder)
{
	const struct CMUnitTest tests[] = {
		TEST(defaults_follow_kind_and_size),
		TEST(a_workers_check_counts_only_for_the_bytes_that_are_returned),
		TEST(bad_options_make_no_file),
		TEST(creation_never_replaces_and_never_half_makes),
		TEST(only_memory_skips_the_ring_and_direct_io),
		TEST(a_stream_of_reads_lets_other_tasks_run),
		TEST(a_reset_hides_data_and_keeps_blocks),
		TEST(smr_has_conventional_zones_and_an_open_limit),
		TEST(a_zone_takes_one_write_at_a_time),
		TEST(appends_land_in_any_order_and_say_where),
		TEST(a_write_cut_short_fails_and_moves_no_pointer),
		TEST(damaged_files_get_clear_errors),
		TEST(a_damaged_pointer_costs_no_data),
		TEST(an_image_emptied_in_use_is_gone),
		TEST(paths_to_one_file_overlap),
		TEST(answered_writes_outlive_a_kill),
		TEST(a_26_terabyte_disk_is_sparse_or_clearly_refused),
	};

	snprintf(path, sizeof(path), "%s/shale-%d.img", folder, getpid());
	return cmocka_run_group_tests_name(folder, tests, NULL, NULL);
}

static int run_groups(void)
{
	return run_in_folder(MEMORY_FOLDER) + run_in_folder(DISK_FOLDER);
}

int main(int count, char **arguments)
{
	if (count != 3 || strcmp(arguments[1], "--victim") != 0)
		return in_loop(run_groups);
	snprintf(path, sizeof(path), "%s", arguments[2]);
	return in_loop(be_victim);
}
